"""The second pass, on the executors. Each folder's order is cut into ranges, and each range becomes one part."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import LINK_BYTES, Numbers
from vsplit.engine.arrays import take
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.orders import LinkOrder, Order, PositionOrder
from vsplit.engine.sorter import NUMBER, Sorted, Sorter, numbered
from vsplit.engine.spark.blocks import Tally, unpack
from vsplit.engine.spark.put import put_once
from vsplit.engine.write import parts_of
from vsplit.errors import UnavailableError
from vsplit.format.manifest import PartRecord

Share = bytes | int  # A partition sends each range its rows, and then how many those were in all.

_HALF = np.uint64(32)


@dataclass(frozen=True)
class Target:
    """One folder and its ranges. A provider sees their sizes, so they depend only on its columns and the row count."""

    folder: Folder
    order: Order
    row_width: float
    reducers: range  # Each reducer is one output partition of the shuffle, and writes one part.


def targets_of(folders: BatchFolders, rows: int, sizes: Mapping[str, int], budget: Budget) -> Iterator[Target]:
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
    firsts: Sequence[int]  # These are each partition's first record number.
    digests: Sequence[bytes]  # These are each partition's digest from the first pass.
    budget: Budget

    @property
    def reducers(self) -> int:
        return self.targets[-1].reducers.stop

    def distribute(self, partition: int, packed: Iterable[bytes | Tally]) -> Iterator[tuple[int, Share]]:
        first, sent, digest = self.firsts[partition], [0] * self.reducers, None
        for item in packed:
            if isinstance(item, Tally):
                digest = item.digest
                continue
            block = unpack(item, self.schema)
            numbers = np.arange(first, first := first + len(block), dtype=np.uint64)
            for target in self.targets:
                for reducer, rows in _split_by_range(target, block, numbers):
                    sent[reducer] += len(rows)
                    yield reducer, rows.serialize().to_pybytes()
        # Spark recomputes a lost partition. If its rows differ, two rows would share a record number.
        # Checking last is safe, because Spark discards the output of a failed task.
        if digest != self.digests[partition]:
            raise UnavailableError(
                "Spark had to read some rows again, and they were not the same. Try again. If the source is a "
                "DataFrame that is not deterministic, `checkpoint()` it first."
            )
        yield from enumerate(sent)

    def write(self, reducer: int, shares: Iterable[tuple[int, Share]]) -> Iterator[PartRecord]:
        target = next(target for target in self.targets if reducer in target.reducers)
        number, stretches = reducer - target.reducers.start, self._sorted(target, shares)
        if target.folder.is_vault:  # The vault's rows are identified by position, and have no link.
            stretches = (Sorted(stretch.gather().select(target.folder.columns)) for stretch in stretches)
        parts = list(parts_of(target.folder, self.schema, stretches, target.row_width, self.budget, number))
        # A range may by chance exceed a part's size. It stays one part, since the next number is the next range's.
        yield put_once(replace(parts[0], stretches=[stretch for part in parts for stretch in part.stretches]))

    def _sorted(self, target: Target, shares: Iterable[tuple[int, Share]]) -> Iterator[Sorted]:
        schema = pa.schema([*target.folder.schema_of(self.schema), (NUMBER, pa.uint64())])
        sorter, received, sent = Sorter(target.order, self.budget.rows), 0, []
        for _, share in shares:
            if isinstance(share, int):
                sent.append(share)
            else:
                sorter.add(rows := unpack(share, schema))
                received += len(rows)
        # When Spark abandons an attempt, its input just ends. Without this check it would store half a part.
        if len(sent) != len(self.firsts) or sum(sent) != received:
            raise UnavailableError("Spark's shuffle broke off. Try again.")
        return sorter.sorted()


def _split_by_range(target: Target, block: pa.RecordBatch, numbers: Numbers) -> Iterator[tuple[int, pa.RecordBatch]]:
    scaled = (target.order.sort_keys(numbers) >> _HALF) * np.uint64(len(target.reducers)) >> _HALF
    ranges = scaled.astype(np.min_scalar_type(len(target.reducers)))  # NumPy sorts narrow integers by radix.
    rows = take(numbered(target.folder.share_of(block), numbers), np.argsort(ranges, kind="stable"))
    ends = np.cumsum(np.bincount(ranges, minlength=len(target.reducers))).tolist()
    for reducer, (start, end) in zip(target.reducers, pairwise([0, *ends]), strict=True):
        if end > start:
            yield reducer, rows.slice(start, end - start)
