"""Takes lost cells from a batch's source.

The batch says which rows there are, so a row that was erased or replaced is passed over. The columns that survive
tell which of the source's rows those are, and the batch's checksum, or else its ID's fingerprint, proves the values.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from vsplit import progress
from vsplit.config.renaming import Renames
from vsplit.config.source import source_for
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.digests import Digests, combined, digests_of
from vsplit.engine.fallback import Patch
from vsplit.engine.local.inputs import LocalInput
from vsplit.engine.masks import Flags, without
from vsplit.engine.orders import Indices
from vsplit.engine.sorter import NUMBER
from vsplit.errors import UsageError, about
from vsplit.format.sections import serialized
from vsplit.table.appending import reread, rows_if_same
from vsplit.table.columns import table_names
from vsplit.table.evolving import published_as, with_todays_names
from vsplit.table.table import Table
from vsplit.verbs.repair.alignment import earliest, latest
from vsplit.verbs.repair.losses import LostCells
from vsplit.verbs.repair.survey import StoredBatch
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.warnings import warn

_OTHER_ROWS = "it lacks some of the batch's rows, or has them in another order or with other values"
_OTHER_VALUES = "its values for the lost cells are not those that were stored"


def fill_from_sources(
    lost: Sequence[LostCells], frames: Mapping[str, object], batch_id: str | None, budget: Budget, stack: ExitStack
) -> list[str]:
    """Give each batch that a source fits a patch, and return their names. `frames` has the tables with a source."""
    if not lost or not frames:
        return []
    chosen = [each for each in lost if each.stored.table.key in frames]
    if batch_id is not None:
        # A compaction or a publication has made the ID's rows part of a batch that has no ID.
        known = [
            each for each in chosen if not each.stored.record.id and batch_id in each.stored.table.contents.appended
        ]
        chosen = [each for each in chosen if each.stored.record.id == batch_id] or known
    if not chosen:
        which = "the table(s) of this source" if batch_id is None else f"a batch {batch_id!r}"
        raise UsageError(f"no cell is lost in {which}. `vsplit repair --dry-run` lists the batches that need a source.")
    filled, reasons = [], []
    for key in dict.fromkeys(each.stored.table.key for each in chosen):
        own = [each for each in chosen if each.stored.table.key == key]
        source = _Source(with_todays_names(own[0].stored.table), frames[key], budget.share(0.25), stack)
        for each in own:
            with about(key):
                reason = source.misfit(each)
            record = each.stored.record
            reasons += [f"  {repr(record.id) if record.id else record.name}: {reason}"] if reason else []
            filled += [] if reason else [record.name]
    if not filled:
        advice = "Give the rows as they were loaded, in their order, and all of a batch's at once. Nothing was changed."
        raise UsageError("\n".join(["the source fits no batch that has lost cells:", *reasons[:20], advice]))
    return filled


@dataclass
class _Rows:
    """The source's rows in one batch's schema, with the columns named by position."""

    spool: Spool
    given: list[int]  # The source has these columns.
    fits: bool  # Every value could be read in that schema.
    _digests: dict[tuple[int, ...], Digests] = field(default_factory=dict)

    def digests(self, columns: Sequence[int]) -> Digests:
        if (key := tuple(columns)) not in self._digests:
            self._digests = {key: _digests_of(rows.select(columns) for rows in self.spool)}
        return self._digests[key]

    def picked(self, positions: Indices, doubtful: Flags, names: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Yield the rows at `positions`, with a gap in place of each doubtful one."""
        first = 0
        for rows in self.spool:
            start, end = np.searchsorted(positions, [first, first + len(rows)])
            if start < end:
                indices = pa.array(positions[start:end] - first, mask=doubtful[start:end])
                yield pa.RecordBatch.from_arrays([*rows.take(indices).columns, indices], [*names, NUMBER])
            first += len(rows)


