"""Of operations that overlap, each commits whole or gives way."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import threading

import pytest

import vsplit
from tests.dataset.operations import OLD, OPERATIONS, store_old_table
from tests.projects import ROOT, Project, people
from vsplit.dataset.transaction import Transaction
from vsplit_connectors.stores import LocalStore

RACER = """
import json, sys, vsplit
from vsplit.cli import tuning
tuning.before_imports(); tuning.spare_pandas()
from tests.projects import people
config, racer, committed = sys.argv[1], int(sys.argv[2]), []
print(flush=True); input()
for first in range(300 * racer, 300 * racer + 300, 100):
    while first not in committed:
        try:
            vsplit.run(config, data=people(100, first), append=True, batch=str(first))
            committed.append(first)
        except vsplit.UnavailableError:
            pass
print(json.dumps(committed))
"""


@pytest.mark.parametrize("where", ["disk", "seaweed"])
def test_four_processes_lose_no_committed_row(disk_path, request, where):
    project = Project(disk_path)
    if where != "disk":
        project.on_s3(request.getfixturevalue(where))
    command, pipes = (
        [sys.executable, "-c", RACER, project.save()],
        {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE},
    )
    racers = [subprocess.Popen([*command, str(racer)], cwd=ROOT, bufsize=0, **pipes) for racer in range(4)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.write(b"\n")
    assert [len(json.loads(racer.communicate()[0])) for racer in racers] == [3] * 4
    assert vsplit.join(project).sort_by("id") == people(1200)
    assert not vsplit.verify(project).problems


@pytest.mark.parametrize("name", ["append", "erase"])
def test_a_whole_append_between_any_two_store_calls_of_another_operation(tmp_path, monkeypatch, name):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    operate, new = OPERATIONS[name]
    project, extra = store_old_table(Project(tmp_path / "table")), people(100, 1000)
    shutil.copytree(project.root, tmp_path / "start")
    outcomes = set()
    for number in itertools.count(1):
        calls = itertools.count(1)

        def interrupted(method, calls=calls, number=number):
            def call(*arguments, **options):
                if next(calls) == number:
                    vsplit.run(project, data=extra, append=True, batch="between")
                return method(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for each in ("entries", "open", "write", "create", "delete"):
                patch.setattr(LocalStore, each, interrupted(getattr(LocalStore, each)))
            try:
                operate(project)
                expected = new
            except vsplit.UnavailableError:
                expected = OLD
        if next(calls) <= number:
            break
        outcomes.add(expected is new)
        assert vsplit.join(project).sort_by("id").to_pylist() == expected.to_pylist() + extra.to_pylist(), number
        assert not vsplit.verify(project).problems, number
        shutil.rmtree(project.root)
        shutil.copytree(tmp_path / "start", project.root)
    assert outcomes == {True, False}


def test_a_slow_clean_up_spares_the_upload_of_a_later_run(project, monkeypatch):
    store_old_table(project)
    uploaded, cleaned = threading.Event(), threading.Event()
    later = threading.Thread(target=vsplit.run, args=[project], kwargs={"data": people(150)})
    commit = Transaction.commit

    def commit_in_turn(*arguments, **options):
        if threading.current_thread() is later:
            uploaded.set()
            cleaned.wait()
        commit(*arguments, **options)
        if threading.current_thread() is not later:
            later.start()
            uploaded.wait()

    monkeypatch.setattr(Transaction, "commit", commit_in_turn)
    vsplit.run(project, data=people(100))
    assert len(project.parts("a")) == 2
    cleaned.set()
    later.join()
    assert vsplit.verify(project, data=people(150)).ok
