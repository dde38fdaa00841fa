"""Finds the columns that the time of a change has given away, or will under a `hold_back` that is too weak."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa

from vsplit.config.names import own_names, qualified
from vsplit.engine.digests import digests_by_day
from vsplit.engine.histograms import Histograms
from vsplit.solver import ColumnSet
from vsplit.table import arrival, units
from vsplit.table.conditions import spread_of
from vsplit.table.related import connected
from vsplit.table.windows import MOST_DAYS
from vsplit.verbs.audit.subject import WAITING, AuditedTable, Subject
from vsplit.verbs.audit.wording import and_list, forbidden_set

_A_YEAR = 366
_RELATED = " `hold_back` does not prevent that if related rows are loaded on different nights. Load them in one run."


class Timing:
    """Compares each stored batch of one table with those before it, since the first release recorded no arrival."""

    def __init__(self, subject: Subject, table: AuditedTable, dates: Collection[str]) -> None:
        self._subject, self._batches, self._dates = subject, defaultdict[int, Histograms](Histograms), dates
        spread = spread_of(table.config, own_names(table.key, table.columns))
        self._spread = {qualified(table.key, name): count for name, count in spread.items()}
        self._rules: dict[str, dict[str, ColumnSet]] = {}
        related = connected(subject.config, table.key)  # Their rows come on the same nights.
        self._has_related = len(related) > 1
        for each in subject.locations if subject.config.hold_back is not False else ():
            if any(each.has(key, now=True) for key in related):
                rules = arrival.completing(subject.policy, each.knows)
                self._rules[each.name] = {c: rule for c, rule in rules.items() if subject.split(c)[0] == table.key}
        in_sets = {column for rules in self._rules.values() for column, rule in rules.items() if len(rule.columns) > 1}
        self._columns = [column for column in table.columns if column in in_sets or column in dates]
        # A `spread` that names a date hides the day, whatever else it names.
        unsure = [] if any(name in dates for name in self._spread) else list(self._spread)
        self._values, self._rows = {name: set[int]() for name in unsure if name in table.columns}, 0

    def add(self, rows: pa.RecordBatch, batch: int) -> None:
        self._rows += len(rows)
        for name, values in self._values.items():
            values.update(np.unique(digests_by_day(rows[name], name)).tolist() if len(values) <= MOST_DAYS else ())
        if batch != WAITING:
            self._batches[batch].count(rows, self._columns)

    def faults(self) -> Iterator[tuple[list[str], str, str]]:
        """Yield the locations, the column, and a message."""
        subject, config = self._subject, self._subject.config
        telling, spread = self._telling(), self._spread
        timed = {each.name: telling.union(each.timed) for each in subject.locations}
        for column in subject.ordered({column for rules in self._rules.values() for column in rules}):
            at = [name for name, rules in self._rules.items() if column in rules]
            is_weak = spread[column] < arrival.LEAST_SPREAD if column in spread else column in self._dates
            more = ""
            if harmed := [name for name in at if column in timed[name]]:
                at, cause = harmed, f"The time at which rows came or went has given {column} away"
                more = _RELATED if self._has_related and spread.get(column, 0) >= arrival.LEAST_SPREAD else ""
            elif column in self._values and self._is_too_fine() and len(self._rules[at[0]][column].columns) > 1:
                cause = f"{column} has so many values that the rows of one day may meet `spread` on their own"
                more = f" {units.REMEDY}"
            elif (
                config.hold_back
                and is_weak
                and (column in spread or len(self._rules[at[0]][column].columns) > 1)
                and not _covered(self._dates, spread, column)
            ):
                cause = f"`hold_back` lets too many rows of a publication share a value of {column}"
            else:
                continue
            sets = dict.fromkeys(forbidden_set(self._rules[name][column].columns) for name in at)
            yield at, column, f"{cause}. At {and_list(at)}, that completes {and_list(list(sets))}.{more}"

    def _is_too_fine(self) -> bool:
        counts = map(len, self._values.values())
        return all(count > MOST_DAYS or (count > _A_YEAR and 2 * count > self._rows) for count in counts)

    def _telling(self) -> set[str]:
        telling, before = set[str](), Histograms()
        for own in self._batches.values():
            after = before + own
            telling.update(arrival.most_telling({column: (before[column], after[column]) for column in before}))
            before = after
        return telling


def _covered(dates: Collection[str], spread: dict[str, int], column: str) -> bool:
    """Not every date follows the time of loading. If `spread` names another one, take that to be the one that does."""
    return column not in spread and any(name in dates for name in spread)
