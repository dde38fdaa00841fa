"""Compares a source's rows with the table's, by primary key and within the memory budget.

Matching the keys gives pairs of a source row and a stored row. Sorted by the stored row, the pairs pick those rows out
of one pass over the batches that hold any. Sorted by the source row, those then meet the rows that would replace them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit import progress
from vsplit.engine.arrays import side_by_side
from vsplit.engine.budget import Budget
from vsplit.engine.intake import Intake
from vsplit.engine.keys import KeyMatcher
from vsplit.engine.masks import Flags, RowMask, without, without_rows
from vsplit.engine.orders import NumberOrder
from vsplit.engine.sorter import Cursor, Sorted, Sorter, numbered, numbers_of
from vsplit.format.cells import row_bytes
from vsplit.format.manifest import BatchRecord
from vsplit.table.reading import read_table, stored_rows
from vsplit.table.table import Table
from vsplit_connectors.runtime.scratch import Spool

Read = Callable[[Table, Sequence[BatchRecord], Budget], Iterator[pa.RecordBatch]]

_FLAG, _OTHER = "_vsplit_flag", "_vsplit_other"


@dataclass
class Tally:
    inserted: int = 0
    updated: int = 0
    deleted: int = 0
    unchanged: int = 0


def add_stored_keys(matcher: KeyMatcher, table: Table, budget: Budget) -> None:
    with progress.step("Matching", table.contents.rows) as advance:
        position = 0
        for rows in read_table(table, matcher.columns, budget):
            matcher.add_stored(rows, position)
            position += len(rows)
            advance(len(rows))


def _all_columns(table: Table, batches: Sequence[BatchRecord], budget: Budget) -> Iterator[pa.RecordBatch]:
    return table.dataset.engine.map(stored_rows(table, table.schema.names, batches), lambda rows: rows, budget)


class Merge:
    def __init__(self, intake: Intake, key: Sequence[str], budget: Budget, read: Read = _all_columns) -> None:
        self._read, self.tally = read, Tally()
        self.removed: dict[str, RowMask] = {}  # It has each batch that loses a row.
        self.first_changes: dict[str, int] = {}  # It has the first source row that changes each column.
        self._intake, self._budget, self._open, self._rows = intake, budget, ExitStack(), 0
        self._matcher = self._open.enter_context(closing(KeyMatcher(key, budget.total // 4)))
        self._source = self._open.enter_context(closing(Spool(budget.total // 4)))

    def take_in(self, batches: Iterable[tuple[pa.RecordBatch, Flags]]) -> None:
        with progress.step("Reading") as advance:
            for rows, flags in batches:
                self._matcher.add_input(rows, self._rows)
                self._source.add(rows.append_column(_FLAG, pa.array(flags)))
                self._rows += len(rows)
                advance(len(rows))

    def changed_rows(self, table: Table | None) -> Iterator[pa.RecordBatch]:
        """Yield the rows that are new or changed. `table` must be read in the intake's types."""
        batches = table.contents.batches if table and self._rows else ()
        firsts = list(accumulate((batch.live_rows for batch in batches), initial=0))
        stored, removed, first = Cursor(self._stored_rows(table, batches, firsts)), RowMask(firsts[-1]), 0
        for batch in self._source.drain():
            rows, flags = batch.drop_columns(_FLAG), batch[_FLAG].to_numpy(zero_copy_only=False)
            if (old := stored.below(first + len(rows))) is None:
                self.tally.inserted += int((~flags).sum())
                yield without(rows, flags)
            else:
                yield self._compared(rows, flags, first, old, removed)
            first += len(rows)
        masks = (
            (batch.name, removed.slice(start, batch.live_rows)) for batch, start in zip(batches, firsts, strict=False)
        )
        self.removed = {name: mask for name, mask in masks if mask.count}

    def close(self) -> None:
        self._open.close()

    def _stored_rows(self, table: Table | None, batches: Sequence[BatchRecord], firsts: Sequence[int]) -> Sorter:
        """Return the stored rows that have a key of the source, each with its position, by that source row's number."""
        by_position, by_source_row, hit = self._sorter(firsts[-1]), self._sorter(self._rows), RowMask(firsts[-1])
        if table and batches:
            add_stored_keys(self._matcher, table, self._budget.halved())
        for rows, positions in self._matcher.matches():
            by_position.add_or_spill(numbered(pa.record_batch([rows], [_OTHER]), positions.astype(np.uint64)))
            hit.add(positions)
        if table:
            # Under `hold_back`, a location must not learn from what is read which batches tonight's keys are in.
            own = [
                batch for batch in without_rows(batches, hit.inverted()) if batch.live_rows or table.config.hold_back
            ]
            streams = [self._read(table, own, self._budget.halved()), map(Sorted.gather, by_position.sorted())]
            for stored, pairs in side_by_side(streams, 1):
                found = stored.append_column(_OTHER, pairs[1])
                by_source_row.add_or_spill(numbered(found, pairs[0].to_numpy().astype(np.uint64)))
        return by_source_row

    def _compared(
        self, rows: pa.RecordBatch, flags: Flags, first: int, old: pa.RecordBatch, removed: RowMask
    ) -> pa.RecordBatch:
        """Return those of `rows` that are to be stored, and mark the `old` rows that they remove."""
        at, names = numbers_of(old).astype(np.int64) - first, self._intake.names
        matches = np.bincount(at, minlength=len(rows))
        changed = (matches > 1)[at]  # A table from before `primary_key` may have a key twice. Both rows are replaced.
        for name, values in zip(old.schema.names[:-2], old.columns, strict=False):
            if name in names and (differs := _differs(rows[name].take(at), values) & ~flags[at]).any():
                self.first_changes.setdefault(name, first + int(at[differs.argmax()]))
                changed |= differs
        self._intake.counts.histograms.count(old, self._intake.watched, -1)
        removed.add(old[_OTHER].to_numpy().astype(np.int64)[changed | flags[at]])
        unchanged = np.zeros(len(rows), np.bool_)
        unchanged[at[~changed & ~flags[at]]] = True
        updated = int(((matches > 0) & ~unchanged & ~flags).sum())
        self.tally.inserted += int(((matches == 0) & ~flags).sum())
        self.tally.updated += updated
        self.tally.deleted += int((changed | flags[at]).sum()) - updated
        self.tally.unchanged += int(unchanged.sum())
        former = pa.array(np.cumsum(matches) - 1, mask=matches == 0)
        arrays = [rows[name] if name in names else old[name].take(former) for name in rows.schema.names]
        return self._intake.schema.to_stored(without(pa.record_batch(arrays, rows.schema.names), flags | unchanged))

    def _sorter(self, limit: int) -> Sorter:
        return self._open.enter_context(closing(Sorter(NumberOrder(limit), self._budget.total // 8)))


def _differs(one: pa.Array, other: pa.Array) -> Flags:
    differs: Flags = pc.not_equal(row_bytes([one]), row_bytes([other])).to_numpy(zero_copy_only=False)
    return differs
