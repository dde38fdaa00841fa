"""Joins tables along their references, on digests and within the memory budget."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vsplit.config.references import Key, Reference, ancestors, shortest_path
from vsplit.engine.budget import Budget
from vsplit.engine.digests import MISSING
from vsplit.verbs.audit.cells import Cells, Piece, View
from vsplit.verbs.audit.wording import and_list
from vsplit_connectors.runtime.scratch import Spool

MOST_ROWS = 20_000_000  # A join may have this many rows, or as many as its largest table.


class NotMeasured(Exception):
    """Its text is the reason."""


@dataclass(frozen=True)
class Route:
    """The way to join some tables. Each step adds the table of its second key."""

    start: str
    steps: tuple[tuple[Key, Key], ...] = ()
    many: tuple[str, ...] = ()  # A step goes from a parent down to each of these tables.

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.start, *(new.table for _, new in self.steps))

    @property
    def row(self) -> str:
        """Say what a row of the join is."""
        what = f"each a combination of related rows of {and_list([self.start, *self.many])}" if self.many else ""
        on = and_list([f"{old} = {new}" for old, new in self.steps])
        return (what or f"each a row of {self.start}") + (on and f", joined on {on}")


def check_read(tables: Iterable[str], cells: Collection[str]) -> None:
    if missing := [table for table in tables if table not in cells]:
        raise NotMeasured(f"no rows of {and_list(missing)} were read")


def route_of(tables: Sequence[str], references: Sequence[Reference]) -> Route:
    """Start at the lowest table, and go up wherever that is possible, since going down multiplies the rows."""
    needed = dict.fromkeys(tables)
    for one, other in combinations(tables, 2):
        if not (path := shortest_path(references, one, other)):
            raise NotMeasured(f"no references lead from {one} to {other}")
        needed |= dict.fromkeys(end.table for step in path for end in (step.child, step.parent))
    usable = [each for each in references if each.child.table in needed and each.parent.table in needed]
    depth = {table: len(ancestors(table, usable)) for table in needed}
    route = Route(max(needed, key=depth.__getitem__))
    while left := needed.keys() - route.tables:
        if up := next((r for r in usable if r.child.table not in left and r.parent.table in left), None):
            route = Route(route.start, (*route.steps, (up.child, up.parent)), route.many)
        else:
            ways = (r for r in usable if r.child.table in left and r.parent.table not in left)
            down = max(ways, key=lambda each: depth[each.parent.table])
            route = Route(route.start, (*route.steps, (down.parent, down.child)), (*route.many, down.child.table))
    return route


@contextmanager
def joined(route: Route, cells: Mapping[str, Cells], views: Sequence[View], budget: Budget) -> Iterator[Cells]:
    """Keep the join's rows, so that they can be read more than once."""
    if not route.steps:
        yield cells[route.start]
        return
    with closing(Spool(budget.total // 24)) as spool:
        rows = Cells(spool)
        for count, piece in joined_pieces(route, cells, views, budget):
            rows.add(count, piece)
        yield rows


def joined_pieces(
    route: Route, cells: Mapping[str, Cells], views: Sequence[View], budget: Budget
) -> Iterator[tuple[int, Piece]]:
    """Yield `views` of the inner join. The route has at least one step."""
    ends = route.steps[-1]
    old, new = (View("key", end) for end in ends)
    right = cells[ends[1].table]
    if not all(cells[table].rows for table in route.tables):
        return
    for end in (end for end in ends if View("key", end) not in cells[end.table]):
        raise NotMeasured(f"{end} is no longer there")
    own, others = [view for view in views if view in right], [view for view in views if view not in right]
    with ExitStack() as stack:
        before = Route(route.start, route.steps[:-1])
        left = stack.enter_context(joined(before, cells, list(dict.fromkeys([*others, old])), budget))
        most = max(MOST_ROWS, *(cells[table].rows for table in route.tables))
        if count_pairs(left, old, right, new, budget) > most:
            raise NotMeasured(f"the join of {and_list(route.tables)} has over {most:,} rows")
        room = _room(budget, len(views))
        for block in _blocks(right, new, own, room):
            for _, piece in left.read([old, *others]):
                firsts, counts = _found(block[new], piece[old])
                ends_at = np.cumsum(counts)
                for start in range(0, int(counts.sum()), room):
                    pairs = np.arange(start, min(start + room, ends_at[-1]))
                    mine = np.searchsorted(ends_at, pairs, "right")
                    theirs = firsts[mine] + counts[mine] - (ends_at[mine] - pairs)
                    yield len(pairs), {v: piece[v][mine] for v in others} | {v: block[v][theirs] for v in own}


def count_pairs(left: Cells, one: View, right: Cells, other: View, budget: Budget) -> int:
    """Count the pairs of rows in which the two views have the same value."""
    blocks = _blocks(right, other, [], _room(budget, 1))
    return sum(int(_found(block[other], keys)[1].sum()) for block in blocks for keys in left.column(one))


def _room(budget: Budget, views: int) -> int:
    """A block is held twice while it is sorted, and a piece of the result lies beside it."""
    return max(1 << 12, budget.total // 6 // (24 * (views + 3)))


def _blocks(cells: Cells, key: View, views: Sequence[View], room: int) -> Iterator[Piece]:
    """Yield about `room` rows at a time, sorted by `key`. However many rows share a key, they need no more memory."""
    held: list[Piece] = []
    count, left = 0, cells.rows
    for rows, piece in cells.read([key, *views]):
        held.append(piece)
        count, left = count + rows, left - rows
        if count >= room or not left:
            keys = np.concatenate([each[key] for each in held])
            order = np.argsort(keys)
            order = order[keys[order] != MISSING]
            block = {view: np.concatenate([each[view] for each in held])[order] for view in piece}
            held, count = [], 0
            yield block


def _found(rising: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each of `keys` first is in `rising`, and how often. Sorted keys are found several times faster."""
    order, firsts, counts = np.argsort(keys), np.empty(len(keys), np.intp), np.empty(len(keys), np.intp)
    firsts[order] = np.searchsorted(rising, keys[order], "left")
    counts[order] = np.searchsorted(rising, keys[order], "right")
    return firsts, counts - firsts
