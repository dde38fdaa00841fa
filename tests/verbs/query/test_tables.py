"""Statements across a dataset's tables, with the key and without."""

import shutil

import pyarrow as pa
import pytest

import vsplit
from tests.datasets import RULES, Ehr, ehr, records  # noqa: F401 - a fixture
from tests.examples import code_blocks
from tests.projects import ROOT, kinds
from tests.verbs.query.oracle import analyst, assert_answers, assert_answers_on_keys, assert_same, plain_duckdb, unsplit
from vsplit.verbs.key import rotate_key
from vsplit.verbs.query.replay import Replay
from vsplit.verbs.query.router import Router
from vsplit_connectors.stores import LocalStore

TABLES = records(40)
BOTH = "patients p join visits v on v.patient_pseudonym = p.id_pseudonym"
ALL = f"{BOTH} join diagnoses d on d.visit_pseudonym = v.id_pseudonym"
COUNTS = f"select sex, ward, code, count(*) as n, count(distinct p.id_pseudonym) as people from {ALL} group by all"


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    project = Ehr(tmp_path_factory.mktemp("ehr"))
    vsplit.run(project, data=TABLES)
    return project


def result_of(config, sql, folder):
    return vsplit.query(config, sql, folder / "answer.csv")


@pytest.mark.parametrize(
    "sql",
    [
        "select * from patients p join visits v on v.patient = p.id join diagnoses d on d.visit = v.id",
        "select zip, max(day) as m from patients join main.VISITS on patient = patients.id group by zip",
        "select id from patients union all select visit from diagnoses",
        "with visits as (from patients) select sex from visits",
        "select count(*) as n from patients, diagnoses",
        "describe visits",
    ],
)
def test_true_keys_give_duckdbs_answer(loaded, sql):
    assert_answers(loaded, TABLES, sql)


@pytest.mark.parametrize(
    "sql",
    [
        COUNTS,
        "with v as (from visits) select sex, ward from v join patients p on patient_pseudonym = p.id_pseudonym",
        "select sex from patients p "
        "where exists (from visits where patient_pseudonym = p.id_pseudonym and ward < 'WARD-2')",
        "select count(distinct PATIENT_pseudonym) as n from visits",
    ],
)
def test_pseudonyms_join_at_one_location_and_with_the_key(loaded, sql):
    assert_answers_on_keys(analyst(loaded, "a"), TABLES, sql)
    assert_answers_on_keys(loaded | {"hold_back": {"rows": 2}}, TABLES, sql)  # This one always goes by the manifest.


def test_an_analysts_config_needs_only_the_names_and_one_location(loaded):
    config = {"dataset": "ehr", "tables": {name: {} for name in TABLES}, "locations": {"x": loaded["locations"]["a"]}}
    assert_answers_on_keys(config, TABLES, COUNTS)
    with pytest.raises(vsplit.UsageError, match=r"(?s)needs the vault.*'x' has patients.id_pseudonym"):
        vsplit.query(config, "select count(*) from patients p join visits on patient = p.id")


def test_the_recipe_in_the_docs_joins_with_plain_duckdb(loaded):
    (sql,) = code_blocks(ROOT / "docs" / "query.md", "sql")
    sql = sql.replace("join diagnoses d on d.patient", "join visits d on d.patient").replace("code", "ward")
    found = plain_duckdb(loaded.root / "a" / "ehr").sql(sql).to_arrow_table()
    assert_same(found, unsplit(TABLES, sql.replace("_pseudonym", "")))


def test_only_what_is_used_is_read(loaded, tmp_path, monkeypatch, cli):
    opened, real = [], LocalStore.open
    monkeypatch.setattr(LocalStore, "open", lambda s, key: opened.append((s.root.name, key)) or real(s, key))
    result = result_of(loaded, f"select sex, ward from {BOTH}", tmp_path)
    (fragment,) = result.fragments
    assert (fragment.location, fragment.columns, result.with_key) == ("a", ["patients.sex", "visits.ward"], False)
    assert fragment.pseudonyms == ["patients.id_pseudonym", "visits.patient_pseudonym"]
    parts = {(store, key.split("/")[1]) for store, key in opened if key.endswith(".parquet")}
    assert parts == {("a", "patients"), ("a", "visits")}
    found = cli("query", loaded.save(), f"select zip, day, ward from {BOTH}", "--explain", "--json").json
    assert {each["location"]: each["columns"] for each in found["fragments"]} == {
        "a": ["visits.ward"],
        "b": ["patients.zip", "visits.day"],
    }
    assert (found["encrypted"], found["with_key"]) == (["patients.id", "visits.patient"], True)


@pytest.mark.parametrize(
    "sql",
    [
        "select count(*) as n from patients p join visits v on v.patient = p.id",
        "select (select max(day) from visits) as m from (select sex as day from patients)",
        "select ward as zip from visits, patients where zip like 'ZIP%'",
        # At a, `rank` is in diagnoses alone, and the subquery would take that one.
        "select count(*) as n from diagnoses where exists (from patients where rank = 7)",
        "select max(rank) as m from (select * from patients, diagnoses)",
        "select count(*) as n from patients join diagnoses using (rank)",
        "select count(*) as n from patients natural join diagnoses",
    ],
)
def test_a_column_elsewhere_is_never_taken_for_another_tables(with_two_ranks, sql):
    project, tables = with_two_ranks
    assert_answers(project, tables, sql)
    with pytest.raises(vsplit.KeyAccessError, match="needs the vault and the key"):
        vsplit.query(analyst(project, "a"), sql)


