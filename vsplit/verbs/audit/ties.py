"""Measures how well a location can tie two related tables together: by pseudonyms, or on equal values.

The policy already assumes that it can, so a tie between columns that it holds is only measured. What the policy does
not allow for is a column that repeats one of another table, which the location is meant to lack.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pyarrow as pa

from vsplit.config.names import all_qualified
from vsplit.config.references import shortest_path
from vsplit.engine.digests import MISSING
from vsplit.results import EqualValues, Tie
from vsplit.verbs.audit.cells import View
from vsplit.verbs.audit.joins import NotMeasured, check_read, count_pairs, joined_pieces, route_of
from vsplit.verbs.audit.reading import Evidence
from vsplit.verbs.audit.subject import AuditedLocation, Subject
from vsplit_connectors.runtime.scratch import Spool

_MOST_WORK = 50_000_000_000  # Work is joined rows times pairs of columns. It counts no seconds, as in `inference`.
_LEAST_RIGHT = 0.1  # Columns whose matches are right less often than this are equal by chance.
_LEAST_ROWS = 5

_Pair = tuple[View, View]


@dataclass(frozen=True)
class Repeat:
    """In most related rows that have both, `given` has the value of `target`, which is in another table."""

    given: str
    target: str
    is_whole: bool  # It is false if only the day of the target's time is repeated.
    equal: int
    compared: int


def joinable(location: AuditedLocation) -> list[list[str]]:
    """Return the groups of tables that its pseudonyms connect."""
    groups: list[set[str]] = []
    for salt in {each.salt for each in location.pseudonyms}:
        own = {each.key.table for each in location.pseudonyms if each.salt == salt}
        groups = [*(group for group in groups if not group & own), own.union(*(g for g in groups if g & own))]
    order = list(dict.fromkeys(each.key.table for each in location.pseudonyms)).index
    return sorted(sorted(group, key=order) for group in groups if len(group) > 1)


class Ties:
    def __init__(self, subject: Subject, evidence: Evidence) -> None:
        self._subject, self._evidence, self._work = subject, evidence, _MOST_WORK
        self.ties, self.repeats, self.not_measured = list[Tie](), list[Repeat](), list[str]()
        policy = subject.policy
        ends = {
            c for r in policy.references for key in (r.child, r.parent) for c in all_qualified(key.table, key.columns)
        }
        self._sent = {name for location in subject.locations for name in location.sent}
        self._wanted = {name for rule in policy.forbidden for name in rule.columns}.difference(ends)
        self._wanted.update(name for rule in policy.implies for name in rule.given)
        self._wanted.update(name for location in subject.locations for name in location.never)
        paths = {pair: len(shortest_path(policy.references, *pair)) for pair in combinations(policy.tables, 2)}
        for pair in sorted(filter(paths.get, paths), key=paths.__getitem__):  # The closest get the work first.
            self._measure(pair)
        order = [location.name for location in subject.locations]
        self.ties.sort(key=lambda tie: order.index(tie.location))

    def _measure(self, tables: tuple[str, str]) -> None:
        holders = [each for each in self._subject.locations if all(map(each.has, tables))]
        with closing(Spool(self._evidence.budget.total // 24)) as spool:
            try:
                check_read(tables, self._evidence.cells)
                found = _Comparison(self._evidence, tables, spool)
                self._work = found.run(self._subject, list(self._pairs(tables)), self._work)
            except NotMeasured as reason:
                self.not_measured.append(f"Equal values in {' and '.join(tables)} were not looked for: {reason}.")
                self.ties += (Tie(each.name, list(tables), _joins(each, tables), None, []) for each in holders)
                return
            self.repeats += found.repeats()
            equal = dict(found.equal_values(self._sent))
            for each in holders:
                own = [pair for pair, values in equal.items() if each.sent.issuperset(values.columns)]
                matched = {table: found.matched(own, side) for side, table in enumerate(tables)}
                self.ties.append(Tie(each.name, list(tables), _joins(each, tables), matched, [equal[p] for p in own]))

    def _pairs(self, tables: tuple[str, str]) -> Iterator[_Pair]:
        cells, times = self._evidence.cells, self._evidence.times
        columns = [
            [name for name in self._subject.tables[table].columns if name in self._sent or name in self._wanted]
            for table in tables
        ]
        for one, other in product(*columns):
            if one in self._sent or other in self._sent:
                pairs = [(View("text", one), View("text", other))]
                pairs += [(View("day", one), View("day", other))] if one in times or other in times else []
                yield from (pair for pair in pairs if pair[0] in cells[tables[0]] and pair[1] in cells[tables[1]])


class _Comparison:
    """Compares pairs of columns in the true join of two tables. Side 0 is the first table, and side 1 the second."""

    def __init__(self, evidence: Evidence, tables: tuple[str, str], spool: Spool) -> None:
        self._evidence, self._tables, self._spool = evidence, tables, spool
        self._cells = [evidence.cells[table] for table in tables]
        self._equal, self._compared = Counter[_Pair](), Counter[_Pair]()
        self._right = defaultdict[tuple[_Pair, int], list[int]](list)  # The spool has the rows matched rightly.
        self._alone: dict[View, View] = {}

    def run(self, subject: Subject, pairs: Sequence[_Pair], work: int) -> int:
        """Return the work that is left."""
        route, budget = route_of(self._tables, subject.policy.references), self._evidence.budget
        check_read(route.tables, self._evidence.cells)
        for side, cells in enumerate(self._cells):
            alone = {view: cells.alone(view, budget.total // 6) for view in {pair[side] for pair in pairs}}
            self._alone |= {view: own for view, own in alone.items() if cells.filled(own)}
        pairs = [pair for pair in pairs if any(view in self._alone for view in pair)]
        used, rows = (
            list(dict.fromkeys(view for pair in pairs for view in pair)),
            [View("row", t) for t in self._tables],
        )
        views = [*rows, *used, *(self._alone[view] for view in used if view in self._alone)]
        allowed, least = work, len(pairs) * self._evidence.cells[route.start].rows
        for count, piece in joined_pieces(route, self._evidence.cells, views, budget) if pairs else ():
            work -= count * len(pairs)
            if work < 0 or least > allowed:
                raise NotMeasured("the dataset has too many rows and columns to compare")
            filled = {view: piece[view] != MISSING for view in used}
            for pair in pairs:
                both = filled[pair[0]] & filled[pair[1]]
                equal = np.flatnonzero((piece[pair[0]] == piece[pair[1]]) & both)
                self._equal[pair] += len(equal)
                self._compared[pair] += int(np.count_nonzero(both))
                for side in (side for side in (0, 1) if len(equal) and pair[1 - side] in self._alone):
                    if len(right := equal[piece[self._alone[pair[1 - side]]][equal] != MISSING]):
                        positions = pa.record_batch([piece[rows[side]][right]], ["row"])
                        self._right[pair, side].append(self._spool.add(positions))
        return work

    def matched(self, pairs: Sequence[_Pair], side: int) -> int:
        """Count the rows of one side that any of `pairs` matches rightly."""
        if not (indexes := [index for pair in pairs for index in self._right.get((pair, side), ())]):
            return 0
        marks = np.zeros(self._cells[side].rows, bool)
        for index in indexes:
            marks[np.asarray(self._spool[index][0])] = True
        return int(marks.sum())

    def equal_values(self, sent: set[str]) -> list[tuple[_Pair, EqualValues]]:
        """Describe the pairs of `sent` columns that match rows, best first. Days are listed only if they match more."""
        found: dict[tuple[str, ...], list[tuple[_Pair, EqualValues]]] = {}
        for pair in (pair for pair in self._equal if self._equal[pair] and sent.issuperset(_names(pair))):
            right = [self.matched([pair], side) for side in (0, 1)]
            wrong = [self._tried(pair, side) - right[side] for side in (0, 1)] if any(right) else [0, 0]
            exact = found.setdefault(_names(pair), [])
            is_better = not exact or sum(right) > sum(exact[0][1].right.values())
            if is_better and any(r and r >= _LEAST_RIGHT * (r + w) for r, w in zip(right, wrong, strict=True)):
                counts = (dict(zip(self._tables, each, strict=True)) for each in (right, wrong))
                exact.append((pair, EqualValues(list(_names(pair)), pair[0].kind == "day", *counts)))
        return sorted((each for own in found.values() for each in own), key=lambda each: -sum(each[1].right.values()))

    def repeats(self) -> list[Repeat]:
        """Values that many rows share are left to the search for inference, since they are often equal by chance."""
        found: dict[tuple[str, str], Repeat] = {}
        for pair, equal in self._equal.items():
            if 2 * equal >= self._compared[pair] and max(self.matched([pair], side) for side in (0, 1)) >= _LEAST_ROWS:
                for given, target in (_names(pair), _names(pair)[::-1]):
                    is_whole = pair[0].kind == "text" or target not in self._evidence.times
                    found.setdefault((given, target), Repeat(given, target, is_whole, equal, self._compared[pair]))
        return list(found.values())

    def _tried(self, pair: _Pair, side: int) -> int:
        """Count the rows of one side whose value is in just one row of the other."""
        if (alone := self._alone.get(pair[1 - side])) is None:
            return 0
        return count_pairs(self._cells[side], pair[side], self._cells[1 - side], alone, self._evidence.budget)


def _names(pair: _Pair) -> tuple[str, str]:
    return str(pair[0].of), str(pair[1].of)


def _joins(location: AuditedLocation, tables: Sequence[str]) -> bool:
    return any(set(tables).issubset(group) for group in joinable(location))
