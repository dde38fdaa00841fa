"""The second pass, on the executors. Each folder's order is cut into ranges, and each range becomes one part."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import LINK_BYTES, Numbers
from vsplit.engine.arrays import take
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.orders import LinkOrder, Order, PositionOrder
from vsplit.engine.sorter import NUMBER, Sorted, Sorter, numbered
from vsplit.engine.spark.blocks import Tally, unpack
from vsplit.engine.spark.publish import publish
from vsplit.engine.write import Part, parts_of
from vsplit.errors import UnavailableError
from vsplit.format.manifest import PartRecord
from vsplit_connectors.stores import Store, open_store

Share = bytes | int  # some rows of a range, or, once from each partition, how many it has sent there in all

_HALF = np.uint64(32)


@dataclass(frozen=True)
class Target:
    """One folder, and its cuts. Those can be seen, so they follow from its own columns and the row count alone."""

    folder: Folder
    order: Order
    row_bytes: float
    slots: range  # the partitions of the shuffle that make its parts

    def ranges_of(self, numbers: Numbers) -> Numbers:
        return (self.order.keys(numbers) >> _HALF) * np.uint64(len(self.slots)) >> _HALF

    def __reduce__(self) -> tuple[Any, ...]:
        folder = replace(self.folder, store=cast(Store, _Reopened(self.folder.store)))
        return Target, (folder, self.order, self.row_bytes, self.slots)


@dataclass(frozen=True)
class _Reopened:
    """A store holds connections and locks, so an executor opens its own."""

    store: Store

    def __reduce__(self) -> tuple[Any, ...]:
        return open_store, (self.store.url, self.store.options)


def targets_of(folders: BatchFolders, rows: int, sizes: Mapping[str, int], budget: Budget) -> Iterator[Target]:
    slots = range(0)
    for folder in (*folders.fragments, *([folders.vault] if folders.vault.columns else [])):
        row_bytes = sum(sizes[column] for column in folder.columns) / max(1, rows)
        slots = range(slots.stop, slots.stop + max(1, math.ceil(rows * (row_bytes + LINK_BYTES) / budget.part)))
        yield Target(
            folder, PositionOrder(rows) if folder.location is None else LinkOrder(folder.key), row_bytes, slots
        )


@dataclass(frozen=True)
class Shuffle:
    """What every task of the second pass is sent."""

    schema: pa.Schema  # the stored one
    targets: Sequence[Target]
    firsts: Sequence[int]  # for each partition, its first record number
    digests: Sequence[bytes]  # and its digest in the first pass
    budget: Budget

    @property
    def slots(self) -> int:
        return self.targets[-1].slots.stop

    def deal(self, partition: int, packed: Iterable[bytes | Tally]) -> Iterator[tuple[int, Share]]:
        first, sent, digest = self.firsts[partition], [0] * self.slots, None
        for item in packed:
            if isinstance(item, Tally):
                digest = item.digest
                continue
            block = unpack(item, self.schema)
            numbers = np.arange(first, first := first + len(block), dtype=np.uint64)
            for target in self.targets:
                for slot, rows in _dealt(target, block, numbers):
                    sent[slot] += len(rows)
                    yield slot, rows.serialize().to_pybytes()
        # Spark computes a lost partition again. Were its rows others, one number would stand for two records.
        # Nothing that a failed task has yielded is ever read.
        if digest != self.digests[partition]:
            raise UnavailableError(
                "Spark had to read some rows again, and they were not the same. Try again. If the source is a "
                "DataFrame that is not deterministic, `checkpoint()` it first."
            )
        yield from enumerate(sent)

    def write(self, slot: int, shares: Iterable[tuple[int, Share]]) -> Iterator[PartRecord]:
        target = next(target for target in self.targets if slot in target.slots)
        yield publish(self._part(target, slot - target.slots.start, self._sorted(target, shares)))

    def _sorted(self, target: Target, shares: Iterable[tuple[int, Share]]) -> Iterator[Sorted]:
        schema = pa.schema([*map(self.schema.field, target.folder.columns), (NUMBER, pa.uint64())])
        sorter, received, sent = Sorter(target.order, self.budget.rows), 0, []
        for _, share in shares:
            if isinstance(share, int):
                sent.append(share)
            else:
                sorter.add(rows := unpack(share, schema))
                received += len(rows)
        # When Spark gives up on an attempt, its Python process sees the input end, and would store half a part.
        if len(sent) != len(self.firsts) or sum(sent) != received:
            raise UnavailableError("Spark's shuffle broke off. Try again.")
        return sorter.sorted()

    def _part(self, target: Target, number: int, stretches: Iterable[Sorted]) -> Part:
        if target.folder.location is None:  # the vault's rows are told by their position, and have no link
            stretches = (Sorted(stretch.gather().select(target.folder.columns)) for stretch in stretches)
        parts = list(parts_of(target.folder, self.schema, stretches, target.row_bytes, self.budget, number))
        # A range is a little long or short by chance. The next part's number is the next range's.
        return replace(parts[0], stretches=[stretch for part in parts for stretch in part.stretches])


def _dealt(target: Target, block: pa.RecordBatch, numbers: Numbers) -> Iterator[tuple[int, pa.RecordBatch]]:
    # numpy sorts narrow integers by radix.
    ranges = target.ranges_of(numbers).astype(np.min_scalar_type(len(target.slots)))
    rows = take(numbered(block.select(target.folder.columns), numbers), np.argsort(ranges, kind="stable"))
    ends = np.cumsum(np.bincount(ranges, minlength=len(target.slots))).tolist()
    for slot, (start, end) in zip(target.slots, pairwise([0, *ends]), strict=True):
        if end > start:
            yield slot, rows.slice(start, end - start)
