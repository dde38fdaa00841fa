"""Rows that DuckDB can scan more than once, as a self-join does."""

from collections.abc import Iterator

import pyarrow as pa

from vsplit.format.stored_types import convert
from vsplit_connectors.scratch import Extent, Scratch

_ROWS_AT_ONCE = 1 << 16


class Replay:
    """In memory up to `memory` bytes, and in scratch beyond."""

    def __init__(self, schema: pa.Schema, memory: int) -> None:
        self.schema, self.held, self._memory = schema, 0, memory
        self._batches: list[pa.RecordBatch] = []
        self._extents: list[Extent] = []
        self._scratch: Scratch | None = None

    def add(self, rows: pa.RecordBatch) -> None:
        """`rows` has this schema's columns, by position, in their stored types."""
        batch = pa.RecordBatch.from_arrays(list(map(convert, rows.columns, self.schema.types)), schema=self.schema)
        # DuckDB gives each batch to one thread.
        slices = [batch.slice(start, _ROWS_AT_ONCE) for start in range(0, len(batch), _ROWS_AT_ONCE)]
        if not self._scratch and self.held + batch.get_total_buffer_size() <= self._memory:
            self.held += batch.get_total_buffer_size()
            self._batches += slices
        else:
            self._scratch = self._scratch or Scratch()
            self._extents.append(self._scratch.put(self.schema, slices))

    def scannable(self) -> object:
        """A table if it can be, for DuckDB plans better when it knows the number of rows."""
        return self if self._scratch else pa.Table.from_batches(self._batches, self.schema)

    def close(self) -> None:
        self._batches.clear()
        if self._scratch:
            self._scratch.close()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self.schema, self._again()).__arrow_c_stream__()

    def _again(self) -> Iterator[pa.RecordBatch]:
        yield from self._batches
        for extent in self._extents:
            assert self._scratch
            reader = self._scratch.get(extent)
            yield from map(reader.get_batch, range(reader.num_record_batches))
