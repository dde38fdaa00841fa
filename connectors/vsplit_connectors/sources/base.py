"""The interface of a source: column names at once, then typed rows as a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit_connectors.stores import StoreOptions


@dataclass(frozen=True)
class SourceOptions:
    """The config's `source` mapping. None means: find out."""

    url: str = field(repr=False)  # a database URL can hold a password
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    columns: Sequence[str] | None = None  # the names, for a file that has no header
    sheet: str | None = None
    null_values: Sequence[str] = ()
    types: Mapping[str, str] = field(default_factory=dict)
    query: str | None = None
    table: str | None = None
    store: StoreOptions = field(default_factory=StoreOptions)


@dataclass(frozen=True)
class Rows:
    """Rows in source order.

    To save time and memory, a batch may hold a string or binary column of `schema` as a dictionary array with
    int32 indices, and the next batch may hold it plain.
    """

    schema: pa.Schema
    batches: Iterator[pa.RecordBatch]


class Source(ABC):
    """Made as `cls(options)`. Raises `SourceError` for bad input, and `StoreError` if it cannot be reached."""

    @abstractmethod
    def columns(self) -> Sequence[str]:
        """The column names, distinct and in order, found without reading every row."""

    @abstractmethod
    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        """Read all rows, holding about `memory` bytes at most.

        Columns that `like` names take its types, or fail if that would lose anything. Called once.
        """

    def close(self) -> None:  # noqa: B027 - most sources hold nothing open
        """Let go of connections and files."""
