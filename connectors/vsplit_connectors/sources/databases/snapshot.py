"""Lets the sources of one database share a connection, and with it a snapshot."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class Snapshot:
    """A read-only connection inside one transaction. It is closed when its last holder releases it."""

    connection: Any
    revision: str | None = None  # If the database is a file, this is its revision when the snapshot began.
    has_log: bool = False  # The file's write-ahead log held rows then.
    holders: int = 0
    statements: int = 0  # This many have been started.

    def release(self) -> None:
        self.holders -= 1
        if not self.holders:
            with suppress(Exception):  # Either all rows were read, or another error is already being raised.
                self.connection.close()


_shared: ContextVar[dict[str, Snapshot] | None] = ContextVar("snapshots", default=None)


@contextmanager
def one_snapshot() -> Iterator[None]:
    """Give all sources that connect to one database in this block the same snapshot. Read them one at a time.

    The snapshot lasts until the block has ended and each of those sources is closed or read to its end.
    """
    if _shared.get() is not None:
        yield
        return
    snapshots: dict[str, Snapshot] = {}
    token = _shared.set(snapshots)
    try:
        yield
    finally:
        _shared.reset(token)
        while snapshots:
            snapshots.popitem()[1].release()


def hold(database: str, begin: Callable[[], Snapshot]) -> Snapshot:
    """Return the snapshot that `database` has in this block, or else begin one. The caller must release it."""
    shared = _shared.get()
    snapshot = (shared or {}).get(database) or begin()
    if shared is not None and database not in shared:
        shared[database] = snapshot
        snapshot.holders += 1
    snapshot.holders += 1
    return snapshot


def is_held(database: str) -> bool:
    return database in (_shared.get() or {})
