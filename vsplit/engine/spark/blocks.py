"""The first pass, on an executor: checks one partition's rows, and packs them for Spark to keep."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.engine.arrays import concat, decoded_size, take
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.intake import Counts, Intake, row_label
from vsplit.format.schema import TableSchema
from vsplit.format.stored_types import convert

_BLOCKS_PER_PART = 4  # Blocks are small because PySpark buffers about a dozen of them.


@dataclass(frozen=True)
class Tally:
    """All that the driver learns of a partition."""

    rows: int
    sizes: Counter[str]
    digest: bytes  # It covers the values and their order.
    counts: Counts
    categories: dict[str, pa.Array] = field(repr=False)  # They go into the manifest with the schema.
    seen: list[list[Any]] = field(repr=False)  # For each piece of the rows, it has what each watcher found.


@dataclass(frozen=True)
class Packer:
    intake: Intake
    budget: Budget
    looks: Sequence[Callable[[pa.RecordBatch], Any]] = ()

    def pack(
        self, batches: Iterable[pa.RecordBatch], locate: Callable[[int], str] = row_label
    ) -> Iterator[bytes | Tally]:
        """Yield blocks, which are serialised Arrow batches in the stored types, and then one tally."""
        intake = replace(self.intake, schema=TableSchema(self.intake.schema.source), counts=Counts(), locate=locate)
        schema, digest, rows, sizes = intake.schema, Checksum(len(intake.schema.names)), 0, Counter[str]()
        seen: list[list[Any]] = []

        def watched(batch: pa.RecordBatch) -> pa.RecordBatch:
            if self.looks:
                seen.append([look(batch) for look in self.looks])
            return batch

        kept = intake.kept(map(watched, batches), self.budget.part)
        for block in _regrouped(kept, self.budget.part // _BLOCKS_PER_PART):
            rows += len(block)
            sizes.update(dict(zip(schema.stored.names, map(decoded_size, block.columns), strict=True)))
            digest.add(block)
            yield to_block(for_shares(block, 1))
        yield Tally(rows, sizes, digest.value(), intake.counts, schema.categories, seen)


def to_block(rows: pa.RecordBatch) -> bytes:
    """Serialise rows with their schema. Text that is dictionary-encoded stays so, which saves most of its bytes."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_batch(rows)
    return bytes(sink.getvalue().to_pybytes())


def unpack(block: bytes) -> pa.RecordBatch:
    return pa.ipc.open_stream(block).read_next_batch()


def split(rows: pa.RecordBatch, ranges: NDArray[np.integer], count: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Yield each range that has any of `rows`, with those rows. `ranges` has each row's, from 0 to `count` - 1."""
    ranges = ranges.astype(np.min_scalar_type(count))  # NumPy sorts narrow integers by radix.
    counts = np.bincount(ranges, minlength=count)
    used = np.flatnonzero(counts).tolist()
    rows = for_shares(rows, len(used))
    if (ranges[1:] < ranges[:-1]).any():
        rows = take(rows, np.argsort(ranges, kind="stable"))
    starts = np.cumsum(counts) - counts
    return ((index, rows.slice(starts[index], counts[index])) for index in used)


def for_shares(rows: pa.RecordBatch, shares: int) -> pa.RecordBatch:
    """Decode the dictionaries that are too long for each of that many shares to carry a copy."""
    arrays = [
        convert(array, array.type.value_type)
        if pa.types.is_dictionary(array.type) and 2 * shares * len(array.dictionary) > len(rows)
        else array
        for array in rows.columns
    ]
    return pa.RecordBatch.from_arrays(arrays, rows.schema.names)


def _regrouped(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.RecordBatch]:
    """Regroup into batches of about `size` bytes. Each is split for every range, so small ones slow the shuffle."""
    held: list[pa.RecordBatch] = []
    room = float(size)
    for batch in filter(len, batches):
        row_width = max(1.0, sum(map(decoded_size, batch.columns)) / len(batch))
        while len(batch):
            held.append(batch.slice(0, int(room / row_width) + 1))
            batch, room = batch.slice(len(held[-1])), room - len(held[-1]) * row_width
            if room <= 0:
                yield concat(held)
                held, room = [], size
    if held:
        yield concat(held)
