"""Shares the work on a batch's checksum, which is made of the digests of its chunks.

A partition hashes the chunks that lie wholly in it. A seam is a chunk in which a partition ends, and its rows go
through the shuffle to be hashed.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from vsplit.crypto.links import Numbers
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import CHUNK_ROWS, Checksum, checksum_of
from vsplit.engine.sorter import Sorted, numbered

ChunkDigests = dict[int, bytes]  # The keys are the chunks' numbers.


@dataclass(frozen=True)
class Seams:
    firsts: Sequence[int]  # These are each partition's first record number, and then the number of rows.
    reducers: range
    reducer_of: dict[int, int]  # It has each seam's reducer, by the chunk's number.

    @classmethod
    def of(cls, firsts: Sequence[int], size: int, first_reducer: int, budget: Budget) -> "Seams":
        """`size` is that of all rows, in bytes."""
        chunks = sorted({first // CHUNK_ROWS for first in firsts if first % CHUNK_ROWS})
        count = min(len(chunks), math.ceil(len(chunks) * CHUNK_ROWS * size / max(1, firsts[-1]) / budget.part))
        reducers = range(first_reducer, first_reducer + max(1, count))
        return cls(firsts, reducers, {chunk: reducers[i % len(reducers)] for i, chunk in enumerate(chunks)})

    def split(self, block: pa.RecordBatch, numbers: Numbers, inner: Checksum) -> Iterator[tuple[int, pa.RecordBatch]]:
        """Yield the rows that lie in seams, each with its reducer, and add the others to `inner`."""
        first = int(numbers[0])
        for chunk in range(first // CHUNK_ROWS, int(numbers[-1]) // CHUNK_ROWS + 1):
            own = slice(max(0, chunk * CHUNK_ROWS - first), (chunk + 1) * CHUNK_ROWS - first)
            if chunk in self.reducer_of:
                yield self.reducer_of[chunk], numbered(block[own], numbers[own])
            else:
                inner.add(block[own])

    def inner_digests(self, partition: int, inner: Checksum) -> tuple[int, ChunkDigests]:
        """Return the digests of the partition's own chunks, with a reducer to pass them on."""
        digests = dict(enumerate(inner.chunks(), -(-self.firsts[partition] // CHUNK_ROWS)))
        return self.reducers[partition % len(self.reducers)], digests

    def digests(self, reducer: int, stretches: Iterable[Sorted], columns: int) -> ChunkDigests:
        """Hash a reducer's rows, which come in order."""
        checksum = Checksum(columns)
        for stretch in stretches:
            checksum.add(stretch.gather().select(range(columns)))
        chunks = (chunk for chunk, own in self.reducer_of.items() if own == reducer)
        return dict(zip(chunks, checksum.chunks(), strict=True))

    def checksum(self, found: Iterable[ChunkDigests], columns: int) -> bytes:
        digests = {chunk: digest for each in found for chunk, digest in each.items()}
        return checksum_of([digests[chunk] for chunk in range(-(-self.firsts[-1] // CHUNK_ROWS))], columns)
