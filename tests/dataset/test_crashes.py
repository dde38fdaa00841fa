"""Whenever an operation dies, readers get the whole old table or the whole new one, and a retry mends all."""

import itertools
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

import vsplit
from tests.dataset.faults import CALLS, WRITES, Died, Fault
from tests.dataset.operations import OLD, OPERATIONS, assert_no_location_holds_a_forbidden_set, store_old_table
from tests.projects import Project, contents_of, copy_over, people
from vsplit_connectors.stores import LocalStore

# A read leaves the same state whether it fails before or after it is made. So does a death before a call, and one after
# the write before it. These three kinds of fault therefore reach every state.
FAULTS = {"refusal": (False, False, CALLS), "lost reply": (True, False, WRITES), "death": (True, True, WRITES)}


def changes(root, start):
    """Name the files that have come, gone or changed. The random names of new batches are left out."""
    old, new = ({str(path.relative_to(at)): data for path, data in contents_of(at).items()} for at in (start, root))
    written = (re.sub("[0-9a-f]{32}", "", name) for name in new if new[name] != old.get(name))
    return tuple(sorted(written)), frozenset(old.keys() - new.keys())


@pytest.mark.parametrize("name", ["first run", *OPERATIONS])
def test_each_store_call_fails_in_turn(tmp_path, monkeypatch, name):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # no power is cut here, and it would only be slow
    operate, new = OPERATIONS[name.removeprefix("first ")]
    project, start, retried = Project(tmp_path / "table"), tmp_path / "start", set()
    shutil.copytree((project if name == "first run" else store_old_table(project)).root, start)
    for kind, settings in FAULTS.items():
        checked = set()
        for number in itertools.count(1):
            copy_over(start, project.root)
            with monkeypatch.context() as patch:
                fault, finished = Fault(patch, number, *settings), False
                with suppress(Died, vsplit.UnavailableError):
                    operate(project)
                    finished = True
            if fault.calls < number:
                break
            if (
                state := (*fault.writes, finished)
            ) in checked and kind == "refusal":  # An earlier one left these files.
                continue
            checked.add(state)
            rows = vsplit.join(project) if name != "first run" or vsplit.status(project).exists else None
            assert rows in ([new] if finished else [None if name == "first run" else OLD, new]), (kind, number)
            assert_no_location_holds_a_forbidden_set(project)
            if (left := (changes(project.root, start), rows == new)) not in retried:  # Two faults may end alike.
                retried.add(left)
                operate(project)
                assert not vsplit.verify(project, data=new).problems, (kind, number)
        assert number > (20 if kind == "refusal" else 10) and len(checked) > 10
    assert len(retried) > 10


def test_a_reader_with_no_key_always_finds_a_whole_fragment(tmp_path, monkeypatch):
    project = store_old_table(Project(tmp_path))
    delete, seen = LocalStore.delete, set()

    def delete_and_look(store, keys):
        for key in keys:
            delete(store, [key])
            seen.update(problem.kind for problem in vsplit.verify(project, no_key=True).problems)

    monkeypatch.setattr(LocalStore, "delete", delete_and_look)
    vsplit.run(project, data=people())
    assert "foreign_file" in seen and "missing_file" not in seen


def start(project, *arguments):
    """Returns once the operation has begun."""
    (project.root / "scratch").mkdir(exist_ok=True)
    manifests, before = project.root / "vault/t/manifests", set(os.listdir(project.root / "vault/t/manifests"))
    command = [sys.executable, "-m", "vsplit", *arguments, project.save(), "--memory", "2MB"]
    environment = os.environ | {"TMPDIR": str(project.root / "scratch")}
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and before.issuperset(os.listdir(manifests)):
        time.sleep(0.001)
    return process


@pytest.mark.parametrize(
    "arguments",
    ["run", "run --append --batch new", "compact", "erase --where id=0", "key rotate"],
    ids=list(OPERATIONS),
)
def test_kill_9_at_random_moments(disk_path, arguments):
    old, moments, killed = people(20_000), random.Random(arguments), 0
    new = {"run": people(20_000, 20_000), "run --append --batch new": people(40_000), "erase --where id=0": old[1:]}
    project = Project(disk_path).with_source(people(20_000, 20_000))
    for longest in (0.005, 0.1, 0.4):
        vsplit.run(project, data=old)
        process = start(project, *arguments.split())
        time.sleep(moments.uniform(0, longest))
        process.kill()
        process.communicate()
        killed += process.returncode == -signal.SIGKILL
        assert vsplit.join(project) in (old, new.get(arguments, old))
        assert not list((project.root / "scratch").iterdir())
        assert_no_location_holds_a_forbidden_set(project)
    retry = start(project, *arguments.split())
    message = retry.communicate()[1]
    assert retry.returncode == 0, message
    assert killed and vsplit.verify(project, data=new.get(arguments, old)).ok


def test_sigterm_takes_the_uploads_back(disk_path):
    project = store_old_table(Project(disk_path)).with_source(people(200_000))
    process = start(project, "run")
    while process.poll() is None and len(project.parts("a")) < 3:
        time.sleep(0.001)
    process.terminate()
    message = process.communicate()[1]
    assert (process.returncode, message.count("\n")) == (143, 1) and "stopped by a signal" in message
    assert vsplit.verify(project, data=OLD).ok
