"""Finds the columns that the time of a change has given away, or will under a `hold_back` that is too weak."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator

import numpy as np
import pyarrow as pa

from vsplit.config.names import own_names, qualified
from vsplit.engine.digests import digests_by_day, digests_of
from vsplit.engine.histograms import Histograms
from vsplit.solver import ColumnSet
from vsplit.table import arrival, units
from vsplit.table.conditions import spread_of
from vsplit.table.related import connected
from vsplit.table.windows import MOST_DAYS
from vsplit.verbs.audit.fixes import Remedy
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.audit.subject import WAITING, AuditedTable, Subject
from vsplit.verbs.audit.wording import and_list, forbidden_set
from vsplit.verbs.init.identifiers import Suggestion
from vsplit.verbs.init.periods import period_of
from vsplit.verbs.init.shapes import are_whole_days
from vsplit.verbs.init.vocabulary import kinds_of

RoleOf = Callable[[str], Suggestion | None]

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
        self._is_led = any(
            other.config.hold_back and other.config.hold_back.spread
            for key, other in subject.tables.items()
            if key in related and key != table.key
        )
        for each in subject.locations if subject.config.hold_back is not False else ():
            if any(each.has(key, now=True) for key in related):
                rules = arrival.completing(subject.policy, each.knows)
                self._rules[each.name] = {c: rule for c, rule in rules.items() if subject.split(c)[0] == table.key}
        in_sets = {column for rules in self._rules.values() for column, rule in rules.items() if len(rule.columns) > 1}
        self._columns = [column for column in table.columns if column in in_sets or column in dates]
        # A `spread` that names a date hides the day, whatever else it names.
        unsure = [] if any(name in dates for name in self._spread) else list(self._spread)
        self._values, self._rows = {name: set[int]() for name in unsure if name in table.columns}, 0
        self._cut_to_days = Counter[str]()  # This many rows have a time whose day was recognised.

    def add(self, rows: pa.RecordBatch, batch: int) -> None:
        self._rows += len(rows)
        for name in (name for name, values in self._values.items() if len(values) <= MOST_DAYS):
            self._values[name].update(np.unique(days := digests_by_day(rows[name], name)).tolist())
            self._cut_to_days[name] += int((days != digests_of(rows[name])).sum())
        if batch != WAITING:
            self._batches[batch].count(rows, self._columns)

    def faults(self, sample: Sample, role_of: RoleOf) -> Iterator[tuple[list[str], str, str, Remedy]]:
        """Yield the locations, the column, a message and a remedy."""
        subject, config = self._subject, self._subject.config
        telling, spread = self._telling(), self._spread
        timed = {each.name: telling.union(each.timed) for each in subject.locations}
        dates = {*self._dates, *(name for name in spread if _holds_dates(name, sample, role_of))}
        for column in subject.ordered({column for rules in self._rules.values() for column in rules}):
            at = [name for name, rules in self._rules.items() if column in rules]
            is_weak = spread[column] < arrival.LEAST_SPREAD if column in spread else column in self._dates
            more, remedy = "", Remedy(spread=(column,))
            if harmed := [name for name in at if column in timed[name]]:
                at, cause = harmed, f"The time at which rows came or went has given {column} away"
                is_held = spread.get(column, 0) >= arrival.LEAST_SPREAD
                more = _RELATED if self._has_related and is_held else ""
                remedy = Remedy(spread=() if is_held else (column,), harmed=tuple(harmed))
            elif column in self._values and len(self._rules[at[0]][column].columns) > 1 and self._is_too_fine(sample):
                cause = f"{column} has so many values that the rows of one day may meet `spread` on their own"
                more, remedy = f" {units.REMEDY}", Remedy(needs_a_date=True)
            elif (
                config.hold_back
                and is_weak
                and (column in spread or len(self._rules[at[0]][column].columns) > 1)
                and not self._is_covered(column, sample, dates)
            ):
                cause = f"`hold_back` lets too many rows of a publication share a value of {column}"
            else:
                continue
            if remedy.spread and _is_often_missing(column, sample):
                more += " It is missing in so many rows that a `spread` of it would never be met."
                remedy = Remedy(needs_a_date=True, harmed=remedy.harmed)
            elif remedy.spread and (period := self._period(column, sample, role_of)):
                more += f" It counts {period}, so a `spread` makes nightly rows wait for that many {period} or more."
            sets = dict.fromkeys(forbidden_set(self._rules[name][column].columns) for name in at)
            yield at, column, f"{cause}. At {and_list(at)}, that completes {and_list(list(sets))}.{more}", remedy

    def _period(self, column: str, sample: Sample, role_of: RoleOf) -> str | None:
        is_known = column in sample and (column in self._dates or _holds_dates(column, sample, role_of))
        return period_of(self._subject.split(column)[1], sample.values(column)) if is_known else None

    def _is_covered(self, column: str, sample: Sample, dates: Collection[str]) -> bool:
        """Not every date follows the time of loading. If `spread` names another, take that to be the one that does.

        For a date of birth, or one that is often missing, it may be a related table's. Naming both would have the
        tables published apart, or never.
        """
        is_birth = any(kind.role == "birth" for kind in kinds_of(self._subject.split(column)[1]))
        has_other = any(name in dates for name in self._spread)
        is_led = self._is_led and (is_birth or _is_often_missing(column, sample))
        return column not in self._spread and (has_other or is_led)

    def _is_too_fine(self, sample: Sample) -> bool:
        """Days are many too in a table with few rows for each, so that says nothing against values known to be days."""

        def is_too_fine(name: str, count: int) -> bool:
            has_days = 2 * self._cut_to_days[name] > count or are_whole_days([*{*sample.values(name)}])
            return count > MOST_DAYS or (count > _A_YEAR and 2 * count > self._rows and not has_days)

        return all(is_too_fine(name, len(values)) for name, values in self._values.items())

    def _telling(self) -> set[str]:
        telling, before = set[str](), Histograms()
        for own in self._batches.values():
            after = before + own
            telling.update(arrival.most_telling({column: (before[column], after[column]) for column in before}))
            before = after
        return telling


def _holds_dates(column: str, sample: Sample, role_of: RoleOf) -> bool:
    """A date may be held as text or as a number."""
    found = role_of(column) if column in sample else None
    return bool(found and found.is_a_date)


def _is_often_missing(column: str, sample: Sample) -> bool:
    """A missing value counts as one value for `spread`."""
    return column in sample and sample.missing(column) * arrival.LEAST_SPREAD > len(sample)
