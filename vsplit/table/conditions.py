"""Measures the waiting changes against `hold_back`.

A location can compare what it is sent with what it has, so many corrections must not cover for a few new rows. The
conditions therefore hold for the rows added and for the rows removed, in each of these views: whole rows, keys, and
each location's own columns.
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
from vsplit.table.differences import PATTERN, Views, changed_rows
from vsplit.table.evolving import published_as
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.scratch import Spool

_ROW, _KEY = "row", "key"


@dataclass
class Measure:
    rows: int = 0  # This many rows differ from the published ones.
    short: list[str] = field(default_factory=list)
    never: list[str] = field(default_factory=list)
    new_keys_are_ready: bool = False  # The rows with new keys meet the conditions on their own.
    removed: int = 0  # This many published rows were deleted or corrected.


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

    def __init__(self, table: Table, budget: Budget, never: Iterable[str] = ()) -> None:
        self.found, self._table, self._budget, self._never = Measure(), table, budget, list(never)

    def __call__(self, contents: Contents, waiting: Waiting | None) -> tuple[Contents, Waiting | None]:
        if not waiting:
            return contents, None
        found = self.found = measure(self._table.after(StoredTable(contents=contents, waiting=waiting)), self._budget)
        found.never += self._never if found.short else []
        return contents, waiting.but(rows=found.rows, short=tuple(found.short), never=tuple(found.never))


class _Comparison:
    def __init__(self, table: Table, budget: Budget) -> None:
        self._table, self._budget, self._memory, self._open = table, budget, budget.total // 8, ExitStack()
        self._least = table.config.hold_back.rows if table.config.hold_back else 1
        self._spread = spread_of(table.config, table.schema.names)
        self._days = {f"day {index}": column for index, column in enumerate(self._spread)}
        self._result, self._reported = Measure(), set[tuple[object, ...]]()

    def measure(self) -> Measure:
        table, result, narrower = self._table, self._result, self._narrower_views()
        views = Views({_ROW: table.schema.names, **narrower}, self._days, self._uneven())
        with self._open, progress.step("Comparing"):
            rows = changed_rows(table, views, self._budget.halved())
            changed = self._kept(net(rows, [_ROW], 2 * self._memory) if narrower else rows)
            added, removed = self._check(changed, "rows added", "rows removed")
            result.rows, result.removed = max(added, removed), removed
            for name in narrower if removed and added else ():
                # Rows that differ in a day are told apart first, so that each day keeps the rows that are its own.
                by_day = self._kept(net(changed, [name, *self._days], self._memory))
                alone = self._kept(net(by_day, [name], self._memory))
                if name == _KEY:
                    is_ready = not any(self._shortfalls(alone, 1, ""))
                    new, deleted = self._check(alone, "rows with new keys", "rows deleted")
                    result.rows, result.new_keys_are_ready = added + deleted, bool(new) and is_ready
                else:
                    for each in (by_day, alone):
                        self._check(each, f"rows added, {name}", f"rows removed, {name}")
                by_day.close()
                alone.close()
        return result

    def _narrower_views(self) -> dict[str, list[str]]:
        """Return the views besides the whole row. There are none if no published row can have been removed."""
        table, renames, names = self._table, Renames(self._table.config.renamed), self._table.schema.names
        assert table.waiting
        published = published_as(table)
        if not published.contents.rows or not (table.waiting.replaces or table.waiting.removed):
            return {}
        common = [column for column in names if column in published.schema.names]
        new = self._clear(column for column in names if column not in published.schema.names)
        key = [column for name in table.config.primary_key for column in renames.match(name, common)]
        has_key = key and len(key) == len(table.config.primary_key)
        views = {_KEY: key} if has_key else {"less the corrected ones": list(self._spread)}
        views |= {"apart from the new columns": common} if common != names else {}
        for fragment in published.fragments:
            own = [column for column in fragment.telling if column in common]
            views[f"as {fragment.location} sees them"] = own
            views |= {f"as {fragment.location} would see them with the new columns": own + new} if new else {}
        return views

    def _uneven(self) -> list[str]:
        assert self._table.waiting
        return self._clear(column for column in self._table.waiting.uneven if column in self._table.schema.names)

    def _clear(self, columns: Iterable[str]) -> list[str]:
        renames = Renames(self._table.config.renamed)
        return [column for column in columns if not renames.match(column, self._table.config.encrypt)]

    def _kept(self, batches: Iterable[pa.RecordBatch]) -> Spool:
        spool = self._open.enter_context(closing(Spool(self._memory // 2)))
        for batch in batches:
            spool.add(batch)
        return spool

    def _check(self, rows: Spool, added: str, removed: str) -> tuple[int, int]:
        """Note each condition that is not met, and return the numbers of rows added and removed."""
        for sign, what in ((1, added), (-1, removed)):
            for identity, message in self._shortfalls(rows, sign, what):
                if identity not in self._reported:  # Most views see the same rows.
                    self._reported.add(identity)
                    self._result.short.append(message)
        one, other = (round(sum(_sizes(rows, sign).values())) for sign in (1, -1))
        return one, other

    def _shortfalls(self, rows: Spool, sign: int, what: str) -> Iterator[tuple[tuple[object, ...], str]]:
        sizes = _sizes(rows, sign)
        for pattern, size in sizes.items():
            count, own = round(size), what
            if len(sizes) > 1:
                own = f"{what} that {' or '.join(self._uneven())} sets apart"
            if count < self._least:
                self._note_split(sizes)
                yield (sign, count), f"{own}: {count:,}, and `rows` is {self._least:,}."
            for view, column in self._days.items():
                group = (_group(batch, sign, pattern) for batch in rows)
                top = max(np.abs(each).max() for each in totals(group, [view], self._memory))
                if top * self._spread[column] > size + TOLERANCE * self._spread[column]:
                    self._note_split(sizes)
                    yield (
                        (sign, count, column, round(top)),
                        f"{own}: one value of {self._table.qualified(column)} covers {round(top):,} of "
                        f"{counted(count, 'row')}, and `spread` allows 1 in {self._spread[column]:,}.",
                    )

    def _note_split(self, sizes: Counter[int]) -> None:
        message = (
            f"The column(s) {', '.join(self._uneven())} came or went while rows were waiting, which sets the earlier "
            "rows apart. If those are too few, `hold_back` will never be met, and only `vsplit publish` sends them."
        )
        if len(sizes) > 1 and message not in self._result.never:
            self._result.never.append(message)


def _sizes(rows: Spool, sign: int) -> Counter[int]:
    """Return the number of rows added or removed, by which of the columns that came or went are null in them."""
    sizes = Counter[int]()
    for batch in rows:
        weights = sign * batch[WEIGHT].to_numpy()
        patterns, codes = np.unique(_patterns(batch, sign)[weights > 0], return_inverse=True)
        sizes.update(dict(zip(patterns.tolist(), np.bincount(codes, weights[weights > 0]).tolist(), strict=True)))
    return sizes


def _group(batch: pa.RecordBatch, sign: int, pattern: int) -> pa.RecordBatch:
    return batch.filter(pa.array((sign * batch[WEIGHT].to_numpy() > 0) & (_patterns(batch, sign) == pattern)))


def _patterns(batch: pa.RecordBatch, sign: int) -> np.ndarray:
    is_split = sign > 0 and PATTERN in batch.schema.names
    return np.asarray(batch[PATTERN]) if is_split else np.zeros(len(batch), np.uint64)
