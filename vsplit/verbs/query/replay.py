"""Buffers rows so that DuckDB can scan them more than once, as a self-join does."""

from collections.abc import Iterator

import pyarrow as pa

from vsplit.format.stored_types import convert
from vsplit_connectors.runtime.scratch import Spool

_ROWS_AT_ONCE = 1 << 16


class Replay:
    def __init__(self, schema: pa.Schema, memory: int) -> None:
        self.schema, self.spool = schema, Spool(memory)

    def add(self, rows: pa.RecordBatch) -> None:
        """Append `rows`, whose columns match the schema by position and have their stored types."""
        columns = list(map(convert, rows.columns, self.schema.types))
        self.spool.add(pa.RecordBatch.from_arrays(columns, schema=self.schema))

    def scannable(self) -> object:
        """Return a table if all rows are in memory, since DuckDB plans better when it knows their number."""
        return self if self.spool.spilled else pa.Table.from_batches(self._slices(), self.schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self.schema, self._slices()).__arrow_c_stream__()

    def _slices(self) -> Iterator[pa.RecordBatch]:
        """DuckDB gives each batch to one thread, so short ones keep all its threads busy."""
        for batch in self.spool:
            yield from (batch.slice(start, _ROWS_AT_ONCE) for start in range(0, len(batch), _ROWS_AT_ONCE))
