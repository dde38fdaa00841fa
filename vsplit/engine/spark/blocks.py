"""The first pass, on an executor: checks one partition's rows, and packs them for Spark to keep."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import pyarrow as pa

from vsplit.engine.arrays import concat, decoded_size
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.intake import Counts, Intake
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


@dataclass(frozen=True)
class Packer:
    intake: Intake
    budget: Budget

    def pack(self, batches: Iterable[pa.RecordBatch]) -> Iterator[bytes | Tally]:
        """Yield blocks, which are serialised Arrow batches of the stored schema, and then one tally."""
        intake = replace(self.intake, schema=TableSchema(self.intake.schema.source), counts=Counts())
        schema, digest, rows, sizes = intake.schema, Checksum(len(intake.schema.names)), 0, Counter[str]()
        for block in _regrouped(intake.kept(batches, self.budget.part), self.budget.part // _BLOCKS_PER_PART):
            # Dictionaries are decoded, or every range's share of the block would carry a whole copy.
            arrays = list(map(convert, block.columns, schema.stored.types))
            block = pa.RecordBatch.from_arrays(arrays, schema=schema.stored)
            rows += len(block)
            sizes.update(dict(zip(schema.stored.names, map(decoded_size, arrays), strict=True)))
            digest.add(block)
            yield block.serialize().to_pybytes()
        yield Tally(rows, sizes, digest.value(), intake.counts, schema.categories)


def unpack(block: bytes, schema: pa.Schema) -> pa.RecordBatch:
    return pa.ipc.read_record_batch(pa.py_buffer(block), schema)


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
