"""Bad statements, damaged files and too little memory."""

import os
import tempfile

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import people
from tests.verbs.query.oracle import assert_answers, stored
from vsplit.verbs.query import sandbox
from vsplit.verbs.query.execution import Execution
from vsplit_connectors.runtime.scratch import Scratch

ONE, JOINED = "select sum(age) from t", "select sum(age), max(zip) from t"


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        ("", "exactly one"),
        ("select 1; select 2", "exactly one"),
        ("select 1; drop table t", "only a statement that reads"),
        ("delete from t", "only a statement that reads"),
        ("with x as (delete from t returning *) from x", "only a statement that reads"),
        ("create table x as pivot t on sex", "only a statement that reads"),
        ("copy t to '{file}'", "only a statement that reads"),
        ("set memory_limit = '1TB'", "only a statement that reads"),
        ("load json", "only a statement that reads"),
        ("pivot t on sex in (select 'x')", "not a subquery"),
        ("from '{file}'", "other than the table"),
        ("select * from '{file}', (with \"{file}\" as (select 1) select 1)", "other than the table"),
        ("from read_csv('{file}')", "only table functions"),
        ("pivot read_csv('{file}') on x", "only table functions"),
        ("from query('select 1')", "only table functions"),
        ("from split", "other than the table"),
        ("show tables", "DESCRIBE"),
        ("select ?", "parameter"),
        ("select age\nfrom t wher x", "line 2, column 13"),
        ("select no_such(age) from t", "no_such does not exist"),
        ("select nothing", '"nothing" was not found|"nothing" not found'),
        ("select '\udc80'", "UTF-8"),
        pytest.param("select " + "(" * 5000 + "1" + ")" * 5000, "too deeply", id="brackets"),
        pytest.param("select " + "1+" * 5000 + "1", "too deeply", id="sum"),
        pytest.param("select 1" + " " * 1_000_000, "characters long", id="long"),
    ],
)
def test_refuses_all_but_one_statement_that_reads_the_table(split, tmp_path, sql, reason):
    file = tmp_path / "x.csv"
    file.write_text("x\n1\n")
    with pytest.raises(vsplit.UsageError, match=reason):
        vsplit.query(split, sql.replace("{file}", str(file)))
    assert file.read_text() == "x\n1\n"


def test_the_sandbox_holds_by_itself(tmp_path):
    (tmp_path / "x.csv").write_text("x\n1\n")
    variable = people()  # noqa: F841 - DuckDB would find it by name
    with sandbox.connect() as connection:
        for sql in (f"from '{tmp_path}/x.csv'", f"copy (select 1) to '{tmp_path}/y.csv'", "from variable"):
            with pytest.raises((duckdb.PermissionException, duckdb.CatalogException)):
                connection.execute(sql)


@pytest.mark.parametrize(
    "sql",
    [
        "select name::int from t",
        "select zip::date from t",
        "select error(zip) from t",
        "select strptime(name, '%Y') from t",
        "select nothing from (pivot t on zip using count(*) group by visits)",
        "select age from t where age = 'NAME-000007'",
        "select age from t where name 'NAME-000007' 'NAME-000008'",
        "select name = 'NAME-000007', count(*) from t group by age having sum(max('NAME-000007')) > 1",
        "select columns('NAME-000007') from t",
        "select age from t limit 'NAME-000007'",
    ],
)
def test_no_error_quotes_a_value(split, sql):
    with pytest.raises(vsplit.UsageError) as caught:
        vsplit.query(split, sql)
    assert "NAME-" not in str(caught.value) and "ZIP-" not in str(caught.value)
    assert caught.value.__context__ is None


def test_an_error_after_the_first_rows_quotes_no_value_and_leaves_no_file(split, tmp_path):
    sql = "select (case when range < 3000000 then '1' else (select max(zip) from t) end)::bigint from range(3100000)"
    with pytest.raises(vsplit.UsageError, match="conversion") as caught:
        vsplit.query(split, sql, tmp_path / "x.parquet")
    assert "ZIP-" not in str(caught.value)
    assert not list(tmp_path.iterdir())


def flip_a_value(path):
    chunk, data = pq.read_metadata(path).row_group(0).column(0), bytearray(path.read_bytes())
    data[(chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size - 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_value,
        os.unlink,
        lambda path: os.truncate(path, 100),
        lambda path: pq.write_table(pq.read_table(path)[1:], path, write_page_checksum=True),
    ],
    ids=["bit", "missing", "truncated", "row"],
)
def test_a_damaged_file_is_an_integrity_error(tmp_path, damage):
    project = stored(tmp_path)
    damage(project.parts("a")[0])
    for sql in (ONE, JOINED):
        with pytest.raises(vsplit.IntegrityError):
            vsplit.query(project, sql)


@pytest.mark.parametrize(("sql", "step"), [(ONE, "_source"), (ONE, "_create_view"), (JOINED, "_source")])
def test_a_run_that_commits_meanwhile_is_worth_a_retry(tmp_path, monkeypatch, sql, step):
    project, real = stored(tmp_path), getattr(Execution, step)

    def overtaken(*arguments):
        vsplit.run(project, data=people(50))
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(vsplit.UnavailableError, match="another run"):
        patch.setattr(Execution, step, overtaken)
        vsplit.query(project, sql)
    assert_answers(project, people(50), sql)


def test_rows_beyond_the_memory_go_to_scratch_and_can_be_read_twice(tmp_path, monkeypatch):
    numbers = np.arange(60_000)
    table = pa.table({"x": numbers, "y": numbers * 7 % 1000, "z": numbers % 13})
    project = stored(tmp_path / "project", table, {"forbidden": [["x", "y"]], "encrypt": ["z"]})
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    named, real = [], Scratch.get
    monkeypatch.setattr(Scratch, "get", lambda *arguments: named.append(os.listdir(scratch)) or real(*arguments))
    assert_answers(project, table, "select sum(a.y * b.z), count(*) from t a join t b on a.x = b.y", memory="1MB")
    assert vsplit.query(project, "select * from t limit 2", memory="1MB") == table[:2]
    assert named and not any(named)


def test_duckdb_fails_rather_than_spill(split, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vsplit.UsageError, match="--memory"):
        vsplit.query(split, "select repeat(sex, 200) || range from t, range(2000) order by 1", memory="1MB")
    assert not list(tmp_path.iterdir())


def test_scratch_inside_a_location_is_refused(split, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", split["locations"]["b"])
    with pytest.raises(vsplit.UsageError, match="TMPDIR"):
        vsplit.query(split, JOINED)
