"""The interface of a source, and its options."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.stores import StoreOptions

_FORMATS_BY_OPTION = {
    "encoding": ("csv", "tsv", "jsonl"),
    "delimiter": ("csv", "tsv"),
    "quote": ("csv", "tsv"),
    "escape": ("csv", "tsv"),
    "header_row": ("csv", "tsv", "xlsx"),
    "columns": ("csv", "tsv", "xlsx"),
    "sheet": ("xlsx",),
    "query": ("postgresql", "sqlite"),
    "table": ("postgresql", "sqlite"),
}


@dataclass(frozen=True)
class SourceOptions:
    """The config's `source` mapping. An option that is None is detected from the input."""

    url: str = field(repr=False)  # A database URL can hold a password.
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    columns: Sequence[str] | None = None  # the column names of a file that has no header
    sheet: str | None = None
    null_values: Sequence[str] = ()
    types: Mapping[str, str] = field(default_factory=dict)
    query: str | None = None
    table: str | None = None
    store: StoreOptions = field(default_factory=StoreOptions)
    quote: str | None = None
    escape: str | None = None
    may_lack: Sequence[str] = ()  # `types` may name these columns though the source does not have them.


def refuse_other_options(options: SourceOptions, kind: str) -> None:
    """Refuse options that do not apply to this format, since ignoring one would mislead the user."""
    for option, kinds in _FORMATS_BY_OPTION.items():
        if getattr(options, option) and kind not in kinds:
            raise SourceError(f"`{option}` does not apply to a {kind} source. Remove it, or correct `url` or `format`.")


@dataclass(frozen=True)
class Rows:
    """A schema and its batches, in source order.

    To save time and memory, a batch may hold a string or binary column of `schema` as a dictionary array with
    int32 indices, and the next batch may hold it plain.
    """

    schema: pa.Schema
    batches: Iterator[pa.RecordBatch]


class Source(ABC):
    """A source is created as `cls(options)`. It raises `SourceError` for bad input, and `StoreError` if unreachable."""

    @abstractmethod
    def columns(self) -> Sequence[str]:
        """Return the distinct column names in order, without reading every row."""

    @abstractmethod
    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        """Read all rows, holding about `memory` bytes at most.

        `like` has the table's columns so far. For a column that it names, the schema has the field in which this batch
        is to be stored. That is the table's field if it writes each cell as typed. Otherwise it has the batch's own
        spelling, a wider type, or room for nulls, and `widen` converts the table's values to it. A column that `like`
        lacks, or marks as `EMPTY` text, is typed as in a first run. Store a field as `storable` returns it.

        Reading the same rows with the result as `like` gives the same result. Call this only once.
        """

    def close(self) -> None:  # noqa: B027 - most sources hold nothing open
        """Close any connections and files."""
