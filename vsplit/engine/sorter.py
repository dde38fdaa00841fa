"""Sorts any number of rows in two passes.

Sort keys are spread evenly, so their leading byte splits the rows into 256 buckets of similar size. Neighbouring
buckets are read back together and sorted in memory. A bucket that is still too large is split by the next byte.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.crypto.links import Numbers
from vsplit.engine.arrays import concat, take, without_long_dictionaries
from vsplit.engine.long_cells import Sizes, held_size, long_bytes
from vsplit.engine.orders import Indices, Order
from vsplit_connectors.runtime.scratch import Extent, Scratch

NUMBER = "_vsplit_number"
ROW_OVERHEAD = 32  # Sorting needs this many extra bytes for each row.

_BUCKETS = 256
_KEY_BYTES = 8
_COLUMN_BYTES = 4096  # Each column of a stored block has a fixed cost, which is small beside that of this many bytes.


def numbered(batch: pa.RecordBatch, numbers: Numbers) -> pa.RecordBatch:
    """Add `numbers` as the last column, where a `Sorter` expects them."""
    return pa.RecordBatch.from_arrays([*batch.columns, pa.array(numbers)], [*batch.schema.names, NUMBER])


def numbers_of(batch: pa.RecordBatch) -> Numbers:
    numbers: Numbers = batch.column(batch.num_columns - 1).to_numpy()
    return numbers


@dataclass(frozen=True)
class Sorted:
    """A stretch of sorted rows. They are copied into order only by `gather`, so that workers can share that work."""

    rows: pa.RecordBatch
    order: Indices | None = None  # It is None if the rows are in order already.

    def __len__(self) -> int:
        return len(self.rows if self.order is None else self.order)

    def slice(self, start: int, length: int) -> "Sorted":
        if self.order is None:
            return Sorted(self.rows.slice(start, length))
        return Sorted(self.rows, self.order[start : start + length])

    def long_bytes(self) -> Sizes | None:
        sizes = long_bytes(self.rows)
        return sizes if sizes is None or self.order is None else sizes[self.order]

    def gather(self) -> pa.RecordBatch:
        return self.rows if self.order is None else take(self.rows, self.order)


@dataclass(frozen=True)
class _Run:
    """The rows of one spill, ordered by bucket. They are stored in blocks of one or more whole buckets."""

    extent: Extent
    buckets: Indices  # Both have the first row of each, and then the number of rows.
    blocks: Indices

    def read(self, file: pa.ipc.RecordBatchFileReader, buckets: list[int]) -> Iterator[pa.RecordBatch]:
        start, end = self.buckets[buckets[0]], self.buckets[buckets[-1] + 1]
        for block in np.flatnonzero(np.minimum(self.blocks[1:], end) > np.maximum(self.blocks[:-1], start)).tolist():
            rows, first = file.get_batch(block), self.blocks[block]
            wanted = rows[max(0, start - first) : end - first]
            yield rows if len(wanted) == len(rows) else pa.concat_batches([wanted])  # A copy frees the other rows.


class Sorter:
    def __init__(self, order: Order, memory: int, depth: int = 0) -> None:
        self.held = 0  # The caller watches this count of bytes in memory, and decides when to `spill`.
        self.order, self._memory, self._depth = order, memory, depth
        self._batches: list[pa.RecordBatch] = []
        self._scratch: Scratch | None = None
        self._runs: list[_Run] = []
        self._sizes = np.zeros(_BUCKETS)

    def add(self, batch: pa.RecordBatch) -> None:
        if len(batch):
            self._batches.append(batch)
            self.held += held_size(batch) + ROW_OVERHEAD * len(batch)

    def add_or_spill(self, batch: pa.RecordBatch) -> None:
        """Add `batch`, for a caller that lets this sorter hold all of its `memory`."""
        self.add(batch)
        if self.held > self._memory:
            self.spill()

    def spill(self) -> None:
        """Move all rows to scratch space. Long cells go in several runs, since a run is held twice for a moment."""
        while self._batches:
            self._spill_run(_count_for_run(self._batches, self._memory))
        self.held = 0

    def _spill_run(self, batches: int) -> None:
        # Reading one bucket back loads the whole dictionary of its run, so long dictionaries are decoded first.
        rows = without_long_dictionaries(self._taken(batches), max(1 << 16, self._memory // 1024))
        shift = np.uint64(8 * (_KEY_BYTES - 1 - self._depth))
        buckets = (self.order.sort_keys(numbers_of(rows)) >> shift).astype(np.uint8)
        order, counts = np.argsort(buckets, kind="stable"), np.bincount(buckets, minlength=_BUCKETS)
        sizes = _bucket_sizes(rows, buckets, counts)
        self._scratch = self._scratch or Scratch()
        # Columns are reordered one at a time, so that each stays in the CPU cache and only one is held twice.
        schema, columns = rows.schema, [rows.select([index]) for index in range(rows.num_columns)]
        del rows
        rows = pa.RecordBatch.from_arrays([take(columns.pop(0), order)[0] for _ in schema], schema=schema)
        starts = np.concatenate([[0], np.cumsum(counts)])
        _, firsts = np.unique((np.cumsum(sizes) - sizes) // (_COLUMN_BYTES * len(schema)), return_index=True)
        blocks = np.unique(np.append(starts[firsts], len(rows)))
        extent = self._scratch.put(rows.schema, map(rows.slice, blocks[:-1], np.diff(blocks)))
        self._runs.append(_Run(extent, starts, blocks))
        self._sizes += sizes

    def sorted(self) -> Iterator[Sorted]:
        """Yield all rows in order, and forget them. After a spill, a stretch has at most about `memory` bytes."""
        if not self._scratch:
            if self._batches:
                self.held = 0
                yield self._sort(self._taken(len(self._batches)))
            return
        self.spill()
        runs = [(run, self._scratch.get(run.extent)) for run in self._runs]
        for buckets in self._stretches():
            batches = (batch for run, file in runs for batch in run.read(file, buckets))
            is_one_row = sum(run.buckets[buckets[-1] + 1] - run.buckets[buckets[0]] for run in self._runs) == 1
            if self._sizes[buckets].sum() <= self._memory or is_one_row or self._depth == _KEY_BYTES - 1:
                yield self._sort(concat(list(batches)))
            else:
                yield from self._split_bucket(batches)
        self.close()

    def close(self) -> None:
        self._batches.clear()
        if self._scratch:
            self._scratch.close()

    def _taken(self, count: int) -> pa.RecordBatch:
        batches, self._batches = self._batches[:count], self._batches[count:]
        return concat(batches)

    def _sort(self, rows: pa.RecordBatch) -> Sorted:
        return Sorted(rows, self.order.argsort(numbers_of(rows)))

    def _stretches(self) -> Iterator[list[int]]:
        stretch: list[int] = []
        for bucket in np.flatnonzero(self._sizes).tolist():
            if stretch and self._sizes[[*stretch, bucket]].sum() > self._memory:
                yield stretch
                stretch = []
            stretch.append(bucket)
        yield stretch

    def _split_bucket(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Sorted]:
        with closing(Sorter(self.order, self._memory, self._depth + 1)) as inner:
            for batch in batches:
                inner.add_or_spill(batch)
            yield from inner.sorted()


def _count_for_run(batches: list[pa.RecordBatch], size: int) -> int:
    """Return how many batches it takes to reach `size` bytes of long cells, or the number of all."""
    totals = accumulate(0 if long is None else long.sum() for long in map(long_bytes, batches))
    return next((count for count, total in enumerate(totals, 1) if total >= size), len(batches))


def _bucket_sizes(rows: pa.RecordBatch, buckets: NDArray[np.uint8], counts: Indices) -> NDArray[np.float64]:
    """Long cells count where they are, since neighbouring rows may have them all. The rest is spread evenly."""
    long = long_bytes(rows)
    uneven = np.zeros(_BUCKETS) if long is None else np.bincount(buckets, long, _BUCKETS)
    mean = max(0, held_size(rows) - uneven.sum()) / len(rows) + ROW_OVERHEAD
    return np.asarray(uneven + counts * mean, np.float64)


class Cursor:
    """Hands out a sorter's rows in order, up to a number at a time, so that they can be paired with another stream."""

    def __init__(self, sorter: Sorter) -> None:
        self._stretches = (stretch.gather() for stretch in sorter.sorted())
        self._head = next(self._stretches, None)

    @property
    def reach(self) -> int | None:
        """The limit up to which the rows are in memory already. It is None once all are taken."""
        return None if self._head is None else int(numbers_of(self._head)[-1]) + 1

    def below(self, limit: int) -> pa.RecordBatch | None:
        """Return the next rows whose numbers are below `limit`, if there are any."""
        taken = []
        while self._head is not None and (count := int(np.searchsorted(numbers_of(self._head), np.uint64(limit)))):
            taken.append(self._head.slice(0, count))
            self._head = self._head.slice(count) if count < len(self._head) else next(self._stretches, None)
        return concat(taken) if taken else None
