"""Finds the related rows that come earlier or later than the rows which they belong to.

If diagnoses come three days after their visits, the visits of a window's last three days are published without theirs.
A location that can join the two tables sees which those are. Waiting does not help, since every window has last days.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import chain

import numpy as np
import pyarrow as pa

from vsplit.config.references import Key, Reference, references_of
from vsplit.engine.budget import Budget
from vsplit.engine.digests import MISSING, Digests, digests_by_day, digests_of
from vsplit.engine.netting import OUTWEIGHS, WEIGHT, net, weighted
from vsplit.errors import IntegrityError, about
from vsplit.format.pseudonyms import key_bytes
from vsplit.format.stored_types import is_text
from vsplit.table import arrival, windows
from vsplit.table.conditions import spread_of
from vsplit.table.evolving import published_as, with_todays_names
from vsplit.table.plans import DatasetPlan
from vsplit.table.reading import read_table
from vsplit.table.references import stored_columns
from vsplit.table.related import connected
from vsplit.table.table import Table
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.warnings import warn

Step = tuple[Key, Key]  # It leads from one table's end of a reference to the other's.
Rows = Iterable[pa.RecordBatch]  # Each row has a weight, and the digests of a key and of a value.

_KEY, _VALUE = "key", "value"
_NOTABLY = 1.5  # A window often just meets `spread`, so any part of it may miss that by a little.


def given_away(going: Sequence[Table], plan: DatasetPlan, budget: Budget, *, only_new: bool = False) -> arrival.Timed:
    """Warn of each `spread` column that related rows narrow, once the waiting changes of `going` are published.

    With `only_new`, their deletions go on waiting.
    """
    dataset, timed = going[0].dataset, arrival.Timed()
    references = references_of(dataset.config)
    stored = (Table(dataset, key) for key in dataset.configs if references and key in dataset.manifest.tables)
    present = {table.key: table for table in going}
    tables = {t.key: published_as(with_todays_names(t)) for t in stored if t.is_published} | present
    for key, table in tables.items():
        for column, count in spread_of(table.config, table.schema.names).items():
            for route in _routes(key, references, tables) if column in table.schema.names else ():
                other = route[-1][1].table
                if not (at := _joining(table, column, other, plan)) or present.keys().isdisjoint((key, other)):
                    continue
                try:
                    with closing(_Join(tables, route, budget)) as join:
                        if _is_narrowed(join, column, count / _NOTABLY, is_going=other in present, only_new=only_new):
                            _warn(table, column, tables[other], at)
                            timed.update((name, table.qualified(column)) for name in at)
                except (IntegrityError, StoreError, BadAddress):  # A replace may go on over damage or a lost location.
                    warn(
                        "hold_back",
                        f"Some stored rows of {key} or {other} cannot be read, so it is unknown whether this "
                        f"publication narrows {table.qualified(column)}. `vsplit verify` names the damage.",
                    )
    return timed


def _routes(key: str, references: Sequence[Reference], tables: Mapping[str, Table]) -> Iterator[list[Step]]:
    """Yield the shortest ways to each related table. A reference within a table is a way too."""
    steps = [(each.child, each.parent) for each in references]
    steps += [(far, near) for near, far in steps]
    steps = [s for s in steps if all(e.table in tables and stored_columns(tables[e.table], e.columns) for e in s)]
    yield from ([step] for step in steps if step[0].table == step[1].table == key)
    reached, ends = {key}, {key: list[Step]()}
    while ends:
        routes = [[*ends[near.table], (near, far)] for near, far in steps if near.table in ends]
        routes = [route for route in routes if route[-1][1].table not in reached]
        yield from routes
        ends = {route[-1][1].table: route for route in routes}
        reached.update(ends)


def _joining(table: Table, column: str, other: str, plan: DatasetPlan) -> list[str]:
    """Return the locations that must not know `column`, and that hold `other` beside another related table."""
    related = connected(table.dataset.config, table.key) - ({other} - {table.key})
    rules = arrival.rules_at(table.dataset.config, plan.of(table.key))
    holds_another = {name for key in related for name in plan.held.get(key, ())}
    return [name for name in plan.held.get(other, ()) if name in holds_another and column in rules.get(name, ())]


def _warn(table: Table, column: str, other: Table, at: Sequence[str]) -> None:
    name, has_own_time = table.qualified(column), other is not table and spread_of(other.config, other.schema.names)
    with about(table.key):
        warn(
            "arrival",
            f"Whether a row has related rows of {other.key} at a location, and since when, depends on its {name}. So "
            f"{' and '.join(at)} can narrow {name} further than `spread` allows, which completes a forbidden set. "
            "Load each row in the same run as its related rows, by keeping the earlier ones out of the source until "
            "the later ones have come."
            + (" Have `spread` name only one of the two tables, so that they go together." if has_own_time else ""),
        )


def _is_narrowed(join: "_Join", column: str, spread: float, *, is_going: bool, only_new: bool) -> bool:
    """A location can set apart the rows that have related ones, and those that get more with this publication."""
    table, last = join.ends
    rows, older = join.rows(0, [column], lambda rows: digests_by_day(rows[0], column)), published_as(last)
    counted = _counted(rows)
    # The record lacks the rows that are about to be published, so they count as one more window.
    known = windows.Windows(published_as(table).contents.windows.get(column), days := counted.get(_VALUE, {}))
    is_first_load = not table.is_published and not last.is_published

    def related(keys: Rows) -> windows.Days:
        alone = _counted(join.without(rows, join.back(keys))).get(_VALUE, {})
        return {day: count - alone.get(day, 0) for day, count in days.items()}

    with_any = related(chain(join.keys(last), join.keys(older) if only_new else ()))
    if is_first_load and not is_text(table.schema.stored.field(column).type):
        newest = counted.in_order(_VALUE) if days else []
        if not _stands_out(newest[-math.ceil(spread) :], days, with_any, spread):
            return False
    splits = [*known.splits(with_any, spread)]
    splits += known.splits(related(join.more_keys(last, older)), spread, newest_first=True) if is_going else ()
    return any(split.narrowed for split in splits)


def _stands_out(newest: Sequence[int], days: windows.Days, with_any: windows.Days, spread: float) -> bool:
    """Tell whether one of the `newest` days covers too much of the rows with related ones, or of those without.

    A first load sends all history at once. Its time tells a location only which days are the newest.
    """
    parts = with_any, {day: count - with_any[day] for day, count in days.items()}
    return any(part[day] * spread > sum(part.values()) for part in parts for day in newest)


def _counted(rows: Rows) -> windows.Removals:
    """Count the rows by day. The result is empty if they have too many days."""
    return windows.Removals([_VALUE], map(_negated, rows))


class _Join:
    """Follows a route back from its last table, on digests and within the memory budget."""

    def __init__(self, tables: Mapping[str, Table], route: Sequence[Step], budget: Budget) -> None:
        self._tables, self._route, self._open = tables, route, ExitStack()
        self._budget, self._memory = budget.halved(), budget.total // 8
        self.ends = tables[route[0][0].table], tables[route[-1][1].table]

    def close(self) -> None:
        self._open.close()

    def rows(self, step: int, columns: Sequence[str], value: Callable[[pa.RecordBatch], Digests]) -> Spool:
        """Read the table at which a step starts, with that step's key and a value made from `columns`."""
        table, key = self._tables[self._route[step][0].table], self._columns(self._route[step][0])
        stored = read_table(table, list(dict.fromkeys([*key, *columns])), self._budget)
        return self._kept(_rows(_digests(rows.select(key)), value(rows.select(columns))) for rows in stored)

    def keys(self, table: Table) -> Rows:
        """Read the last step's key, as values, from one version of the last table."""
        columns = stored_columns(table, self._route[-1][1].columns) if table.contents.rows else None
        keys = map(_digests, read_table(table, columns, self._budget) if columns else ())
        return (_rows(each, each) for each in keys)

    def more_keys(self, table: Table, older: Table) -> Rows:
        return self._left(self.keys(table), self.keys(older))

    def back(self, keys: Rows) -> Rows:
        """Turn keys of the last step into those of the first that lead to them."""
        for step in range(len(self._route) - 1, 0, -1):
            rows = self.rows(step, self._columns(self._route[step - 1][1]), _digests)
            keys = self._kept(self._left(rows, self.without(rows, keys)))
        return keys

    def without(self, rows: Rows, keys: Rows) -> Rows:
        """Return the rows whose key is not among the values of `keys`. A null refers to nothing."""
        values = (each[_VALUE].to_numpy() for each in keys)
        marks = (_rows(own, own, -OUTWEIGHS) for own in (each[each != MISSING] for each in values))
        return _positive(net(chain(rows, marks), [_KEY], self._memory))

    def _left(self, rows: Rows, others: Rows) -> Rows:
        return _positive(net(chain(rows, map(_negated, others)), [_VALUE], self._memory))

    def _columns(self, end: Key) -> list[str]:
        return stored_columns(self._tables[end.table], end.columns) or []

    def _kept(self, rows: Rows) -> Spool:
        spool = self._open.enter_context(closing(Spool(self._memory // 4)))
        for each in rows:
            spool.add(each)
        return spool


def _digests(key: pa.RecordBatch) -> Digests:
    return digests_of(key_bytes(key.columns))


def _rows(keys: Digests, values: Digests, weight: float = 1.0) -> pa.RecordBatch:
    return weighted({_KEY: keys, _VALUE: values}, np.full(len(keys), weight))


def _negated(rows: pa.RecordBatch) -> pa.RecordBatch:
    return rows.drop_columns(WEIGHT).append_column(WEIGHT, pa.array(-rows[WEIGHT].to_numpy()))


def _positive(batches: Rows) -> Rows:
    return (rows.filter(pa.array(rows[WEIGHT].to_numpy() > 0)) for rows in batches)
