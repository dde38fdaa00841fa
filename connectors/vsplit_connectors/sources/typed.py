"""The base class of sources that arrive as one stream of typed batches: frames and databases."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import pyarrow as pa

from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.sources.base import Rows, Source, SourceOptions
from vsplit_connectors.sources.column_names import distinct_names
from vsplit_connectors.sources.inference.conform import Conformer, numbered, with_nulls
from vsplit_connectors.sources.inference.declared import declared_types
from vsplit_connectors.sources.inference.probes import Locate
from vsplit_connectors.sources.inference.rounding import Rounding
from vsplit_connectors.sources.inference.settle import settle
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Notes


class TypedSource(Source):
    def __init__(self, options: SourceOptions) -> None:
        self._options, self._notes = options, Notes()

    @abstractmethod
    def _names(self) -> Sequence[str]:
        """Return the column names as the source has them. They may repeat."""

    @abstractmethod
    def _rows(self, memory: int) -> Rows:
        """Return the rows in the source's own types, with the columns in the order of `_names`."""

    def columns(self) -> Sequence[str]:
        return self._columns

    @cached_property
    def _columns(self) -> list[str]:
        return distinct_names(self._names(), self._notes.say)

    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        names = self._columns
        declared = declared_types(self._options.types, names, like.names if like else (), self._options.may_lack)
        rows = self._rows(memory)
        own = pa.schema([field.with_name(name) for field, name in zip(rows.schema, names, strict=True)])
        markers = self._options.null_values
        stream = (with_nulls(batch.rename_columns(names), markers) for batch in rows.batches if len(batch))
        spool = Spool(memory // 2)

        def look() -> Iterator[tuple[pa.RecordBatch, Locate]]:
            for batch in stream:  # A stream can be read only once, so its rows wait until their types are known.
                spool.add(batch)
            return ((batch, partial(_row, first)) for batch, first in numbered(spool))

        try:
            schema = settle(names, [Survey(own)], self._options, like, self._notes, look)
        except BaseException:
            spool.close()
            raise
        conform = Conformer(schema, declared, partial(_row, 0))
        rounding = Rounding(schema, self._options.types, [Survey(own)], self._notes.say)
        batches = rounding.watched(itertools.chain(spool.drain(), stream))
        return Rows(schema, (conform(*item) for item in numbered(batches)))


def _row(first: int, row: int) -> str:
    return f"row {first + row + 1}"
