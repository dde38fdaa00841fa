"""Opens DuckDB with no network, no added extensions, and no files but the table's and those that it may spill to."""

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
}


def connect(folders: Iterable[str] = (), spill_folder: str = "") -> Connection:
    """Open a connection that can read files only in `folders`. Without `spill_folder`, it never spills."""
    connection = duckdb.connect(config=_SETTINGS | {"temp_directory": spill_folder})
    connection.execute(
        f"SET allowed_directories = [{', '.join(map(sql_string, folders))}]; SET enable_external_access = false;"
        f"SET enable_progress_bar = false; SET max_expression_depth = {MAX_DEPTH}"
    )
    return connection


def interruptibly(connection: Connection, work: Callable[[], _R]) -> _R:
    """Run `work` in its own thread, because a thread that waits for DuckDB does not notice Ctrl-C."""
    future: Future[_R] = Future()  # It is made first, since a signal may arrive while the thread is starting.

    def perform() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    try:
        Thread(target=perform).start()
        while not wait([future], timeout=0.05).done:  # Poll, since a signal in another thread does not end a wait.
            pass
        return future.result()
    finally:
        future.cancel()
        while not future.done():  # Repeat, since DuckDB ignores an interrupt before the statement starts.
            connection.interrupt()
            wait([future], timeout=0.05)


def sql_string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def folded(name: str) -> str:
    """Fold a name's case as DuckDB does, which is only for ASCII letters."""
    return name.encode(errors="surrogatepass").lower().decode(errors="surrogatepass")
