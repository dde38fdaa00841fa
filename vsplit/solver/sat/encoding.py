"""Encode as clauses that the units fit safely in at most a given number of the locations."""

from collections import Counter
from collections.abc import Sequence

from vsplit.solver.clock import Clock
from vsplit.solver.model.bitsets import bits, mask_of, union
from vsplit.solver.model.model import BitLocation, BitPlan, Model, all_open
from vsplit.solver.sat.cadical import FALSE, Sat
from vsplit.solver.sat.clauses import all_of, break_symmetry, keep_safe

_MOST_SPARE = 2


def size(model: Model, locations: int) -> int:
    """Estimate the number of clauses in an encoding."""
    return locations * (len(model.rules.forbidden) + len(model.rules.implies) + 4 * len(model.units))


class Encoding:
    """The clauses for one problem. A forbidden set takes one clause for each location, however many units it meets."""

    def __init__(
        self,
        sat: Sat,
        model: Model,
        locations: Sequence[BitLocation],
        most: int,
        units: Sequence[int],
        clique: Sequence[int],
        clock: Clock,
    ) -> None:
        self.sat, self._model, self._locations, self._units = sat, model, locations, units
        self._open = all_open(locations)
        self.positions = _worth_trying(locations, most)
        self.stores: dict[int, list[int]] = {}  # It has a literal for each location and column.
        self._takes: dict[int, dict[int, int]] = {}  # It has a literal for each location and unit.
        self._columns = union(model.units[unit].columns for unit in units) | union(
            location.kept for location in locations
        )
        knowable = set(bits(model.rules.close(self._columns | union(location.known for location in locations))))
        self._forbidden = [columns for columns in model.rules.forbidden if knowable.issuperset(columns)]
        # Open locations are interchangeable, so fix the units of a clique in the first ones.
        fixed = dict(zip(self.positions, clique, strict=False)) if self._open else {}
        for position in self.positions:
            clock.check()
            self._fill(position, fixed.get(position))
        for unit in units:
            sat.add([self._takes[position][unit] for position in self.positions])
        loose = [position for position in self.positions if position not in fixed]
        break_symmetry(sat, [(locations[position], list(self._takes[position].values())) for position in loose], clock)
        self.used = {} if self._open else {position: self._in_use(position) for position in self.positions}
        self._more_than = sat.count(list(self.used.values()), most + 1)
        self._most = len(self.positions)
        self.limit(most)

    def limit(self, most: int) -> None:
        """From now on, allow at most this many fragments."""
        if self._open:
            for position in self.positions[most : self._most]:
                for literal in self._takes[position].values():
                    self.sat.add([-literal])
        elif most < len(self._more_than):
            self.sat.add([-self._more_than[most]])
        self._most = most

    def spread(self, clique: Sequence[int]) -> None:
        """Limit how many open locations hold no unit of the clique. This is implied, but SAT is slow to derive it."""
        spare = self._most - len(clique)
        if not self._open or not 0 <= spare <= _MOST_SPARE:
            return
        missed = [self.sat.variable() for _ in range(self._most)]
        for position, literal in zip(self.positions, missed, strict=False):
            self.sat.add([literal, *(self._takes[position][unit] for unit in clique)])
        self.sat.add([-self.sat.count(missed, spare + 1)[spare]])

    def plan(self) -> BitPlan:
        """Read a plan from the latest assignment, with each unit in only one location."""
        plan = {
            position: self._locations[position].kept for position in self.positions if self._locations[position].pinned
        }
        for unit in self._units:
            position = next(position for position in self.positions if self.sat.holds(self._takes[position][unit]))
            plan[position] = plan.get(position, 0) | self._model.units[unit].columns
        return plan

    def fragment(self, position: int) -> int:
        """Return every column that the latest assignment stores in a location, even if no unit needs it there."""
        return mask_of(column for column, literal in enumerate(self.stores[position]) if self.sat.holds(literal))

    def _fill(self, position: int, fixed: int | None) -> None:
        sat, location = self.sat, self._locations[position]
        stores = self.stores[position] = [FALSE] * self._model.rules.width
        for column in bits(self._columns & ~location.barred & ~location.never):
            stores[column] = sat.variable()
        for column in bits(location.kept | (0 if fixed is None else self._model.units[fixed].columns)):
            sat.add([stores[column]])
        self._takes[position] = {unit: all_of(sat, stores, self._model.units[unit].columns) for unit in self._units}
        if fixed is not None:
            sat.add([self._takes[position][fixed]])
        keep_safe(sat, self._model.rules, location, stores, self._forbidden)

    def _in_use(self, position: int) -> int:
        used = self.sat.variable()
        if self._locations[position].pinned:
            self.sat.add([used])
        for literal in self._takes[position].values():
            self.sat.add([-literal, used])
        return used


def _worth_trying(locations: Sequence[BitLocation], most: int) -> list[int]:
    """Return the positions of the locations to encode. Among equal locations, a plan needs only the first `most`."""
    alike: Counter[BitLocation] = Counter()
    positions = []
    for position, location in enumerate(locations):
        alike[location] += 1
        if alike[location] <= most or location.pinned:
            positions.append(position)
    return positions
