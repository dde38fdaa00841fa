"""List the maximal fragments, to which no column can be added. With that list, planning is a set cover problem."""

from collections.abc import Generator

from vsplit.solver.model.bitsets import bits, mask_of, union
from vsplit.solver.search.contest import Contest

_MOST_FRAGMENTS = 60_000
_MOST_CELLS = 3_000_000  # This limits the number of fragments times the number of units in the largest.
_MOST_WORK = 1_000_000
_MOST_CHOICES = 20  # A search that branches more often than this would find far too many fragments.
_TURN = 2000


def maximal_fragments(contest: Contest) -> Generator[int, None, list[int] | None]:
    """Yield the work done, and return each fragment as a bitset of core units. Return None if there are too many.

    This is Bron-Kerbosch with a pivot, over columns, so the rules must be pairwise. A maximal fragment then holds
    exactly the units that conflict with none of its columns.
    """
    model = contest.model
    columns = union(model.units[unit].knows for unit in contest.core)
    rivals = [others & columns for others in model.rules.rivals]
    shut_out = [union(model.knowers[other] for other in bits(others)) for others in rivals]
    found: dict[int, None] = {}
    stack = [(mask_of(column for column in bits(columns) if rivals[column]), 0, mask_of(contest.core), 0)]
    work = reported = 0
    while stack:
        candidates, passed, units, choices = stack.pop()
        if not candidates:
            if not passed:
                found[units] = None
            continue
        pivots = bits(candidates | passed)
        branches = min(((rivals[pivot] | 1 << pivot) & candidates for pivot in pivots), key=int.bit_count)
        choices += branches.bit_count() > 1
        for column in bits(branches):
            candidates ^= 1 << column
            stack.append((candidates & ~rivals[column], passed & ~rivals[column], units & ~shut_out[column], choices))
            passed |= 1 << column
        work += 2 + len(pivots) // 4 + branches.bit_count()
        if choices > _MOST_CHOICES or len(found) > _MOST_FRAGMENTS or work > _MOST_WORK:
            return None
        if work - reported > _TURN:
            yield work - reported
            reported = work
    return list(found) if len(found) * max(map(int.bit_count, found)) <= _MOST_CELLS else None
