"""The base class of database sources. It holds the connection, and replaces the driver's error messages."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.sources.base import SourceOptions, refuse_other_options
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
    def _connect(self) -> Any:
        """Open a read-only ADBC connection that sees one snapshot of the database throughout."""

    @abstractmethod
    def _failure(self, error: Exception) -> SourceError | StoreError:
        """Translate a driver's error. Its own message may quote a cell or the password, so it is never passed on."""

    def _check_unchanged(self, failure: Exception | None = None) -> None:
        """Raise `SourceChanged` if the snapshot did not hold. A database server guarantees that it does."""

    @cached_property
    def _cursor(self) -> Any:
        with self._explained():
            return self._connect().cursor()

    def close(self) -> None:
        if cursor := self.__dict__.pop("_cursor", None):
            for handle in (cursor, cursor.connection):
                with suppress(Exception):  # Either all rows were read, or another error is already being raised.
                    handle.close()

    def _fetch(self, sql: str, *parameters: str) -> list[tuple[Any, ...]]:
        with self._explained():
            self._cursor.execute(sql, parameters or None)
            columns = self._cursor.fetch_arrow_table().columns
        return list(zip(*(column.to_pylist() for column in columns), strict=True))

    def _stream(self, sql: str, settings: dict[str, str]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
        with self._explained():
            self._cursor.adbc_statement.set_options(**settings)
            self._cursor.execute(sql)
            reader = self._cursor.fetch_record_batch()

        def batches() -> Iterator[pa.RecordBatch]:
            with self._explained():
                yield from reader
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
