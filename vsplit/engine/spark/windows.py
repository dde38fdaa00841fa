"""The second half of a read, on the executors: puts the copies of consecutive rows side by side. It needs no key."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vsplit.engine.arrays import bounded, concat, replaced, with_usual_indices
from vsplit.engine.damage import cause_of_gap, damaged
from vsplit.engine.masks import Flags, RowMask, without
from vsplit.engine.sorter import numbers_of
from vsplit.engine.spark.blocks import unpack
from vsplit.engine.stored import Upgrade, without_columns
from vsplit.errors import IntegrityError
from vsplit_connectors.errors import BadAddress, StoreError


@dataclass(frozen=True)
class Window:
    """Consecutive rows of one batch, which one task puts in order."""

    number: int
    task: int
    start: int
    rows: int


@dataclass(frozen=True)
class Arrival:
    """A block of one copy's rows with their positions, or the reason why a part gives none."""

    window: int
    copy: int
    content: bytes | Exception


@dataclass(frozen=True)
class BatchWindows:
    name: str
    windows: Sequence[Window]
    copies: Mapping[str, Sequence[int]]  # Each column is taken from the first of these copies that has the cell.
    upgrade: Upgrade
    removed: Mapping[int, RowMask]  # It has a mask for each window that loses rows.
    faults: Mapping[int, Exception]  # These copies were not tried, since their stores are down.


@dataclass(frozen=True)
class Assembly:
    """What every task that puts rows in order is sent."""

    batches: Sequence[BatchWindows]
    columns: Sequence[str]
    size: int  # A piece has at most this many bytes.

    def rows(self, task: int, shares: Iterable[tuple[int, Arrival]]) -> Iterator[pa.RecordBatch]:
        pieces, faults = defaultdict[tuple[int, int], list[pa.RecordBatch]](list), dict[int, Exception]()
        for _, arrival in shares:
            if isinstance(arrival.content, bytes):
                pieces[arrival.window, arrival.copy].append(unpack(arrival.content))
            else:
                faults[arrival.copy] = arrival.content
        for batch in self.batches:
            for window in (window for window in batch.windows if window.task == task):
                used = {copy for copies in batch.copies.values() for copy in copies}
                own = {copy: concat(found) for copy in used if (found := pieces.pop((window.number, copy), None))}
                stream = without_columns(window.rows)
                if batch.copies:
                    stream = bounded(_side_by_side(batch, window, own, {**batch.faults, **faults}), self.size)
                del own
                done, removed = 0, batch.removed.get(window.number)
                for rows in batch.upgrade.apply(stream, window.start):
                    kept = without(rows, removed.flags(done, len(rows))) if removed else rows
                    done += len(rows)
                    if len(kept):
                        yield kept.select(self.columns)

    def gaps(self, task: int, shares: Iterable[tuple[int, Arrival]]) -> Iterator[Exception]:
        """Yield the fault that leaves a cell with no copy, if any. Some callers go on over it, and need its type."""
        try:
            for _ in self.rows(task, shares):
                pass
        except (IntegrityError, StoreError, BadAddress) as fault:
            yield fault


def _side_by_side(
    batch: BatchWindows, window: Window, found: Mapping[int, pa.RecordBatch], faults: Mapping[int, Exception]
) -> pa.RecordBatch:
    ordered = {copy: _in_order(rows, window, batch.name) for copy, rows in found.items()}
    arrays = []
    for name, copies in batch.copies.items():
        values, gaps = None, np.ones(window.rows, np.bool_)
        for rows, present in (ordered[copy] for copy in copies if copy in ordered):
            if values is None:
                values = rows[name]
            elif (fills := gaps & present).any():
                values = replaced(values, fills, rows[name])
            gaps &= ~present
        if gaps.any():
            raise cause_of_gap((faults[copy] for copy in copies if copy in faults), batch.name)
        arrays.append(with_usual_indices(values))
    return pa.RecordBatch.from_arrays(arrays, list(batch.copies))


def _in_order(rows: pa.RecordBatch, window: Window, batch: str) -> tuple[pa.RecordBatch, Flags]:
    """Return one copy's rows by position, with nulls in its gaps, and which rows it has."""
    order = np.full(window.rows, -1)
    order[numbers_of(rows).view(np.int64) - window.start] = np.arange(len(rows))
    present = order >= 0
    if np.count_nonzero(present) != len(rows):  # A record is repeated.
        raise damaged(f"the batch {batch}")
    return rows.take(pa.array(order, mask=None if present.all() else ~present)), present
