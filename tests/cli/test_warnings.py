"""Every result carries its warnings."""

import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

import vsplit
from tests.projects import Project, people


def all_kinds(result):
    return [warning.kind for warning in result.warnings]


def test_quiet_json_has_them_and_stderr_stays_empty(project, cli):
    outcome = cli("run", project.with_source(people(5)).save(), "--append", "--batch", "1", "--json", "--quiet")
    assert [warning["kind"] for warning in outcome.json["warnings"]] == ["small_batch", "key_created"]
    assert "only 5 rows" in outcome.json["warnings"][0]["message"] and not outcome.err


@pytest.mark.parametrize(
    "command",
    ["plan", "run", "verify", "status", "compact", "audit", "key list", "key rotate", "erase {} --where id=1"],
)
def test_every_command_has_the_field(project, cli, command):
    vsplit.run(project.with_source(people()))
    words = (command if "{}" in command else command + " {}").format(project.save()).split()
    assert cli(*words, "--json").json["warnings"] == []


def test_a_failure_keeps_the_warnings_that_came_before_it(project, cli):
    (project.root / "vault").write_text("no directory")
    (project.root / "key").write_text("no key")
    project.update(locations={"a": project["locations"]["a"]})
    outcome = cli("plan", project.with_source(people()).save(), "--json")
    assert outcome.code == 3 and [warning["kind"] for warning in outcome.json["warnings"]] == ["exposure_unknown"]


def test_python_results_have_their_own_whatever_the_log_level(tmp_path, caplog):
    caplog.set_level(logging.ERROR, "vsplit")

    def append(rows):
        return all_kinds(vsplit.run(Project(tmp_path / str(rows)), data=people(rows), append=True, batch="1"))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(append, [5, 500])) == [["small_batch", "key_created"], ["key_created"]]
