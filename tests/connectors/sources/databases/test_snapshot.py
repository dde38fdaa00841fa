"""All tables of a database are read on one snapshot, whatever a writer commits meanwhile."""

import subprocess
import sys
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import pytest

import vsplit
from tests.connectors.sources.reading import read
from vsplit.engine.inputs import Input
from vsplit.table import storing
from vsplit.table.running import TableRun
from vsplit_connectors.sources import SourceOptions, one_snapshot, open_source
from vsplit_connectors.sources.typed import TypedSource

TABLES = "create table one (n int); create table two (n int); insert into one values (1); insert into two values (1);"
WRITE = "begin; insert into one values (2); update two set n = 2; commit;"


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """It has two spellings of its URL, a writer of its own, and a way to tell whether a reader is connected."""
    if request.param == "postgres":
        server = request.getfixturevalue("postgres")
        server.sql(TABLES)
        open_ones = "select count(*) from pg_stat_activity where state like 'idle in transaction%'"
        urls = [server.url, server.url.replace("postgresql:", "postgres:")]
        yield SimpleNamespace(urls=urls, write=server.sql, is_read=lambda: int(server.sql(open_ones)) > 0)
        server.sql("drop table one, two")
        return
    write = partial(in_sqlite, path := tmp_path / "a.db")
    write(f"pragma journal_mode = wal; {TABLES}")
    (tmp_path / "link.db").symlink_to(path)
    urls = [f"sqlite://{tmp_path}/link.db", str(path)]
    yield SimpleNamespace(
        urls=urls, write=write, is_read=lambda: not write("pragma locking_mode = exclusive; begin exclusive")
    )


def in_sqlite(path, script):
    """Return whether the script ran. It needs a process of its own, since locks do not hold within one."""
    code = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1], timeout=0); c.executescript(sys.argv[2]); c.close()"
    done = subprocess.run([sys.executable, "-S", "-c", code, path, script], capture_output=True, text=True)
    assert not done.returncode or "is locked" in done.stderr
    return not done.returncode


def config_for(database, root):
    sources = {
        "one": {"url": database.urls[0], "table": "one"},
        "two": {"url": database.urls[1], "query": "select n from two"},
    }
    return {
        "dataset": "d",
        "tables": {name: {"source": source, "anywhere": ["n"]} for name, source in sources.items()},
        "locations": {"a": str(root / "a")},
        "vault": str(root / "vault"),
        "key": str(root / "d.key"),
    }


def write_after_the_first(monkeypatch, owner, method, database):
    real, pending = getattr(owner, method), [WRITE]

    def then_write(*args, **kwargs):
        result = real(*args, **kwargs)
        if pending:
            database.write(pending.pop())
        return result

    monkeypatch.setattr(owner, method, then_write)


@pytest.mark.parametrize("moment", ["connected", "read"])
def test_a_run_misses_all_of_a_commit_between_two_tables(database, tmp_path, monkeypatch, moment):
    steps = {"connected": (Input, "columns"), "read": (TableRun, "load")}
    write_after_the_first(monkeypatch, *steps[moment], database)
    config = config_for(database, tmp_path)
    for expected in ([[1], [1]], [[1, 2], [2]]):
        vsplit.run(config)
        assert [vsplit.join(config, table=name)["n"].to_pylist() for name in ("one", "two")] == expected


def test_verify_misses_all_of_a_commit_between_two_tables(database, tmp_path, monkeypatch):
    vsplit.run(config := config_for(database, tmp_path))
    write_after_the_first(monkeypatch, Input, "close", database)
    assert vsplit.verify(config, against_source=True).ok
    assert {problem.kind for problem in vsplit.verify(config, against_source=True).problems} == {"source_mismatch"}


def test_audit_misses_all_of_a_commit_between_two_tables(database, tmp_path, monkeypatch):
    config = config_for(database, tmp_path)
    config["tables"] = dict(reversed(config["tables"].items()))
    write_after_the_first(monkeypatch, TypedSource, "columns", database)
    assert [vsplit.audit(config).tables for _ in range(2)] == [{"one": 1, "two": 1}, {"one": 2, "two": 1}]


def test_a_run_lets_go_of_the_database_before_it_uploads(database, tmp_path, monkeypatch):
    real, seen = storing.store, []
    monkeypatch.setattr(storing, "store", lambda *args: seen.append(database.is_read()) or real(*args))
    vsplit.run(config_for(database, tmp_path))
    assert seen == [False]


def test_a_source_that_is_read_again_in_the_block_gives_the_same_rows(database):
    with one_snapshot():
        with one_snapshot():
            assert read(database.urls[0], table="two")["n"].to_pylist() == [1]
        database.write(WRITE)
        assert read(database.urls[1], table="two")["n"].to_pylist() == [1]
        assert database.is_read()
    assert read(database.urls[0], table="two")["n"].to_pylist() == [2]


def test_a_half_read_source_neither_spoils_the_next_nor_gets_its_rows(database):
    many = "with recursive g(i) as (select 1 union all select i + 1 from g where i < 50000) select i from g"
    with one_snapshot(), closing(open_source(SourceOptions(database.urls[0], query=many))) as first:
        batches = first.read(1 << 16).batches
        assert len(next(batches)) < 50000
        assert read(database.urls[0], table="two")["n"].to_pylist() == [1]
        with pytest.raises(RuntimeError, match="one at a time"):
            list(batches)


def test_sqlite_without_a_log_holds_off_a_writer_until_the_last_table(tmp_path):
    """Closing any other handle on the file would drop the lock."""
    in_sqlite(path := tmp_path / "a.db", TABLES)
    with one_snapshot():
        for table in ("one", "two"):
            assert read(path, table=table)["n"].to_pylist() == [1]
            assert not in_sqlite(path, WRITE)
    assert in_sqlite(path, WRITE)
