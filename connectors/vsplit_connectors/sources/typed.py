"""What the sources share that arrive as one stream of typed batches: frames and databases."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import pyarrow as pa

from vsplit_connectors.runtime.arrays import is_string, nulled
from vsplit_connectors.sources.base import Rows, Source, SourceOptions
from vsplit_connectors.sources.column_names import distinct
from vsplit_connectors.sources.conform import Conformer
from vsplit_connectors.sources.declared import declared_types
from vsplit_connectors.sources.notes import Notes
from vsplit_connectors.sources.settle import settle
from vsplit_connectors.sources.survey import Survey


class TypedSource(Source):
    def __init__(self, options: SourceOptions) -> None:
        self._options, self._notes = options, Notes()

    @abstractmethod
    def _names(self) -> Sequence[str]:
        """As the source has them: they may repeat."""

    @abstractmethod
    def _rows(self, memory: int) -> Rows:
        """In the source's own types, with the columns in the order of `_names`."""

    def columns(self) -> Sequence[str]:
        return self._columns

    @cached_property
    def _columns(self) -> list[str]:
        return distinct(self._names(), self._notes.say)

    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        names = self._columns
        declared = declared_types(self._options.types, names)
        rows = self._rows(memory)
        own = pa.schema([field.with_name(name) for field, name in zip(rows.schema, names, strict=True)])
        schema = settle(names, [Survey(own)], self._options, like, self._notes)
        conform = Conformer(schema, declared, lambda row: f"row {row + 1}")

        def batches() -> Iterator[pa.RecordBatch]:
            done = 0
            for batch in rows.batches:
                if len(batch):
                    yield conform(with_nulls(batch.rename_columns(names), self._options.null_values), done)
                done += len(batch)

        return Rows(schema, batches())


def with_nulls(batch: pa.RecordBatch, markers: Sequence[str]) -> pa.RecordBatch:
    """Applies `null_values` to the text columns."""
    if not markers:
        return batch
    columns = [nulled(column, markers) if is_string(column.type) else column for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)
