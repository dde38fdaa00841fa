"""Pseudonyms as the key's holder computes them, beside stars, and over several nights."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import vsplit
from tests.datasets import Ehr, ehr, records  # noqa: F401 - a fixture
from tests.projects import POLICY, people
from tests.verbs.query.oracle import analyst, assert_answers, assert_answers_on_keys, assert_same, stored, unsplit
from tests.verbs.query.test_tables import ALL, BOTH, COUNTS, TABLES
from vsplit.verbs.key import rotate_key


@pytest.fixture(scope="module")
def twice(tmp_path_factory):
    """Both a and b have pseudonyms for patients and visits, and only a has them for diagnoses."""
    project = Ehr(tmp_path_factory.mktemp("twice"))
    project["together"].append(["patients.zip", "visits.day"])
    vsplit.run(project, data=TABLES)
    return project


def values(config, sql):
    return set(vsplit.query(config, sql)[0].to_pylist())


def held(project, location, table="patients", name="id_pseudonym"):
    return set(project.held(location)[table][name].to_pylist())


@pytest.mark.parametrize(
    "sql",
    [
        f"select zip, ward from {BOTH}",
        f"select sex, day from {BOTH}",
        f"select name, zip, day, code from {ALL}",
        f"select * from {ALL} order by 6, 11, 12",
        f"from {BOTH}",
        f"select distinct p.* exclude (id, name), ward from {BOTH}",
        f"select * from (select * replace (1 as day) from {BOTH}) where sex = 'SEX-1';",
        "select * from patients p semi join visits on patient_pseudonym = p.id_pseudonym",
        "from patients where id_pseudonym is not null union all select 'a', 'b', 1, 'c', 'd'",
        "select p.* from patients p join (from visits) v on patient_pseudonym = p.id_pseudonym",
        f"pivot (select sex, zip from {BOTH}) on sex using count(*)",
    ],
)
def test_the_key_joins_on_pseudonyms_wherever_the_columns_lie(twice, sql):
    assert_answers_on_keys(twice, TABLES, sql)


def test_a_name_that_is_plain_at_one_location_is_so_with_the_key(twice):
    sql = "select zip, day from patients join visits on patient_pseudonym = {}id_pseudonym"
    expected = unsplit(TABLES, sql.format("patients.").replace("_pseudonym", ""))
    for config in (analyst(twice, "b"), twice, twice | {"hold_back": {"rows": 2}}):
        assert_same(vsplit.query(config, sql.format("")), expected)
    with pytest.raises(vsplit.UsageError, match="Ambiguous"):
        vsplit.query(twice, "select id_pseudonym from patients, visits, diagnoses where visit_pseudonym is null")


def test_the_key_joins_along_a_reference_that_no_run_has_seen(tmp_path):
    tables = {name: pa.table({"id": [1, 2], name: [3, 4]}) for name in "xy"}
    specs = {name: {"primary_key": ["id"], "encrypt": ["id"], "together": [["id_pseudonym", name]]} for name in "xy"}
    vsplit.run(project := Ehr(tmp_path, {"tables": specs}), data=tables)
    project["tables"]["y"]["references"] = {"id": "x.id"}
    assert_answers_on_keys(project, tables, "select x.x, y.y from x join y using (id_pseudonym)")


def test_a_star_has_a_pseudonym_only_where_it_is_named(twice):
    columns = TABLES["patients"].column_names
    assert vsplit.query(twice, "select *, id_pseudonym from patients").column_names == [*columns, "id_pseudonym"]
    assert vsplit.query(twice, "select * exclude (id_pseudonym) from patients").column_names == columns
    sql = "from patients a join patients b using (id_pseudonym)"
    assert vsplit.query(twice, sql, explain=True).columns == columns * 2


@pytest.mark.parametrize(
    "sql",
    [
        "select count(*) from patients natural join visits where patient_pseudonym is not null",
        f"select #6 from {BOTH}",
        f"select p from {BOTH}",
        "select * from (select * from patients) where id_pseudonym is not null",
    ],
)
def test_a_pseudonym_never_shifts_the_columns_in_silence(twice, sql):
    with pytest.raises(vsplit.UsageError, match="not one of its table's columns"):
        vsplit.query(twice, sql)


@pytest.mark.parametrize("waiting", [False, True])
def test_a_statement_gets_the_pseudonyms_of_the_location_that_could_answer_it(ehr, waiting):  # noqa: F811
    ehr.update(hold_back={"rows": 30}, together=[*ehr["together"], ["patients.zip", "visits.day"]])
    vsplit.run(ehr, data=TABLES)
    if waiting:
        vsplit.run(ehr, data=records(2, 40), write="append", batch="night")
    for location, columns in (("a", "sex, ward"), ("b", "zip, day")):
        found = values(ehr, f"select p.id_pseudonym, {columns} from {BOTH}")
        assert found >= held(ehr, location) and len(found) == 40 + 2 * waiting


def test_pseudonyms_that_no_one_location_has_still_join(ehr):  # noqa: F811
    ehr.update(together=[["patients.zip", "visits.day"], ["visits.ward", "diagnoses.code"]], anywhere=["patients.sex"])
    vsplit.run(ehr, data=TABLES)
    sizes = [len(fragment.pseudonyms) for fragment in vsplit.status(ehr).fragments]
    assert sizes == [2, 2]
    assert_answers_on_keys(ehr, TABLES, COUNTS)


def test_one_table_counts_people_by_its_pseudonym(tmp_path):
    policy = POLICY | {
        "primary_key": ["id"],
        "together": [["age", "sex", "id_pseudonym"], ["zip", "illness", "visits"]],
    }
    project = stored(tmp_path, policy=policy)
    sql = "select sex, count(distinct id_pseudonym) as n from t group by sex"
    assert_answers_on_keys(analyst(project, "a"), people(), sql)
    assert_answers_on_keys(project, people(), sql.replace("sex", "zip"))
    assert_answers(project, people(), "select * from t")
    trick = "select zip as id_pseudonym from t where id_pseudonym::varchar not like 'ZIP%'"
    assert len(vsplit.query(project, trick)) == 200
    with pytest.raises(vsplit.KeyAccessError):
        vsplit.query(analyst(project, "b"), trick)


def changed(tables, table, column, change):
    rows = tables[table]
    return tables | {table: rows.set_column(rows.column_names.index(column), column, change(rows[column]))}


def with_numbers(tables):
    for table, column in (("patients", "id"), ("visits", "patient")):
        tables = changed(tables, table, column, lambda keys: pc.utf8_slice_codeunits(keys, 8).cast(pa.int32()))
    return tables


@pytest.mark.parametrize("hold_back", [False, {"rows": 30}], ids=["at once", "held back"])
def test_nights_of_changes(ehr, hold_back):  # noqa: F811
    ehr["hold_back"], tables = hold_back, with_numbers(TABLES)

    def check(sql=COUNTS):
        assert_answers_on_keys(ehr, tables, sql)
        assert_answers_on_keys(ehr, tables, sql.replace("sex", "zip"))
        if hold_back:
            vsplit.publish(ehr)
        assert_answers_on_keys(analyst(ehr, "a"), tables, sql)

    vsplit.run(ehr, data=tables)
    # The new patients' keys are wider than the old ones, and than the visits' references to them.
    wider = changed(with_numbers(records(3, 40)), "patients", "id", lambda keys: keys.cast(pa.float64()))
    vsplit.run(ehr, data=wider, write="append", batch="append")
    tables = with_numbers(records(43))
    check()

    tables = changed(tables, "visits", "patient", lambda keys: pc.max_element_wise(keys, pa.scalar(2, pa.int32())))
    vsplit.run(ehr, data={"visits": tables["visits"][:5]}, write="merge", batch="merge")
    check()

    ehr["tables"]["visits"] |= {"renamed": {"person": "patient"}, "references": {"person": "patients.id"}}
    tables = with_numbers(records(30))
    tables["visits"] = tables["visits"].rename_columns({"patient": "person"})
    vsplit.run(ehr, data={"visits": tables["visits"][:4]}, write="merge", batch="rename")
    vsplit.run(ehr, data=tables)
    check(sql := COUNTS.replace("patient_", "person_"))

    before = held(ehr, "a")
    rotate_key(ehr)
    check(sql)
    assert values(ehr, "select id_pseudonym from patients") == held(ehr, "a") != before


def test_a_new_column_takes_a_pseudonyms_name_and_means_its_true_value(ehr):  # noqa: F811
    ehr["hold_back"] = {"rows": 30}
    vsplit.run(ehr, data=TABLES)
    ehr["tables"]["patients"]["encrypt"].append("id_pseudonym")
    night = records(1, 40)["patients"].append_column("id_pseudonym", pa.array(["true"]))
    vsplit.run(ehr, data={"patients": night}, write="append", batch="night")
    for _ in ("waiting", "published"):
        assert values(ehr, "select id_pseudonym from patients") == {None, "true"}
        assert len(values(ehr, "select id_pseudonym_2 from patients")) == 41
        with pytest.raises(vsplit.KeyAccessError):
            vsplit.query(analyst(ehr, "a"), "select id_pseudonym from patients")
        vsplit.publish(ehr)
