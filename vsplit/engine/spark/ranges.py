"""The second pass, on the executors. Each folder's order is cut into ranges, and each range becomes one part."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import LINK_BYTES, Numbers
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.orders import LinkOrder, NumberOrder, Order, PositionOrder
from vsplit.engine.sorter import Sorted, Sorter, numbered
from vsplit.engine.spark.blocks import Tally, split, to_block, unpack
from vsplit.engine.spark.put import put_once
from vsplit.engine.spark.seams import ChunkDigests, Seams
from vsplit.engine.write import parts_of
from vsplit.errors import UnavailableError
from vsplit.format.manifest import PartRecord

Share = bytes | ChunkDigests | int  # A partition sends each range its rows, and then how many those were in all.

_HALF = np.uint64(32)


@dataclass(frozen=True)
class Target:
    """One folder and its ranges. A provider sees their sizes, so they depend only on its columns and the row count."""

    folder: Folder
    order: Order
    row_width: float
    reducers: range  # Each reducer is one output partition of the shuffle, and writes one part.


def _targets_of(folders: BatchFolders, rows: int, sizes: Mapping[str, int], budget: Budget) -> Iterator[Target]:
    reducers = range(0)
    for folder in folders.in_use:
        row_width = folder.row_width(sizes, rows)
        count = max(1, math.ceil(rows * (row_width + LINK_BYTES) / budget.part))
        reducers = range(reducers.stop, reducers.stop + count)
        order = PositionOrder(rows) if folder.is_vault else LinkOrder(folder.cipher_key)
        yield Target(folder, order, row_width, reducers)


@dataclass(frozen=True)
class Shuffle:
    """What every task of the second pass is sent."""

    schema: pa.Schema  # It has the stored types.
    targets: Sequence[Target]
    seams: Seams
    digests: Sequence[bytes]  # These are each partition's digest from the first pass.
    budget: Budget

    @classmethod
    def of(cls, schema: pa.Schema, folders: BatchFolders, tallies: Sequence[Tally], budget: Budget) -> "Shuffle":
        firsts = list(accumulate((tally.rows for tally in tallies), initial=0))
        sizes = sum((tally.sizes for tally in tallies), Counter[str]())
        targets = list(_targets_of(folders, firsts[-1], sizes, budget))
        seams = Seams.of(firsts, sizes.total(), targets[-1].reducers.stop, budget)
        return cls(schema, targets, seams, [tally.digest for tally in tallies], budget)

    @property
    def reducers(self) -> int:
        return self.seams.reducers.stop

    def distribute(self, partition: int, packed: Iterable[bytes | Tally]) -> Iterator[tuple[int, Share]]:
        first, sent, digest = self.seams.firsts[partition], [0] * self.reducers, None
        inner = Checksum(len(self.schema))
        for item in packed:
            if isinstance(item, Tally):
                digest = item.digest
                continue
            block = unpack(item)
            numbers = np.arange(first, first := first + len(block), dtype=np.uint64)
            if first > self.seams.firsts[partition + 1]:
                break
            shares = (share for target in self.targets for share in _split_by_range(target, block, numbers))
            for reducer, rows in chain(shares, self.seams.split(block, numbers, inner)):
                sent[reducer] += len(rows)
                yield reducer, to_block(rows)
        # Spark recomputes a lost partition. If its rows differ, two rows would share a record number.
        # Checking last is safe, because Spark discards the output of a failed task.
        if digest != self.digests[partition]:
            raise UnavailableError(
                "Spark had to read some rows again, and they were not the same. Try again. If the source is a "
                "DataFrame that is not deterministic, `checkpoint()` it first."
            )
        yield self.seams.inner_digests(partition, inner)
        yield from enumerate(sent)

    def write(self, reducer: int, shares: Iterable[tuple[int, Share]]) -> Iterator[PartRecord | ChunkDigests]:
        """Store a range as a part. A reducer of the seams gives digests instead."""
        if reducer in self.seams.reducers:
            stretches, known = self._sorted(NumberOrder(), shares)
            yield known | self.seams.digests(reducer, stretches, len(self.schema))
            return
        target = next(target for target in self.targets if reducer in target.reducers)
        number, (stretches, _) = reducer - target.reducers.start, self._sorted(target.order, shares)
        if target.folder.is_vault:  # The vault's rows are identified by position, and have no link.
            stretches = (Sorted(stretch.gather().select(target.folder.columns)) for stretch in stretches)
        parts = list(parts_of(target.folder, self.schema, stretches, target.row_width, self.budget, number))
        # A range may by chance exceed a part's size. It stays one part, since the next number is the next range's.
        yield put_once(replace(parts[0], stretches=[stretch for part in parts for stretch in part.stretches]))

    def _sorted(self, order: Order, shares: Iterable[tuple[int, Share]]) -> tuple[Iterator[Sorted], ChunkDigests]:
        sorter, received, sent, digests = Sorter(order, self.budget.rows), 0, [], ChunkDigests()
        for _, share in shares:
            if isinstance(share, int):
                sent.append(share)
            elif isinstance(share, dict):
                digests |= share
            else:
                sorter.add(rows := unpack(share))
                received += len(rows)
        # When Spark abandons an attempt, its input just ends. Without this check it would store half a part.
        if len(sent) != len(self.digests) or sum(sent) != received:
            raise broken_shuffle()
        return sorter.sorted(), digests


def broken_shuffle() -> UnavailableError:
    return UnavailableError("Spark's shuffle broke off. Try again.")


def _split_by_range(target: Target, block: pa.RecordBatch, numbers: Numbers) -> Iterator[tuple[int, pa.RecordBatch]]:
    count = len(target.reducers)
    ranges = (target.order.sort_keys(numbers) >> _HALF) * np.uint64(count) >> _HALF
    shares = split(numbered(target.folder.share_of(block), numbers), ranges, count)
    return ((target.reducers[index], rows) for index, rows in shares)
