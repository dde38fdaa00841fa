"""A source that changes while it is read is exit 5, and the table stays as it was."""

import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from importlib import metadata

import pandas as pd
import pyarrow as pa
import pytest

import vsplit
from tests.projects import people
from tests.proxy import proxy
from vsplit.config.source import source_for
from vsplit_connectors.sources import SourceOptions, open_source
from vsplit_connectors.stores import open_store


def saved(table, suffix):
    frame, sink = table.to_pandas(), io.BytesIO()
    if suffix == "db":
        with closing(sqlite3.connect(":memory:")) as database:
            frame.to_sql("t", database, index=False)
            return database.serialize()
    if suffix == "jsonl":
        return "".join(f"{json.dumps(row)}\n" for row in table.to_pylist()).encode()
    if suffix == "zip":
        with zipfile.ZipFile(sink, "w") as archive:
            archive.writestr("t.csv", saved(table, "csv"))
    else:
        write = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet, "xlsx": pd.DataFrame.to_excel}
        write[suffix](frame, sink, index=False)
    return sink.getvalue()


@pytest.fixture
def meanwhile(monkeypatch):
    """Make a change after the source has given its columns, and before it gives its rows."""

    def arrange(project, change):
        with closing(source_for(vsplit.Config(**project))) as source:
            kind = type(source)
        read = kind.read

        def changed_read(self, *arguments):
            change()
            return read(self, *arguments)

        monkeypatch.setattr(kind, "read", changed_read)

    return arrange


def assert_refused(project, verb=vsplit.run):
    before = vsplit.join(project)
    with pytest.raises(vsplit.UnavailableError, match="changed while it was read"):
        verb(project)
    assert vsplit.join(project) == before


def stored_from(project, name):
    path = project.root / "in" / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(saved(people(), path.suffix[1:]))
    project["source"] = str(path)
    vsplit.run(project)
    return path


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet", "xlsx", "zip", "db"])
@pytest.mark.parametrize("how", ["truncated", "overwritten", "removed"])
def test_a_local_file(project, meanwhile, suffix, how):
    path = stored_from(project, f"t.{suffix}")
    changes = {
        "truncated": lambda: os.truncate(path, path.stat().st_size // 2),
        "overwritten": lambda: path.write_bytes(saved(people(100, 300), suffix)),
        "removed": path.unlink,
    }
    meanwhile(project, changes[how])
    assert_refused(project)


@pytest.mark.parametrize(
    "verb",
    [
        vsplit.run,
        lambda project: vsplit.run(project, append=True, batch="2"),
        lambda project: vsplit.verify(project, against_source=True),
        lambda project: vsplit.audit(project, from_source=True),
    ],
    ids=["run", "append", "verify", "audit"],
)
def test_a_copy_that_keeps_the_size_and_the_time(project, meanwhile, verb):
    path = stored_from(project, "t.csv")
    other = project.root / "other"
    other.write_bytes(path.read_bytes().replace(b"ILL-1", b"ILL-2"))
    shutil.copystat(path, other)
    meanwhile(project, lambda: shutil.copy2(other, path))
    assert_refused(project, verb)


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_a_folder_that_gains_a_file(project, meanwhile, pattern):
    path = stored_from(project, "1.csv")
    project["source"] = str(path.parent / pattern)
    meanwhile(project, lambda: shutil.copy(path, path.with_name("2.csv")))
    assert_refused(project)


def test_files_that_are_no_part_of_the_table_may_change(project, meanwhile):
    folder = stored_from(project, "1.csv").parent
    project["source"] = str(folder)
    meanwhile(project, lambda: [(folder / name).write_text("x") for name in ("_SUCCESS", "export.log")])
    assert vsplit.run(project).rows == 200


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_object_that_is_overwritten_before_any_one_request(project, moto, suffix):
    bucket, old, new = moto.bucket()["url"], saved(people(), suffix), saved(people(150, 300), suffix)
    requests, moment = [], None

    def answer(request):
        if len(requests) == moment:
            moto.client.put_object(Bucket=bucket[5:], Key="t", Body=new)
        requests.append(request.method)
        return request.forward()

    moto.client.put_object(Bucket=bucket[5:], Key="t", Body=old)
    with proxy(moto, answer) as endpoint:
        project["source"] = {"url": f"{bucket}/t", "endpoint_url": endpoint}
        vsplit.run(project)
        gets = [number for number, method in enumerate(requests) if method == "GET"]
        for moment in (gets[0], gets[1], gets[-1]):  # noqa: B007 - `answer` reads it
            moto.client.put_object(Bucket=bucket[5:], Key="t", Body=old)
            requests.clear()
            assert_refused(project)


@pytest.mark.usefixtures("example_store")
def test_a_store_with_no_revisions_of_its_own(project, meanwhile):
    (entry_point,) = metadata.entry_points(group="vsplit.stores")
    store = open_store(url := f"{entry_point.name}://{project.root}/files")
    store.write("t.csv", saved(people(), "csv"))
    project["source"] = f"{url}/t.csv"
    vsplit.run(project)
    meanwhile(project, lambda: store.write("t.csv", saved(people(100), "csv")))
    assert_refused(project)


@pytest.mark.parametrize("logged", [False, True])
def test_sqlites_own_writers_leave_the_snapshot_whole(tmp_path, logged):
    with closing(sqlite3.connect(tmp_path / "t.db", isolation_level=None)) as writer:
        writer.executescript("pragma journal_mode = wal; create table t (n integer); insert into t values (1)")
        if not logged:
            writer.execute("pragma wal_checkpoint(truncate)")
        with closing(open_source(SourceOptions(str(tmp_path / "t.db")))) as source:
            source.columns()
            script = "import sqlite3; sqlite3.connect('t.db').executescript('delete from t; pragma wal_checkpoint')"
            subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)  # Locks hold between processes.
            assert pa.Table.from_batches(source.read(1 << 20).batches).to_pydict() == {"n": [1]}
