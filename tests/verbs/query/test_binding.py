"""Names that match a column only loosely, and columns that only a lateral join uses."""

import pyarrow as pa
import pytest

import vsplit
from tests.projects import people
from tests.verbs.query.oracle import assert_answers, leave_only, stored


@pytest.mark.parametrize(
    "sql",
    [
        "select count(*) from t, range(age)",
        "select count(*) from t left join generate_series(1, age) on zip > 'ZIP-00003'",
        "select count(*) from t, json_each('[' || age || ']')",
        "select count(*) from t, unnest(string_split(zip, '-'))",
        "select count(*) from t, lateral (values (age), (id)) v(x) where x > 3",
        "select count(*) from (select r.* from t, range(age) r)",
        "select count(*) from (select * exclude (name) from t, range(age))",
        "select count(*) from (select age, zip from t), range(age)",
        "with u as (select * from t) select count(*) from u, range(age)",
        "select count(*) from t where exists (from range(age) where range = 50)",
        "select count(*) from t a, range(a.age % 3), t b where a.id = b.id",
    ],
)
def test_a_lateral_join_gives_duckdbs_answer(split, sql):
    assert_answers(split, people(), sql)


@pytest.mark.parametrize(
    ("header", "typed"),
    [(" patient_id ", "patient_id"), ("id\u00a0", "ID"), ("Größe", "GRÖSSE"), ("e\u0301", "é"), ("ｉｄ", '" id"')],
)
def test_sql_finds_a_column_as_the_config_does(tmp_path, header, typed):
    table, name = pa.table({header: [1, 2], "x": [3, 4], "y": [5, 6]}), typed.strip('"')
    project = stored(tmp_path, table, {"together": [[name, "x"]], "forbidden": [[name, "y"]]})
    assert vsplit.query(project, f"from t where {typed} = 2").to_pylist() == [{header: 2, "x": 4, "y": 6}]
    assert vsplit.query(project, f"select y from t where t.{typed} = 1")["y"].to_pylist() == [5]
    leave_only(project, "a")
    assert vsplit.query(project, f"select sum({typed}) as {typed} from t").to_pylist() == [{name: 3}]
    assert vsplit.query(project, f"select count(*) from t join t u using ({typed})")[0].to_pylist() == [2]
    assert_answers(project, table, f'select -"{header}" as {typed} from t where {typed} < -1')


def test_a_loose_name_that_fits_two_columns_is_refused(tmp_path):
    project = stored(tmp_path, pa.table({" id": [1], "id ": [2]}), {"other_columns": "anywhere"})
    with pytest.raises(vsplit.UsageError, match="not found"):
        vsplit.query(project, "select id from t")
