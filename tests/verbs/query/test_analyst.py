"""An analyst has one location and no key."""

import shutil
import sys

import pytest

import vsplit
from tests.datasets import records
from tests.projects import Project, people

HERE = ["age", "sex", "visits"]


@pytest.fixture
def analyst(project):
    vsplit.run(project, data=people())
    return {"table": "t", "locations": {"a": project["locations"]["a"]}}


def test_star_and_describe_show_what_is_there_and_say_so(analyst, project, caplog):
    assert vsplit.query(analyst, "select * from t").to_pylist() == project.fragment("a").select(HERE).to_pylist()
    assert "only the columns that 'a' holds" in caplog.text
    assert vsplit.query(analyst, "describe t")["column_name"].to_pylist() == HERE
    assert vsplit.query(analyst, "select * exclude (sex) from t limit 1").column_names == ["age", "visits"]
    assert vsplit.query(analyst, "summarize t")["column_name"].to_pylist() == HERE
    assert not vsplit.query(analyst, "select age from t", explain=True).warnings


@pytest.mark.parametrize("sql", ["select aeg from t", "select * from t where aeg > 3", "select zip from t"])
def test_a_column_that_is_not_there_lists_those_that_are(analyst, sql):
    with pytest.raises(vsplit.UsageError, match="Readable at 'a' without the key: age, sex, visits"):
        vsplit.query(analyst, sql)


def test_the_whole_config_serves_only_someone_who_reaches_one_location(analyst, project):
    (project.root / "key").unlink()
    with pytest.raises(vsplit.KeyAccessError):
        vsplit.query(project, "select * from t")
    shutil.rmtree(project.root / "b")
    assert vsplit.query(project, "select * from t").column_names == HERE
    with pytest.raises(vsplit.KeyAccessError):  # An owner's export must not shrink while a provider is down.
        vsplit.query(project, "select * from t", output=project.root / "export.csv")
    with pytest.raises(vsplit.KeyAccessError):  # The config tells that `zip` is a column, which wins over the alias.
        vsplit.query(project, "select *, age as zip from t where zip > 3")


def test_an_owner_never_gets_fewer_columns_for_a_lost_key_or_vault(analyst, project, tmp_path):
    for lost in ("vault", "b"):
        shutil.rmtree(project.root / lost)
    single = Project(tmp_path / "single", {"encrypt": ["name"], "other_columns": "anywhere"}, "a")
    vsplit.run(single, data=people())
    (single.root / "key").unlink()
    for config in (project, single):
        with pytest.raises(vsplit.VsplitError, match="needs the vault and the key"):
            vsplit.query(config, "select * from t")


def test_an_owner_whose_plan_leaves_locations_unused_is_no_analyst(tmp_path):
    project = Project(tmp_path, {"encrypt": ["name"], "other_columns": "anywhere"}, "abc")
    vsplit.run(project, data=people())
    (project.root / "key").unlink()
    with pytest.raises(vsplit.KeyAccessError, match="Readable at 'a'"):
        vsplit.query(project, "select * from t")


def test_a_star_shows_one_table_of_a_dataset(ehr):
    vsplit.run(ehr, data=records())
    analyst = {"dataset": "ehr", "tables": {"patients": {}, "visits": {}}, "locations": {"a": ehr["locations"]["a"]}}
    answer = vsplit.query(analyst, "select * from visits")
    assert (answer.column_names, len(answer)) == (["ward"], len(records()["visits"]))


def test_a_wide_answer_breaks_no_cell_at_80_columns(project, cli, monkeypatch):
    cells = [f"value-of-column-{n:02}" for n in range(12)]
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda self: self is sys.stdout)
    monkeypatch.setenv("TERM", "dumb")
    sql = f"select {', '.join(f'{cell!r} as c{n}' for n, cell in enumerate(cells))} from range(2)"
    shown = cli("query", project.save(), sql).out
    assert [shown.count(cell) for cell in cells] == [2] * 12 and max(map(len, shown.splitlines())) <= 80