@pytest.fixture(scope="module", params=["named", "unnamed"])
def with_two_ranks(request, tmp_path_factory):
    project, tables = Ehr(tmp_path_factory.mktemp("ranks")), records(9)
    tables["patients"] = tables["patients"].append_column("rank", pa.array([2, 7, 8] * 3))
    project["together"].append(["diagnoses.rank", "diagnoses.code"])
    project["tables"]["patients"] |= {"encrypt": ["name", "rank"]} if request.param == "named" else {}
    project["other_columns"] = "error" if request.param == "named" else "encrypt"
    vsplit.run(project, data=tables)
    return project, tables


def test_an_ambiguous_name_is_refused_with_the_key(with_two_ranks):
    project, tables = with_two_ranks
    with pytest.raises(vsplit.UsageError, match="Ambiguous"):
        vsplit.query(project, f"select rank from {ALL}")
    assert_answers_on_keys(analyst(project, "a"), tables, f"select d.rank, sex, code from {ALL}")


def test_all_tables_share_the_memory(ehr, monkeypatch):  # noqa: F811
    tables, held, real = records(6000), [], Replay.scannable
    vsplit.run(ehr, data=tables)
    monkeypatch.setattr(Replay, "scannable", lambda self: held.append(self.spool.held) or real(self))
    sql = "select max(name) as m from patients p join visits v on patient = p.id join diagnoses on visit = v.id"
    assert_answers(ehr, tables, sql)
    unbounded, held[:] = list(held), []
    assert max(unbounded) < 600_000 < sum(unbounded)
    assert_answers(ehr, tables, sql, memory="2MB")
    assert 0 < sum(held) <= 600_000


def test_a_table_that_is_not_listed_or_not_stored_is_named(ehr):  # noqa: F811
    vsplit.run(ehr, data={name: TABLES[name] for name in ("patients", "visits")})
    assert_answers_on_keys(ehr, TABLES, f"select sex, ward from {BOTH}")
    with pytest.raises(vsplit.UsageError, match=r"no table 'diagnoses' in .*`vsplit run` makes it"):
        vsplit.query(ehr, COUNTS)
    with pytest.raises(vsplit.KeyAccessError, match="Nothing is published yet of 'diagnoses' at"):
        vsplit.query(analyst(ehr, "a"), COUNTS)
    fewer = ehr | {"tables": {"patients": RULES["tables"]["patients"]}, "forbidden": [], "together": []}
    assert_answers(fewer, TABLES, "from patients")
    with pytest.raises(vsplit.UsageError, match=r"which are: patients\. .*no longer lists"):
        vsplit.query(fewer, "from visits")


@pytest.mark.parametrize("sql", [COUNTS, "describe visits"])
def test_before_the_first_publication_an_analyst_is_told_so(ehr, sql):  # noqa: F811
    ehr["hold_back"] = {"rows": 1000}
    vsplit.run(ehr, data=TABLES)
    with pytest.raises(vsplit.KeyAccessError, match=r"Nothing is published yet of .*'visits'.*first publication"):
        vsplit.query(analyst(ehr, "a"), sql)
    assert_answers_on_keys(ehr, TABLES, sql)


def test_a_run_between_two_pointers_is_worth_a_retry(ehr, monkeypatch):  # noqa: F811
    vsplit.run(ehr, data=TABLES)
    real, night = LocalStore.open, [records(20, 40)]

    def overtaken(store, key):
        if key == "ehr/visits/_current.json" and night:
            vsplit.run(ehr, data=night.pop(), write="append", batch="night")
        return real(store, key)

    monkeypatch.setattr(LocalStore, "open", overtaken)
    with pytest.raises(vsplit.UnavailableError, match="another run"):
        vsplit.query(analyst(ehr, "a"), COUNTS)
    assert_answers_on_keys(analyst(ehr, "a"), records(60), COUNTS)


def test_a_run_that_died_between_two_pointers_draws_a_warning(ehr, tmp_path):  # noqa: F811
    vsplit.run(ehr, data=TABLES)
    assert kinds(result_of(analyst(ehr, "a"), COUNTS, tmp_path)) == []
    before = shutil.copytree(tmp_path / "a/ehr/visits", tmp_path / "before")
    rotate_key(ehr)
    shutil.copytree(before, tmp_path / "a/ehr/visits", dirs_exist_ok=True)
    (warning,) = result_of(analyst(ehr, "a"), COUNTS, tmp_path).warnings
    assert "different commits" in warning.message
    assert_answers_on_keys(ehr, TABLES, COUNTS)


def test_all_tables_come_from_one_manifest(ehr, monkeypatch):  # noqa: F811
    vsplit.run(ehr, data=TABLES)
    real = Router.confirmed

    def overtaken(*arguments):
        vsplit.run(ehr, data=records(20, 40), write="append", batch="night")
        return real(*arguments)

    monkeypatch.setattr(Router, "confirmed", overtaken)
    assert_answers(ehr, TABLES, "select id from patients union all select id from visits")
