"""`query --spill`."""

import os
import stat

import pytest

import vsplit
from vsplit.verbs.query import sandbox
from vsplit.verbs.query.execution import Execution

# It needs about twice the least memory that DuckDB gets.
LARGE = "select count(distinct repeat(sex, 100) || id || '-' || range) as n from t, range(2500)"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path


def test_a_statement_that_does_not_fit_spills_to_a_private_folder_that_is_removed(cli, split, scratch, monkeypatch):
    refused = cli("query", split.save(), LARGE, "--memory", "1MB", "--json")
    assert refused.code == 2 and "--spill" in str(refused.json) and not list(scratch.iterdir())
    seen, run = [], Execution.run

    def watched(execution, consume):
        answer = run(execution, consume)
        seen.extend((stat.S_IMODE(folder.stat().st_mode), os.listdir(folder)) for folder in scratch.iterdir())
        return answer

    monkeypatch.setattr(Execution, "run", watched)
    result = cli("query", split.save(), LARGE, "--memory", "1MB", "--spill", "--json").json
    assert result["rows"] == [[200 * 2500]]
    assert [(each["kind"], "without encryption" in each["message"]) for each in result["warnings"]] == [("spill", True)]
    assert seen == [(0o700, ["rows"])] and not list(scratch.iterdir())


def test_a_full_disk_is_named_and_leaves_nothing(split, scratch, monkeypatch):
    monkeypatch.setitem(sandbox._SETTINGS, "max_temp_directory_size", "1MB")
    with pytest.raises(vsplit.UnavailableError, match="Free some space"):
        vsplit.query(split, LARGE, memory="1MB", spill=True)
    assert not list(scratch.iterdir())


def test_what_a_crash_left_is_removed_but_not_the_folder_of_a_running_query(split, scratch, monkeypatch):
    (left := scratch / "vsplit-spill-crashed" / "rows").mkdir(parents=True)
    (left / "block").write_text("NAME-000001")
    run = Execution.run

    def with_another(execution, consume):
        (own,) = scratch.iterdir()
        (own / "rows").mkdir()
        monkeypatch.setattr(Execution, "run", run)
        vsplit.query(split, "select 1", spill=True)
        assert list(scratch.iterdir()) == [own] != [left.parent]
        return run(execution, consume)

    monkeypatch.setattr(Execution, "run", with_another)
    assert vsplit.query(split, "select count(*) as n from t", spill=True).to_pylist() == [{"n": 200}]
    assert not list(scratch.iterdir())


def test_rows_are_never_spilled_inside_a_location(split, monkeypatch):
    monkeypatch.setenv("TMPDIR", split["locations"]["b"])
    with pytest.raises(vsplit.UsageError, match="TMPDIR"):
        vsplit.query(split, "select 1", spill=True)
