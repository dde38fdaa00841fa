"""Remembers which days came with which publication, and tells when a removal would narrow such a window.

A location knows the publication that a row came with, and the one that it left with. So a removal splits each earlier
window in two, the rows that go and those that stay, and both parts must meet `spread`. A day stands here for any value
of a `spread` column. The record goes by days, so it holds however the batches are rewritten.
"""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.digests import Digests, combined
from vsplit.engine.netting import WEIGHT
from vsplit.errors import IntegrityError
from vsplit.format.manifest import BatchRecord, Contents
from vsplit.table.differences import Views, digested
from vsplit.table.table import Table
from vsplit_connectors.errors import BadAddress, StoreError

Days = dict[int, float]  # It has the number of rows for each day's hash.

MOST_DAYS = 20_000  # A column with more values has no record. Nor has one with more pairs of window and day.

_NOTHING = 1e-3  # A smaller share of a row is an error of rounding.
_SURPRISE = 7  # Rows that are removed at random look uneven about once in e to this power.


def day_views(columns: Iterable[str]) -> dict[str, str]:
    return {f"day {index}": column for index, column in enumerate(columns)}


def days_in(rows: pa.RecordBatch, view: str) -> Digests:
    return _hashes(rows[view].to_numpy())


def _hashes(digests: Digests) -> Digests:
    return combined([digests], len(digests)) >> np.uint64(32)


