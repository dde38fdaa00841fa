"""A problem in the form that the searches share: units to be put on sites, with columns as bits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .bitsets import bits, transpose, union
from .problem import ColumnSet, CoveringProblem, LocationState
from .reduction import merge_overlapping, reduce_rules
from .rules import Rules

Plan = dict[int, int]  # a site's position -> the columns of its fragment


class Unit(NamedTuple):
    """Columns that must lie whole in some fragment: a together set, or a stored column that is in none."""

    source: ColumnSet
    columns: int
    knows: int  # the closure of `columns`
    known: list[int]  # the same, listed
    rivals: int  # columns that form a forbidden pair with one in `knows`


@dataclass(frozen=True, slots=True)
class Site:
    """What a place may take. Equal sites are interchangeable."""

    seen: int = 0
    known: int = 0  # the closure of `seen`
    never: int = 0
    pinned: bool = False  # it keeps its current fragment, so it counts even if it gets no unit
    kept: int = 0
    barred: int = 0  # without overlap: what other sites keep


OPEN = Site()


class Model:
    """Columns that no rule names are `free`: they get no bit, and are dealt out after the search."""

    def __init__(self, problem: CoveringProblem) -> None:
        self.problem = problem
        forbidden, together, self.redundant = reduce_rules(problem)
        forbidden = _completable(forbidden, problem)
        named = _named(problem, [*forbidden, *together])
        stored = dict.fromkeys(problem.columns)
        # If no rule names a stored column, one stands in for them all, so that a fragment is opened.
        bound = [column for column in stored if column in named] or list(stored)[:1]
        self.names = bound + sorted(named.difference(stored))
        self.stored = (1 << len(bound)) - 1
        self._bit = {name: bit for bit, name in enumerate(self.names)}
        self.free = [column for column in stored if column not in self._bit]
        self.rules = Rules(
            len(self.names),
            [tuple(map(self._bit.__getitem__, dict.fromkeys(rule.columns))) for rule in forbidden],
            [(self.mask(rule.given), self.mask(rule.known)) for rule in problem.implies],
        )
        grouped = {column for rule in together for column in rule.columns}
        alone = [ColumnSet((column,)) for column in bound if column not in grouped]
        self.units = [
            self._unit(rule) for rule in (together if problem.overlap else merge_overlapping(together)) + alone
        ]
        # A place whose exposure alone completes a forbidden set can be given nothing.
        self.locations = [place for place in self._all_places() if self.is_safe(self.mask(place.seen))]
        self.sites = [self._site(place) for place in self.locations]
        self.open_sites = [OPEN] * len(self.units)  # always enough: one for each unit

    def mask(self, columns: Iterable[str]) -> int:
        mask = 0
        for column in columns:
            if column in self._bit:
                mask |= 1 << self._bit[column]
        return mask

    def is_safe(self, columns: int) -> bool:
        return self.rules.extend(0, self.rules.close(columns)) is not None

    def accepts(self, site: Site, columns: int) -> bool:
        return Bin(self, site).fits(columns, self.rules.close(columns))

    @cached_property
    def knowers(self) -> list[int]:
        """For each column, the units that know it."""
        return transpose((unit.known for unit in self.units), self.rules.width)

    @cached_property
    def users(self) -> list[int]:
        """For each column, the units that hold it."""
        return transpose((bits(unit.columns) for unit in self.units), self.rules.width)

    def _unit(self, source: ColumnSet) -> Unit:
        columns = self.mask(source.columns)
        knows = self.rules.close(columns)
        known = bits(knows)
        return Unit(source, columns, knows, known, union(map(self.rules.rivals.__getitem__, known)))

    def _all_places(self) -> Sequence[LocationState]:
        if self.problem.locations is None:
            return [LocationState(f"fragment_{number + 1}") for number in range(len(self.units))]
        return self.problem.locations

    def _site(self, place: LocationState) -> Site:
        if not place.seen and not place.never:
            return OPEN
        seen = self.mask(place.seen)
        return Site(seen, self.rules.close(seen), self.mask(place.never))


class Bin:
    """A fragment being filled. It starts with what its site keeps, which the caller knows to be safe."""

    __slots__ = ("_rules", "columns", "known", "site")

    def __init__(self, model: Model, site: Site) -> None:
        self._rules = model.rules
        self.site = site
        self.columns = site.kept
        self.known = model.rules.close(site.kept, site.known)

    def fits(self, columns: int, knows: int) -> bool:
        site = self.site
        if knows & site.never or columns & site.barred:
            return False
        grown = self._rules.extend(self.known, knows)
        if grown is None or grown & site.never & ~site.known:
            return False
        # Exposure does not excuse a `never` column that the fragment gives away by itself.
        return not (site.never & site.known and self._rules.close(self.columns | columns) & site.never)

    def add(self, unit: Unit) -> None:
        self.columns |= unit.columns
        self.known = self._rules.close(unit.knows, self.known) if self._rules.joint else self.known | unit.knows


def all_open(sites: Iterable[Site]) -> bool:
    return all(site is OPEN or site == OPEN for site in sites)


def _completable(forbidden: Sequence[ColumnSet], problem: CoveringProblem) -> list[ColumnSet]:
    """Leave out the sets with a column that nobody can come to know, as is usual for an encrypted one."""
    knowable = set(problem.columns).union(
        *(rule.columns for rule in problem.together),
        *(rule.known for rule in problem.implies),
        *(place.seen for place in problem.locations or ()),
    )
    return [rule for rule in forbidden if knowable.issuperset(rule.columns)]


def _named(problem: CoveringProblem, sets: Sequence[ColumnSet]) -> set[str]:
    return set().union(
        *(rule.columns for rule in sets),
        *(rule.given + rule.known for rule in problem.implies),
        *(place.never for place in problem.locations or ()),
    )
