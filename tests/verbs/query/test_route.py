"""Which stores are contacted, and what happens when some cannot be."""

import shutil
from itertools import product

import pytest

import vsplit
from tests.projects import POLICY, Project, hospital_project, people
from tests.verbs.query.oracle import assert_answers, leave_only, stored
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore

OPEN = {"forbidden": [["age", "illness"]], "together": [["age", "sex"], ["illness", "visits"]]}
# With only a's columns in sight, DuckDB would take `zip` for something else, or a star for fewer columns.
TRAPS = [
    "select age as zip from t where zip is not null and zip::varchar like 'ZIP%'",
    "select age as zip, typeof(zip) from t",
    "select (select max(zip || age) from t) from (select 'outer' as zip)",
    "select count(*) from t natural join (select 'ZIP-00001' as zip)",
    "select age, zip from t as zip",
    "select * from t limit 0",
    "select count(*) from (select distinct * from t)",
    "select typeof(u) from (select * from t) u",
    "select count(columns('^[az]')) from t",
    "select count(*) from t as u(x) where x < 50",
    "with u(x) as (from t) select x from u",
    "select age from (select * from t order by 1 limit 3)",
    "select age from (select * from t union all select * replace (0 as age) from t)",
    "select #1 from t",
    "describe t",
]


@pytest.fixture
def contacted(monkeypatch):
    """The names of the stores that were asked for anything."""
    names = set()
    for method in ("open", "entries"):

        def spy(self, key, real=getattr(LocalStore, method)):  # noqa: B008
            names.add(self.root.name)
            return real(self, key)

        monkeypatch.setattr(LocalStore, method, spy)
    return names


def break_store(monkeypatch, name):
    def refuse(self, key, real=LocalStore.open):
        if self.root.name == name:
            raise StoreError(f"{name} is down")
        return real(self, key)

    monkeypatch.setattr(LocalStore, "open", refuse)


def test_a_together_set_contacts_only_its_own_location_and_with_the_key_the_vault(tmp_path, contacted):
    hospital = hospital_project(tmp_path)
    fragments = vsplit.run(hospital).fragments
    analyst = hospital | {"key": str(tmp_path / "absent")}
    for columns, (config, vault) in product(hospital["together"], [(analyst, set()), (hospital, {"vault"})]):
        contacted.clear()
        answer = vsplit.query(config, f"select {', '.join(columns)}, count(*) as n from covid_tests group by all")
        assert sum(answer["n"].to_pylist()) == 15_524
        assert contacted == {f.location for f in fragments if set(columns) <= set(f.columns)} | vault


def test_a_statement_without_the_table_contacts_nothing(split, contacted):
    assert vsplit.query(split, "select 1 as x").to_pylist() == [{"x": 1}]
    assert not contacted


def test_an_analysts_config_needs_only_the_table_and_one_location(split):
    config = {"table": "t", "locations": {"mine": split["locations"]["b"]}}
    assert_answers(config, people(), "select zip, count(*) as n from t group by zip order by n, zip")
    with pytest.raises(vsplit.UsageError, match="needs the vault"):
        vsplit.query(config, "select zip as age from t where age is null")


@pytest.mark.parametrize("policy", [POLICY, OPEN | {"other_columns": "encrypt"}], ids=["all named", "some named"])
def test_a_column_elsewhere_is_never_taken_for_something_else(tmp_path, policy):
    project = stored(tmp_path, policy=policy)
    for sql in TRAPS:
        assert_answers(project, people(), sql)
    (tmp_path / "key").unlink()
    for sql in TRAPS:
        with pytest.raises(vsplit.KeyAccessError, match="vault"):
            vsplit.query(project, sql)
    with pytest.raises(vsplit.KeyAccessError, match=None if policy is POLICY else "GROUP BY ALL"):
        vsplit.query(project, "select age as zip from t group by zip")
    assert_answers(project, people(), "select n from (select sex, count(*) as n from t group by sex) where n > 1")


def test_a_stored_plan_that_differs_from_the_policys_is_found(tmp_path):
    project = stored(tmp_path)
    project["locations"] = dict(reversed(project["locations"].items()))
    sql = "select age, sex from t"
    assert vsplit.query(project, sql, explain=True).locations_read == ["a"]
    assert_answers(project, people(), sql)
    assert_answers(leave_only(project, "a"), people(), sql)


def test_the_manifest_stands_in_for_a_lost_pointer(tmp_path):
    project = stored(tmp_path)
    (tmp_path / "a" / "t" / "_current.json").unlink()
    assert_answers(project, people(), "select age from t")


def test_a_column_that_two_locations_hold_is_read_from_the_one_that_is_up(split, monkeypatch):
    break_store(monkeypatch, "a")
    assert_answers(split, people(), "select visits from t")
    for sql in ("select age from t", "select age, zip from t"):
        with pytest.raises(vsplit.UnavailableError, match="a is down"):
            vsplit.query(split, sql)


def test_a_misspelt_column_is_bad_sql_even_without_the_key(tmp_path):
    with pytest.raises(vsplit.UsageError, match=r'(?s)"agee" not found.*"age"'):
        vsplit.query(leave_only(stored(tmp_path), "a"), "select agee from t")


def test_the_vaults_files_are_not_opened_unless_used(tmp_path):
    project = stored(tmp_path)
    shutil.rmtree(project.parts("vault")[0].parent)
    assert_answers(project, people(), "with everyone as (select * from t) select age, zip from everyone")
    with pytest.raises(vsplit.IntegrityError, match="missing"):
        vsplit.query(project, "select name from t")


def test_s3_is_read_through_the_stores(tmp_path, moto):
    project = Project(tmp_path).on_s3(moto)
    vsplit.run(project, data=people())
    assert_answers(project, people(), "select name, age, zip from t")
    (tmp_path / "key").unlink()
    for store in (project["vault"], project["locations"]["a"]):
        store["url"] += "-gone"
    assert_answers(project, people(), "select x.zip, y.illness from t x join t y using (zip)")
    assert_answers(project, people(), "select count(*) from t")
