"""Rows go to TMPDIR, or nowhere."""

import os
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing

import pyarrow as pa
import pytest

import vsplit
from tests.projects import people
from vsplit_connectors.errors import StoreError
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.sources import SourceOptions, open_source


@pytest.fixture(params=["missing", "a file"])
def unusable(request, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path / request.param))
    return f"cannot write scratch data in {tmp_path / request.param}"


def test_a_run_stops_before_it_writes(project, unusable):
    with pytest.raises(vsplit.UnavailableError, match=unusable):
        vsplit.run(project, data=people())
    assert not project.files("vault")


def test_no_rows_are_spilled_elsewhere(unusable):
    with pytest.raises(StoreError, match=unusable):
        Spool(0).add(pa.record_batch({"n": [1]}))


def test_sqlite_does_not_sort_elsewhere(tmp_path, unusable):
    with closing(sqlite3.connect(tmp_path / "t.db")) as database:
        database.execute("create table t (n)")
    with pytest.raises(StoreError, match=unusable):
        open_source(SourceOptions(str(tmp_path / "t.db"))).columns()


def test_a_folder_with_no_room_is_named(project, tmp_path):
    done = subprocess.run(
        [sys.executable, "-B", "-m", "vsplit", "run", project.with_source(people()).save()],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 5
    assert f"scratch data in {tmp_path}" in done.stderr and "Free some space" in done.stderr
