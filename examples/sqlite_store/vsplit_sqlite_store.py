"""A store that keeps its files in one SQLite database."""

import io
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any, BinaryIO

from vsplit_connectors.errors import AlreadyExists, NotFound, StoreError
from vsplit_connectors.stores import Declaration, Entry, Option, Store


class SqliteStore(Store):
    declaration = Declaration((Option("page_size", "The bytes in each page of a new database.", int),))

    def entries(self, folder: str) -> Sequence[Entry]:
        rows = self._run("select key, length(data) from files where substr(key, 1, ?) = ?", len(folder), folder)
        return [Entry(key, size) for key, size in sorted(rows)]

    def open(self, key: str) -> BinaryIO:
        for (data,) in self._run("select data from files where key = ?", key):
            return io.BytesIO(data)
        raise NotFound(f"{self.url_of(key)} does not exist")

    def write(self, key: str, data: bytes | memoryview) -> None:
        self._run("insert or replace into files values (?, ?)", key, bytes(data))

    def create(self, key: str, data: bytes | memoryview) -> None:
        if not self._run("insert or ignore into files values (?, ?) returning key", key, bytes(data)):
            raise AlreadyExists(f"{self.url_of(key)} already exists")

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._run("delete from files where key = ?", key)

    def _run(self, sql: str, *values: object) -> list[Any]:
        """A connection for each call, since vsplit calls from several threads."""
        try:
            with closing(sqlite3.connect(self.url.partition("://")[2], timeout=60)) as database, database:
                database.execute(f"pragma page_size = {self.options.own.get('page_size', 4096)}")
                database.execute("pragma secure_delete = on")  # erased rows must not linger in free pages
                database.execute("create table if not exists files (key text primary key, data blob)")
                return database.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"cannot use {self.url}: {error}. Check the path and its permissions.") from None
