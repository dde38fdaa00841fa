"""List the fragments to which no column can be added, if there are few. Planning is then a set cover problem."""

from collections.abc import Generator

from .bitsets import bits, mask_of, union
from .contest import Contest

_MOST_FRAGMENTS = 60_000
_MOST_CELLS = 3_000_000  # fragments times the units in the largest
_MOST_WORK = 1_000_000
_MOST_CHOICES = 20  # a fragment that takes more choices than this has far too many siblings
_TURN = 2000


def maximal_fragments(contest: Contest) -> Generator[int, None, list[int] | None]:
    """Yields work, and returns each fragment as the core units inside it. None if there are too many.

    This is Bron-Kerbosch with a pivot, over columns, so it needs sets that are safe in pairs to be safe together.
    A maximal fragment then holds exactly the units that none of its columns shuts out.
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