class Removals(dict[str, Days]):
    """Counts the rows of negative weight by day, in each view. A view with too many days is dropped."""

    def __init__(self, views: Iterable[str], batches: Iterable[pa.RecordBatch] = ()) -> None:
        super().__init__({view: {} for view in views})
        self._digests: dict[str, dict[int, int]] = {view: {} for view in self}
        for rows in batches if self else ():
            self.count(rows)

    def count(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        weights = -rows[WEIGHT].to_numpy()
        for view, days in list(self.items()) if (weights > 0).any() else ():
            coded = pa.array(rows[view].to_numpy()[weights > 0]).dictionary_encode()
            sums, digests = (
                np.bincount(coded.indices, weights[weights > 0]),
                coded.dictionary[: 2 * MOST_DAYS].to_numpy(),
            )
            for day, digest, count in zip(_hashes(digests).tolist(), digests.tolist(), sums.tolist(), strict=False):
                days[day], self._digests[view][day] = days.get(day, 0) + count, digest
            if len(days) > MOST_DAYS:
                del self[view]
        return rows

    def in_order(self, view: str) -> list[int]:
        """Return the days from the first to the last. Those of a text column come in no order."""
        return sorted(self[view], key=self._digests[view].__getitem__)


def published_days(table: Table, batches: Sequence[BatchRecord], views: Mapping[str, str], budget: Budget) -> Removals:
    """Count all rows of `batches` by day, even those whose removal is waiting."""
    whole = [batch.but(removed=None) for batch in batches]
    return Removals(views, digested(table, whole, Views({}, views), -1, table, table, budget.halved()) if views else ())


@dataclass(frozen=True)
class Split:
    """A window that loses some of its days more than others."""

    window: int  # It is 0 for the rows that the record lacks, which may have come at several times.
    rows: float
    removed: float
    narrowed: float  # This many rows are then in a part that does not meet `spread`.


class Windows:
    """The published rows of one column, by window and day."""

    def __init__(self, record: bytes | None, published: Days, order: Sequence[int] = ()) -> None:
        """The record is fitted to the rows that are `published` now, since an erasure does not update it.

        `order` has all published days from the first to the last, if that is known.
        """
        self._order = order
        self._published, triples = published, np.frombuffer(zlib.decompress(record) if record else b"", "<f8")
        recorded, totals = dict[float, Days](), dict[int, float]()
        for window, day, count in triples.reshape(-1, 3).tolist():
            recorded.setdefault(window, {})[int(day)] = count
            totals[int(day)] = totals.get(int(day), 0) + count
        kept = {day: min(1, published.get(day, 0) / total) for day, total in totals.items()}
        unknown = {day: count - totals.get(day, 0) for day, count in published.items()}
        fitted = ({day: count * kept[day] for day, count in days.items()} for days in recorded.values())
        self._windows = list(map(_positive, (unknown, *fitted)))

    def splits(
        self, removed: Days, spread: float, *, are_deleted: bool = False, newest_first: bool = False
    ) -> Iterator[Split]:
        """If a day came with several windows, each is taken to lose the same share of it, or the `newest_first`.

        Without an order, days of one row that are deleted may be the oldest, and so are taken to be.
        """
        (stretches, edges), left = self._stretches(removed), dict(removed)
        for index in (0, *range(len(self._windows) - 1, 0, -1)):
            days = self._windows[index]
            had = np.array(list(days.values()))
            if newest_first:
                goes = np.clip([left.get(day, 0) for day in days], 0, had)
                left |= {day: left.get(day, 0) - count for day, count in days.items()}
            else:
                goes = had * np.array([min(1, removed.get(day, 0) / self._published[day]) for day in days])
            if min(goes.sum(), (had - goes).sum()) <= _NOTHING:
                continue
            losing = {day for day, count in zip(days, goes, strict=True) if count > _NOTHING}
            if losing & stretches or losing <= edges or _is_uneven(had, goes, are_deleted and not self._order):
                parts = (part for part in (goes, had - goes) if part.max() * spread > part.sum() + _NOTHING)
                yield Split(index, float(had.sum()), float(goes.sum()), float(sum(part.sum() for part in parts)))

    def _stretches(self, removed: Days) -> tuple[set[int], set[int]]:
        """Return the days that go entirely and one after another, beyond chance, and the days just beside those.

        A window's share of such a stretch may be a single row, which on its own would pass for a correction.
        """
        had = np.array([self._published[day] for day in self._order])
        goes = np.minimum(had, [removed.get(day, 0) for day in self._order])
        rows, going, stretches, edges = had.sum(), goes.sum(), set[int](), set[int]()
        bounds = np.flatnonzero(np.diff(had - goes < _NOTHING, prepend=False, append=False))
        for first, end in bounds.reshape(-1, 2).tolist():
            count, wider = goes[first:end].sum(), slice(max(0, first - 1), end + 1)
            surprise = _log_of_draws(rows, count) - _log_of_draws(going, count)
            if surprise > _SURPRISE + math.log(len(had)) or (end - first > 1 and goes[wider].sum() > going - _NOTHING):
                stretches.update(self._order[first:end])
                edges.update(self._order[wider])
        return stretches, edges

    def expired(self, deleted: Days, spread: int) -> frozenset[int]:
        """Return the days whose rows are all `deleted`, and that do not narrow the window that brought most of them."""
        gone = {day: count for day, count in self._published.items() if deleted.get(day, 0) > count - _NOTHING}
        narrowed = {split.window for split in self.splits(gone, spread, are_deleted=True) if split.narrowed}
        most: dict[int, tuple[float, int]] = {}
        for index, days in enumerate(self._windows):
            most |= {day: (count, index) for day, count in days.items() if count > most.get(day, (0, 0))[0]}
        return frozenset(day for day in gone if most[day][1] not in narrowed)

    def record_after(self, published: Days) -> bytes | None:
        """Add a window with the rows that each day has gained. A corrected row thus stays in its first window."""
        new = {day: count - self._published.get(day, 0) for day, count in published.items()}
        kept = {day: min(1, published.get(day, 0) / count) for day, count in self._published.items()}
        windows = [*({day: count * kept[day] for day, count in days.items()} for days in self._windows[1:]), new]
        triples = [(index, *item) for index, days in enumerate(map(_positive, windows)) for item in days.items()]
        return zlib.compress(np.array(triples, "<f8").tobytes()) if 0 < len(triples) <= MOST_DAYS else None


def with_windows(older: Table, contents: Contents, columns: Iterable[str], budget: Budget) -> Contents:
    """Record a publication from `older` to `contents`, which has the same names, and whose batches are uploaded."""
    views, newer, records = day_views(columns), older.but(contents), older.contents.windows
    try:
        before, after = (published_days(each, each.contents.batches, views, budget) for each in (older, newer))
    except (IntegrityError, StoreError, BadAddress):  # Damage to earlier batches need not stop a publication.
        return contents.but(windows={column: records[column] for column in views.values() if column in records})
    windows = {
        column: Windows(records.get(column), before[view]).record_after(after[view])
        for view, column in views.items()
        if view in before and view in after
    }
    return contents.but(windows={column: record for column, record in windows.items() if record})


def _positive(days: Days) -> Days:
    return {day: count for day, count in days.items() if count > _NOTHING}


def _log_of_draws(rows: float, drawn: float) -> float:
    """Return the logarithm of the number of ways to draw some of the rows, one by one."""
    return math.lgamma(rows + 1) - math.lgamma(rows - drawn + 1)


def _is_uneven(had: np.ndarray, goes: np.ndarray, however_few: bool) -> bool:
    """Tell whether going depends on the day, by a G-test. Scattered corrections do not, and so tell no day."""
    seen = np.array([goes, had - goes])
    if (seen.min(axis=0) < _NOTHING).all() and (however_few or (seen.max(axis=1) > 1 + _NOTHING).all()):
        return True  # Each day goes or stays as a whole, which the test would miss if days have few rows.
    expected = np.outer(seen.sum(axis=1), had) / had.sum()
    statistic = 2 * (seen[seen > 0] * np.log(seen[seen > 0] / expected[seen > 0])).sum()
    return bool(statistic > len(had) + 2 * math.sqrt(len(had) * _SURPRISE) + 2 * _SURPRISE)
