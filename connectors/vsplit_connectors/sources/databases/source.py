"""The base class of database sources. It holds the connection, and replaces the driver's error messages."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.sources.base import SourceOptions, refuse_other_options
from vsplit_connectors.sources.databases.catalogue import Catalogue
from vsplit_connectors.sources.databases.snapshot import Snapshot, hold
from vsplit_connectors.sources.typed import TypedSource


class DatabaseSource(TypedSource):
    kind: str

    def __init__(self, options: SourceOptions) -> None:
        super().__init__(options)
        refuse_other_options(options, self.kind)
        if options.query and options.table:
            raise SourceError("a database source takes `table` or `query`, not both. Remove one.")
        if "\0" in f"{options.query}{options.table}":
            raise SourceError("`table` and `query` must not hold a NUL character.")

    @abstractmethod
    def catalogue(self) -> Catalogue:
        """Return all tables of the database, whichever one the options select."""

    @property
    @abstractmethod
    def _database(self) -> str:
        """A text that is equal for the sources which can share a connection. It may hold a password."""

    @abstractmethod
    def _connect(self) -> Snapshot:
        """Open a read-only ADBC connection that sees one snapshot of the database throughout."""

    @abstractmethod
    def _failure(self, error: Exception) -> SourceError | StoreError:
        """Translate a driver's error. Its own message may quote a cell or the password, so it is never passed on."""

    def _check_unchanged(self, failure: Exception | None = None) -> None:
        """Raise `SourceChanged` if the snapshot did not hold. A database server guarantees that it does."""

    @cached_property
    def _snapshot(self) -> Snapshot:
        return hold(self._database, self._connect)

    @cached_property
    def _own_cursor(self) -> Any:
        with self._explained():
            return self._snapshot.connection.cursor()

    def _cursor(self) -> Any:
        """Return the cursor for a new statement, which ends any stream that the connection is still sending."""
        cursor = self._own_cursor
        self._snapshot.statements += 1
        return cursor

    def close(self) -> None:
        if cursor := self.__dict__.pop("_own_cursor", None):
            with suppress(Exception):  # Either all rows were read, or another error is already being raised.
                cursor.close()
        if snapshot := self.__dict__.pop("_snapshot", None):
            snapshot.release()

    def _fetch(self, sql: str, *parameters: str) -> list[tuple[Any, ...]]:
        with self._explained():
            (cursor := self._cursor()).execute(sql, parameters or None)
            columns = cursor.fetch_arrow_table().columns
        return list(zip(*(column.to_pylist() for column in columns), strict=True))

    def _stream(self, sql: str, settings: dict[str, str]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        with self._explained():
            (cursor := self._cursor()).adbc_statement.set_options(**settings)
            cursor.execute(sql)
            reader = cursor.fetch_record_batch()
        snapshot, statement = self._snapshot, self._snapshot.statements

        def batches() -> Iterator[pa.RecordBatch]:
            while True:
                if snapshot.statements != statement:  # PostgreSQL would go on with the other statement's rows.
                    raise RuntimeError("sources that share a snapshot must be read one at a time")
                with self._explained():
                    batch = next(reader, None)
                if batch is None:
                    break
                yield batch
            self._check_unchanged()
            self.close()

        return reader.schema, batches()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (SourceError, StoreError, MemoryError):
            raise
        except Exception as error:  # ADBC raises its own errors, and a stream raises Arrow's errors or OSError.
            self._check_unchanged(error)
            raise self._failure(error) from None
