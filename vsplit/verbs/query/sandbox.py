"""A DuckDB that has no network, no extensions but its own, no files but the table's, and no disk."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

import duckdb

Connection = duckdb.DuckDBPyConnection
_R = TypeVar("_R")

MAX_DEPTH = 200

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_persistent_secrets": False,
    "python_enable_replacements": False,
    "temp_directory": "",  # DuckDB spills only to files with names, which would outlive a kill
}


def connect(folders: Iterable[str] = ()) -> Connection:
    """`folders` are the only ones that it can read."""
    connection = duckdb.connect(config=_SETTINGS)
    connection.execute(
        f"SET allowed_directories = [{', '.join(map(literal, folders))}]; SET enable_external_access = false;"
        f"SET enable_progress_bar = false; SET max_expression_depth = {MAX_DEPTH}"
    )
    return connection


def interruptibly(connection: Connection, work: Callable[[], _R]) -> _R:
    """A thread that waits for a batch from DuckDB does not hear Ctrl-C, so `work` gets a thread of its own."""
    future: Future[_R] = Future()  # made first, since a signal may come while the thread is still starting

    def perform() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    try:
        Thread(target=perform).start()
        while not wait([future], timeout=0.05).done:  # a signal that another thread caught does not end a wait
            pass
        return future.result()
    finally:
        future.cancel()
        while not future.done():  # an interrupt that comes before the statement has begun is lost
            connection.interrupt()
            wait([future], timeout=0.05)


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def folded(name: str) -> str:
    """Equal for names that DuckDB takes to be the same: it ignores case, but only in ASCII."""
    return name.encode(errors="surrogatepass").lower().decode(errors="surrogatepass")
