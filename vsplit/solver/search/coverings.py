"""List every covering with a given, optimal number of fragments."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations, product

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.bitsets import bits
from vsplit.solver.model.model import Family, Model
from vsplit.solver.sat.cadical import Sat
from vsplit.solver.sat.encoding import Encoding
from vsplit.solver.search.contest import Contest

Covering = list[list[str]]


def families(contest: Contest, clock: Clock) -> Iterator[Family]:
    """Yield each family once, including those with unnecessary copies of a column."""
    model, sat = contest.model, Sat(clock)
    encoding = Encoding(sat, model, model.locations, contest.lower, range(len(model.units)), contest.clique, clock)
    _forbid_strays(model, encoding)
    appears: dict[int, int] = {}
    while sat.decide():
        fragments = [columns for position in encoding.positions if (columns := encoding.fragment(position))]
        yield frozenset(fragments)
        for columns in fragments:
            if columns not in appears:
                appears[columns] = _appears(model, encoding, columns)
        sat.add([-appears[columns] for columns in fragments])


def collect(model: Model, found: Iterable[Family], cap: int, clock: Clock) -> tuple[list[Covering], bool]:
    """Return up to `cap` coverings, with the fewest stored columns first, and whether the list is complete."""
    position = {column: number for number, column in enumerate(model.problem.columns)}
    ranked: list[tuple[int, list[list[int]], Covering]] = []
    complete = False
    with suppress(OutOfTime):
        for covering in _interleaved(_with_free_columns(model, family) for family in found):
            if len(ranked) >= cap:
                break
            numbered = sorted(sorted(map(position.__getitem__, fragment)) for fragment in covering)
            named = [[model.problem.columns[number] for number in fragment] for fragment in numbered]
            ranked.append((sum(map(len, covering)), numbered, named))
            clock.check()
        else:
            complete = True
    return [named for *_, named in sorted(ranked)], complete


def _interleaved(variants: Iterable[Iterator[Covering]]) -> Iterator[Covering]:
    """Yield one covering from each family in turn, so that one family's variants cannot fill the whole list."""
    while True:
        unfinished = []
        for family in variants:
            if covering := next(family, None):
                yield covering
                unfinished.append(family)
        if not unfinished:
            return
        variants = unfinished


def _forbid_strays(model: Model, encoding: Encoding) -> None:
    """Constrain the columns that are stored where no unit needs them. A plan drops those, but a listing shows them."""
    sat = encoding.sat
    for column in bits(model.stored):
        for position, used in encoding.used.items():
            sat.add([-encoding.stores[position][column], used])
        if not model.problem.overlap and len(encoding.positions) > 1:
            sat.add([-sat.count([stores[column] for stores in encoding.stores.values()], 2)[1]])


def _appears(model: Model, encoding: Encoding, columns: int) -> int:
    """Return a literal that is forced true if some location stores exactly these columns."""
    literal = encoding.sat.variable()
    for stores in encoding.stores.values():
        differs = [-stores[column] if columns >> column & 1 else stores[column] for column in bits(model.stored)]
        encoding.sat.add([*differs, literal])
    return literal


def _with_free_columns(model: Model, family: Family) -> Iterator[Covering]:
    fragments = [[model.names[column] for column in bits(columns)] for columns in sorted(family)]
    homes: list[tuple[int, ...]] = []
    for copies in range(1, len(fragments) + 1 if model.problem.overlap else 2):
        if not model.free:
            break
        # Add the choices one size at a time, since the cap is usually reached long before all 2^k are needed.
        known = len(homes)
        homes.extend(combinations(range(len(fragments)), copies))
        for choice in product(range(len(homes)), repeat=len(model.free)):
            if max(choice) >= known:
                covering = [list(fragment) for fragment in fragments]
                for column, home in zip(model.free, choice, strict=True):
                    for number in homes[home]:
                        covering[number].append(column)
                yield covering
    if not model.free:
        yield fragments
