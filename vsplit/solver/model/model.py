"""The problem as the searches see it: units to assign to locations, with sets of columns as bitsets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from vsplit.solver.model.bitsets import bits, mask_of, transpose, union
from vsplit.solver.model.reduction import merge_overlapping, reduce_rules
from vsplit.solver.model.rules import BitRules
from vsplit.solver.problem import ColumnSet, CoveringProblem, LocationState

BitPlan = dict[int, int]  # It maps a location's position to the columns of its fragment.
Family = frozenset[int]  # These are a covering's fragments, without the free columns.


class Unit(NamedTuple):
    """Columns that must share a fragment: a together set, or a single stored column that is in no such set."""

    source: ColumnSet
    columns: int
    knows: int  # This is the closure of `columns` under the implications.
    known: list[int]  # This is `knows` as a list.
    rivals: int  # Each of these columns forms a forbidden pair with one in `knows`.


@dataclass(frozen=True, slots=True)
class BitLocation:
    """A location's exposure and restrictions, as bitsets. Equal locations are interchangeable."""

    seen: int = 0
    known: int = 0  # This is the closure of `seen` under the implications.
    never: int = 0
    pinned: bool = False  # A pinned location keeps its current fragment, `kept`, and counts even if it gets no unit.
    kept: int = 0
    barred: int = 0  # Without overlap, it cannot take these columns, because other locations keep them.


OPEN = BitLocation()  # An open location has no exposure and no restrictions.


class Model:
    """The problem with numbered columns. Those that no rule names are `free`, and are assigned after the search."""

    def __init__(self, problem: CoveringProblem) -> None:
        self.problem = problem
        forbidden, together, self.redundant = reduce_rules(problem)
        forbidden = _completable(forbidden, problem)
        named = _named(problem, [*forbidden, *together])
        stored = dict.fromkeys(problem.columns)
        # If no rule names a stored column, number the first one anyway, so that the plan has a fragment.
        bound = [column for column in stored if column in named] or list(stored)[:1]
        self.names = bound + sorted(named.difference(stored))
        self.stored = (1 << len(bound)) - 1
        self._bit = {name: bit for bit, name in enumerate(self.names)}
        self.free = [column for column in stored if column not in self._bit]
        self.rules = BitRules(
            len(self.names),
            [tuple(map(self._bit.__getitem__, dict.fromkeys(rule.columns))) for rule in forbidden],
            [(self.mask(rule.given), self.mask(rule.known)) for rule in problem.implies],
        )
        grouped = {column for rule in together for column in rule.columns}
        alone = [ColumnSet((column,)) for column in bound if column not in grouped]
        self.units = [
            self._unit(rule) for rule in (together if problem.overlap else merge_overlapping(together)) + alone
        ]
        # Leave out any location whose exposure already reveals a forbidden set: it may receive nothing.
        self.states = [state for state in self._all_states() if self.is_safe(self.mask(state.seen))]
        self.locations = [self._location(state) for state in self.states]
        self.open_locations = [OPEN] * len(self.units)  # One location for each unit is always enough.

    def mask(self, columns: Iterable[str]) -> int:
        return mask_of(self._bit[column] for column in columns if column in self._bit)

    def is_safe(self, columns: int) -> bool:
        return self.rules.extend(0, self.rules.close(columns)) is not None

    def accepts(self, location: BitLocation, columns: int) -> bool:
        return Bin(self, location).fits(columns, self.rules.close(columns))

    @cached_property
    def knowers(self) -> list[int]:
        """Entry i is the bitset of the units whose closure contains column i."""
        return transpose((unit.known for unit in self.units), self.rules.width)

    @cached_property
    def users(self) -> list[int]:
        """Entry i is the bitset of the units that contain column i."""
        return transpose((bits(unit.columns) for unit in self.units), self.rules.width)

    def _unit(self, source: ColumnSet) -> Unit:
        columns = self.mask(source.columns)
        knows = self.rules.close(columns)
        known = bits(knows)
        return Unit(source, columns, knows, known, union(map(self.rules.rivals.__getitem__, known)))

    def _all_states(self) -> Sequence[LocationState]:
        if self.problem.locations is None:
            return [LocationState(f"fragment_{number + 1}") for number in range(len(self.units))]
        return self.problem.locations

    def _location(self, state: LocationState) -> BitLocation:
        if not state.seen and not state.never:
            return OPEN
        seen = self.mask(state.seen)
        return BitLocation(seen, self.rules.close(seen), self.mask(state.never))


class Bin:
    """A fragment being filled. It starts with the columns that its location keeps, which must be safe."""

    __slots__ = ("_rules", "columns", "known", "location")

    def __init__(self, model: Model, location: BitLocation) -> None:
        self._rules = model.rules
        self.location = location
        self.columns = location.kept
        self.known = model.rules.close(location.kept, location.known)

    def fits(self, columns: int, knows: int) -> bool:
        location = self.location
        if knows & location.never or columns & location.barred:
            return False
        grown = self._rules.extend(self.known, knows)
        if grown is None or grown & location.never & ~location.known:
            return False
        # The fragment must not imply a `never` column, even one that the location has already seen.
        return not (location.never & location.known and self._rules.close(self.columns | columns) & location.never)

    def add(self, unit: Unit) -> None:
        self.columns |= unit.columns
        self.known = self._rules.close(unit.knows, self.known) if self._rules.joint else self.known | unit.knows


def all_open(locations: Iterable[BitLocation]) -> bool:
    return all(location is OPEN or location == OPEN for location in locations)


def _completable(forbidden: Sequence[ColumnSet], problem: CoveringProblem) -> list[ColumnSet]:
    """Drop the forbidden sets with a column that no location can learn, such as most encrypted columns."""
    knowable = set(problem.columns).union(
        *(rule.columns for rule in problem.together),
        *(rule.known for rule in problem.implies),
        *(state.seen for state in problem.locations or ()),
    )
    return [rule for rule in forbidden if knowable.issuperset(rule.columns)]


def _named(problem: CoveringProblem, sets: Sequence[ColumnSet]) -> set[str]:
    return set().union(
        *(rule.columns for rule in sets),
        *(rule.given + rule.known for rule in problem.implies),
        *(state.never for state in problem.locations or ()),
    )
