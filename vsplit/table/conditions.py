"""Measures the waiting changes against `hold_back`.

A location can compare what it is sent with what it has, so many corrections must not cover for a few new rows. The
conditions therefore hold for the rows added and for the rows removed, in each of these views: whole rows, keys, and
each location's own columns. The rows removed must also narrow no earlier publication's window.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vsplit import progress
from vsplit.config import Config
from vsplit.config.origins import did_you_mean
from vsplit.config.renaming import Renames
from vsplit.engine.budget import Budget
from vsplit.engine.netting import TOLERANCE, WEIGHT, net, totals
from vsplit.errors import IntegrityError, UsageError
from vsplit.format.manifest import Contents, StoredTable, Waiting
from vsplit.format.sections import todays_schema
from vsplit.format.stored_types import is_text
from vsplit.table import stalling, units, windows
from vsplit.table.differences import Views, changed_rows
from vsplit.table.evolving import published_as
from vsplit.table.table import Table
from vsplit.table.views import KEY, group_sizes, in_group, narrower_views, uneven_columns
from vsplit.wording import counted
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.scratch import Spool

_ROW = "row"


@dataclass(frozen=True)
class Expired:
    """Days whose published rows are all deleted, and may leave the locations alone."""

    view: str
    days: frozenset[int]
    rows: int
    departure: list[str]


@dataclass
class Measure:
    rows: int = 0  # This many rows differ from the published ones.
    short: list[str] = field(default_factory=list)
    never: list[str] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)  # They tell how much of each unmet condition is met.
    departure: list[str] = field(default_factory=list)  # Each sentence names a window that cannot be judged.
    removed: int = 0  # This many published rows were deleted or corrected.
    new: int = 0  # This many rows were added, less those that are known to be corrections.
    uneven: list[str] = field(default_factory=list)  # These clear columns split the new rows into groups, by pattern.
    ready: dict[int, int] = field(default_factory=dict)  # It has the size of each group that meets the conditions.
    expired: Expired | None = None
    # For each `spread` column, it counts the new rows' values, and those rows.
    values: dict[str, tuple[int, int]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Shortfall:
    pattern: int
    condition: str
    share: float
    identity: tuple[object, ...]  # Most views see the same rows, and so have the same shortfalls.
    message: str


def spread_of(config: Config, columns: Iterable[str], *, strict: bool = False) -> dict[str, int]:
    """Bind `spread` to stored columns. Unless `strict`, a name that matches none stays, and stands for nulls."""
    renames, columns, spread = Renames(config.renamed), list(columns), {}
    for name, count in config.hold_back.spread.items() if config.hold_back else ():
        if len(matches := renames.match(name, columns)) != 1 and strict:
            raise UsageError(
                f"{config._origins.of(('hold_back', 'spread', name))}: the table stores no single column {name!r}."
                f"{did_you_mean(name, columns) or ' Correct the name, or encrypt the column if it is dropped.'}"
            )
        spread[matches[0] if matches else name] = count
    return spread


def measure(table: Table, budget: Budget) -> Measure:
    """Compare the present table, which must have waiting changes, with the published one."""
    assert table.waiting
    try:
        return _Comparison(table, budget).measure()
    except (IntegrityError, StoreError, BadAddress) as error:
        # A replace may go on over damaged parts, and may leave a lost location behind.
        has_left = any(each not in table.dataset.locations.values() for each in table.dataset.locations_in_use)
        if not table.waiting.replaces or not (has_left or isinstance(error, IntegrityError)):
            raise
        return Measure(
            table.contents.rows,
            ["the published rows cannot be read, so what has changed is unknown."],
            [f"{error} Until then the changes wait, unless `vsplit publish` replaces the published rows with them."],
        )


class Measuring:
    """A `review` for a `Rewrite`, which notes in the manifest what is waiting, and why."""

    def __init__(self, table: Table, budget: Budget, never: Iterable[str] = (), *, published: bool = False) -> None:
        self._published = published
        self.found, self._table, self._budget, self._never = Measure(), table, budget, list(never)

    def __call__(self, contents: Contents, waiting: Waiting | None) -> tuple[Contents, Waiting | None]:
        if not waiting:
            return contents, None
        found = self.found = measure(self._table.after(StoredTable(contents=contents, waiting=waiting)), self._budget)
        found.never += [each for each in self._never if found.short and each not in found.never]
        if not self._published:
            units.warn_if_too_fine(self._table, todays_schema(waiting.contents), found.values)
        progress = stalling.progress_of(self._table, found.shares, published=self._published)
        notes = {"short": tuple(found.short), "never": tuple(found.never), "progress": progress}
        return contents, waiting.but(rows=found.rows, **notes)


class _Comparison:
    def __init__(self, table: Table, budget: Budget) -> None:
        self._table, self._budget, self._memory, self._open = table, budget, budget.total // 8, ExitStack()
        self._least = table.config.hold_back.rows if table.config.hold_back else 1
        self._spread = spread_of(table.config, table.schema.names)
        self._days = windows.day_views(self._spread)
        self._windows: dict[str, windows.Windows] = {}
        self._result, self._reported = Measure(), set[tuple[object, ...]]()

    def measure(self) -> Measure:
        table, result, narrower = self._table, self._result, narrower_views(self._table, self._spread)
        result.uneven = uneven_columns(table)
        views = Views({_ROW: table.schema.names, **narrower}, self._days, result.uneven)
        with self._open, progress.step("Comparing"):
            changed = self._changed(views, is_netted=bool(narrower))
            added, result.removed = self._check(changed, "rows added", "rows removed")
            result.rows = max(added, result.removed)
            result.new, result.departure = added, list(self._unjudged(changed))
            if not result.removed:
                self._find_ready(changed)
                self._count_values(changed)
            elif not added:
                self._find_expired(changed)
            for index, name in enumerate(narrower if added and result.removed else ()):
                # Rows that differ in a day are told apart first, so that each day keeps the rows that are its own.
                by_day = self._kept(net(changed, [name, *self._days], self._memory))
                alone = self._kept(net(by_day, [name], self._memory))
                if name == KEY:
                    result.rows = added + self._check(alone, "rows with new keys", "rows deleted")[1]
                    self._find_ready(alone)
                else:
                    for each in (by_day, alone):
                        self._check(each, f"rows added, {name}", f"rows removed, {name}")
                if not index:  # The first view leaves corrections out.
                    self._find_expired(alone)
                    self._count_values(alone)
                by_day.close()
                alone.close()
        return result

    def _changed(self, views: Views, *, is_netted: bool) -> Spool:
        """Read the changes, and count the published rows by day if any of them could have been removed."""
        table, published = self._table, windows.Removals(())
        assert table.waiting
        rows = changed_rows(table, views, self._budget.halved())
        if table.waiting.replaces:
            published = windows.Removals(self._days)
            rows = map(published.count, rows)
        elif table.waiting.removed or table.config.primary_key:
            batches = [batch for batch in table.contents.batches if not batch.is_waiting]
            published = windows.published_days(table, batches, self._days, self._budget)
        changed = self._kept(net(rows, [_ROW], 2 * self._memory) if is_netted else rows)
        records = published_as(table).contents.windows
        texts = {field.name for field in table.schema.stored if is_text(field.type)}
        for view, days in published.items():
            order = () if (column := self._days[view]) in texts else published.in_order(view)
            self._windows[view] = windows.Windows(records.get(column), days, order)
        return changed

    def _find_ready(self, rows: Spool) -> None:
        """`rows` has no corrections."""
        sizes, short = group_sizes(rows, 1), {each.pattern for each in self._shortfalls(rows, 1, "")}
        self._result.new = round(sum(sizes.values()))
        self._result.ready = {pattern: round(size) for pattern, size in sizes.items() if pattern not in short}

    def _count_values(self, rows: Spool) -> None:
        """`rows` has no corrections."""
        size = sum(group_sizes(rows, 1).values())
        for view, column in self._days.items():
            added = (batch.filter(pa.array(batch[WEIGHT].to_numpy() > 0)) for batch in rows)
            self._result.values[column] = sum(map(len, totals(added, [view], self._memory))), round(size)

    def _find_expired(self, rows: Spool) -> None:
        """If every published row is deleted, the locations keep them until the rows that replace them are due."""
        self._note("rows deleted", self._narrowings(rows, "rows deleted", are_deleted=True))
        for view, deleted in windows.Removals(self._windows, rows).items():
            if not (days := self._windows[view].expired(deleted, self._spread[self._days[view]])):
                continue
            wanted = np.array(list(days), np.uint64)
            own = self._kept(each.filter(pa.array(np.isin(windows.days_in(each, view), wanted))) for each in rows)
            count = round(sum(group_sizes(own, -1).values()))
            if count < self._table.published.contents.rows and not any(self._shortfalls(own, -1, "")):
                departure = [*self._unjudged(own), *self._narrowed_anyway(own)]
                self._result.expired = Expired(view, days, count, departure)
                return

    def _splits(self, rows: Spool, *, are_deleted: bool = False) -> Iterator[tuple[str, windows.Split]]:
        for view, removed in windows.Removals(self._windows, rows).items():
            column = self._days[view]
            splits = self._windows[view].splits(removed, self._spread[column], are_deleted=are_deleted)
            yield from ((column, split) for split in splits)

    def _unjudged(self, rows: Spool) -> Iterator[str]:
        """Name each column for which the record of windows cannot tell what removing `rows` shows."""
        unknown = [column for column, split in self._splits(rows) if not split.window and not split.narrowed]
        for view, column in self._days.items() if group_sizes(rows, -1) else ():
            if view not in self._windows or column in unknown:
                why = "they came before `hold_back` named it, or before its type changed"
                yield (
                    f"This publication removes rows whose window of {self._table.qualified(column)} is not on record: "
                    f"{why if column in unknown else f'it has over {windows.MOST_DAYS:,} values'}. When a row came and "
                    "when it left may together narrow its value further than `spread` allows."
                )

    def _narrowed_anyway(self, rows: Spool) -> Iterator[str]:
        counts = Counter[str]()
        for column, split in self._splits(rows):
            counts[column] += round(split.narrowed)
        for column, count in (+counts).items():
            yield (
                f"This publication removes values of {self._table.qualified(column)} whose rows came with several "
                f"earlier ones. For about {counted(count, 'row')}, both times together narrow the value further than "
                "`spread` allows. To avoid that, load all rows of a value in one run."
            )

    def _kept(self, batches: Iterable[pa.RecordBatch]) -> Spool:
        spool = self._open.enter_context(closing(Spool(self._memory // 2)))
        for batch in batches:
            spool.add(batch)
        return spool

    def _check(self, rows: Spool, added: str, removed: str) -> tuple[int, int]:
        """Note each condition that is not met, and return the numbers of rows added and removed."""
        self._note(added, self._shortfalls(rows, 1, added))
        self._note(removed, (*self._shortfalls(rows, -1, removed), *self._narrowings(rows, removed)))
        one, other = (round(sum(group_sizes(rows, sign).values())) for sign in (1, -1))
        return one, other

    def _note(self, what: str, shortfalls: Iterable[_Shortfall]) -> None:
        for each in shortfalls:
            self._result.shares[f"{what}: {each.condition} {each.pattern}"] = each.share
            if each.identity not in self._reported:
                self._reported.add(each.identity)
                self._result.short.append(each.message)

    def _narrowings(self, rows: Spool, what: str, *, are_deleted: bool = False) -> Iterator[_Shortfall]:
        for column, split in (each for each in self._splits(rows, are_deleted=are_deleted) if each[1].narrowed):
            message = (
                f"{what}: {round(split.removed):,} of the {round(split.rows):,} that came with one publication, which "
                f"would narrow their {self._table.qualified(column)} further than `spread` allows."
            )
            share, identity = split.removed / split.rows, (column, split.window)
            yield _Shortfall(split.window, f"window of {column}", share, identity, message)

    def _shortfalls(self, rows: Spool, sign: int, what: str) -> Iterator[_Shortfall]:
        sizes = group_sizes(rows, sign)
        for pattern, size in sizes.items():
            count, own = round(size), what
            if len(sizes) > 1:
                own = f"{what} that {' or '.join(self._result.uneven)} sets apart"
            if count < self._least:
                self._note_split(sizes)
                message = f"{own}: {count:,}, and `rows` is {self._least:,}."
                yield _Shortfall(pattern, "rows", count / self._least, (sign, count), message)
            for view, column in self._days.items():
                group = (in_group(batch, sign, pattern) for batch in rows)
                top = max(np.abs(each).max() for each in totals(group, [view], self._memory))
                if top * self._spread[column] > size + TOLERANCE * self._spread[column]:
                    self._note_split(sizes)
                    message = (
                        f"{own}: one value of {self._table.qualified(column)} covers {round(top):,} of "
                        f"{counted(count, 'row')}, and `spread` allows 1 in {self._spread[column]:,}."
                    )
                    share, identity = float(size / top / self._spread[column]), (sign, count, column, round(top))
                    yield _Shortfall(pattern, f"spread of {column}", share, identity, message)

    def _note_split(self, sizes: Counter[int]) -> None:
        message = (
            f"The column(s) {', '.join(self._result.uneven)} came or went while rows were waiting, which sets the "
            "earlier rows apart. If those are too few, they will never meet `hold_back`, and only "
            f"`{stalling.publish_command(self._table)}` sends them."
        )
        if len(sizes) > 1 and message not in self._result.never:
            self._result.never.append(message)