class _Source:
    def __init__(self, table: Table, data: object, budget: Budget, stack: ExitStack) -> None:
        self._table, self._data, self._budget, self._stack = table, data, budget, stack
        self._by_schema: dict[bytes, _Rows] = {}

    def misfit(self, lost: LostCells) -> str | None:
        """Give the batch its patch, or return why this source does not fit it."""
        stored, record, names = lost.stored, lost.stored.record, lost.stored.schema.names
        rows, patches = self._rows_for(stored), stored.table.dataset.fallback.patches
        if not rows.fits:
            return _OTHER_ROWS
        whole = [index for index in rows.given if names[index] not in lost.masks]
        own = np.zeros(record.rows, np.uint64)
        own = _digests_of(stored.read([names[index] for index in whole], self._budget)) if whole else own
        first, last = earliest(own, rows.digests(whole)), latest(own, rows.digests(whole))
        if first is None or last is None:
            return _OTHER_ROWS
        doubtful = first != last
        for positions in [first, *[last] * bool(doubtful.any())] if record.checksum else ():
            patches[record.name] = Patch(names, partial(rows.picked, positions, np.zeros_like(doubtful), names))
            if self._checksum(stored) == record.checksum:
                return None
            del patches[record.name]
        if record.checksum:  # It has failed, and a fingerprint ignores order, so rows that look alike may be swapped.
            doubtful |= _are_repeated(rows.digests(whole))[first]
        if reason := self._unproved(stored, bool(whole), doubtful):
            return reason
        patches[record.name] = Patch([names[i] for i in rows.given], partial(rows.picked, first, doubtful, names))
        return None

    def _unproved(self, stored: StoredBatch, has_columns: bool, doubtful: Flags) -> str | None:
        """Return why not even the rows that can be told apart may be taken."""
        record, table = stored.record, self._table
        if doubtful.all():
            return "too few columns are left to tell its rows apart" + f", and {_OTHER_VALUES}" * bool(record.checksum)
        if record.id in table.contents.appended:
            with self._opened() as (rows, names, flag):
                return _OTHER_VALUES if rows_if_same(table, rows, names, flag, str(record.id)) is None else None
        if record.checksum:
            return _OTHER_VALUES + ", or rows that look alike are mixed up" * bool(doubtful.any())
        if not has_columns:
            return "no column and no checksum is left to check it by"
        warn(
            "unchecked",
            f"The batch {record.name} has no checksum, as release 1.0 wrote none. The source agrees with "
            "the cells that are left, but a value of the lost ones that has changed there would not show.",
        )
        return None

    def _checksum(self, stored: StoredBatch) -> bytes:
        checksum = Checksum(len(stored.schema))
        for rows in stored.read(stored.schema.names, self._budget):
            checksum.add(rows)
        return checksum.value()

    def _rows_for(self, stored: StoredBatch) -> _Rows:
        is_published = any(batch.name == stored.record.name for batch in self._table.published.contents.batches)
        today = published_as(self._table) if is_published else self._table
        then = pa.schema(map(pa.Field.with_name, stored.schema, today.schema.names))
        if (key := serialized(then)) not in self._by_schema:
            spool = self._stack.enter_context(closing(Spool(self._budget.rows >> len(self._by_schema))))
            with self._opened() as (rows, names, flag), progress.step("Reading") as advance:
                intake = reread(self._table, rows, then, names, flag)
                for piece, flags in rows.rows(intake):
                    spool.add(without(piece, flags))
                    advance(len(piece))
            given = [index for index, name in enumerate(then.names) if name in names]
            self._by_schema[key] = _Rows(spool, given, fits=not intake.counts.fingerprint)
        return self._by_schema[key]

    @contextmanager
    def _opened(self) -> Iterator[tuple[LocalInput, dict[str, str], str | None]]:
        """Yield the source, the table's name for each of its columns, and its name for the `delete_flag`."""
        config, renames = self._table.config, Renames(self._table.config.renamed)
        with closing(LocalInput(source_for(config, self._data), self._budget)) as rows:
            names = table_names(rows.columns(), renames, self._table.contents.source_columns)
            flags = renames.match(config.delete_flag, names) if config.delete_flag else []
            yield rows, names, names[flags[0]] if flags else None


def _are_repeated(digests: Digests) -> Flags:
    _, groups, counts = np.unique(digests, return_inverse=True, return_counts=True)
    return counts[groups] > 1


def _digests_of(pieces: Iterable[pa.RecordBatch]) -> Digests:
    digests = (combined(map(digests_of, rows.columns), len(rows)) for rows in pieces)
    return np.concatenate([np.zeros(0, np.uint64), *digests])
