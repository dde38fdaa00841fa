"""What an operator monitors: how much a command wrote, and who acted."""

import getpass
import socket

import pytest

import vsplit
from tests.projects import people


def sizes(project):
    return {path: path.stat().st_size for store in [*"abc", "vault"] for path in project.parts(store)}


@pytest.mark.parametrize("keys", [{}, {"spare": True, "links": "implicit"}], ids=["format 1", "format 2"])
def test_bytes_written_are_those_of_the_new_data_files(project, keys, tmp_path):
    project.update(keys)
    steps = [
        lambda: vsplit.run(project, data=people()),
        lambda: vsplit.run(project, data=people(50, 200), append=True, batch="1"),
        lambda: vsplit.run(project, data=people(50, 200), append=True, batch="1"),
        lambda: vsplit.erase(project, {"id": 210}),
        lambda: vsplit.compact(project),
    ]
    written = []
    for step in steps:
        before, result = sizes(project), step()
        assert result.bytes_written == sum(size for path, size in sizes(project).items() if path not in before)
        assert result.to_dict()["seconds"] > 0
        written.append(bool(result.bytes_written))
    assert written == [True, True, False, True, True]
    assert vsplit.join(project, tmp_path / "t.csv").bytes_written == (tmp_path / "t.csv").stat().st_size


@pytest.mark.parametrize(("keys", "version"), [({}, 1), ({"links": "implicit"}, 2)])
def test_the_history_says_who_acted_and_no_store_can_read_it(project, monkeypatch, cli, keys, version):
    for name in ("VSPLIT_ACTOR", "AIRFLOW_CTX_DAG_ID", "AIRFLOW_CTX_TASK_ID"):
        monkeypatch.delenv(name, raising=False)
    vsplit.run(project, data=people())
    monkeypatch.setenv("AIRFLOW_CTX_DAG_ID", "nightly")
    monkeypatch.setenv("AIRFLOW_CTX_TASK_ID", "split")
    vsplit.run(project | keys, data=people())
    monkeypatch.setenv("VSPLIT_ACTOR", "TICKET-7\x1b[2J")
    vsplit.erase(project | keys, {"id": 1})
    status, me = vsplit.status(project), f"{getpass.getuser()}@{socket.gethostname()}"
    assert [event.actor for event in status.history] == [me, f"{me} (nightly.split)", "TICKET-7?[2J"]
    assert status.format == version and "TICKET-7" in cli("status", project.save()).out
    assert not any(b"TICKET" in path.read_bytes() for store in [*"abc", "vault"] for path in project.files(store))
