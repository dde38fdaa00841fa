"""Optimise the secondary aims by branch and bound. For a small policy this is faster than importing a SAT solver."""

from collections.abc import Sequence

from vsplit.solver.clock import OutOfTime
from vsplit.solver.model.aims import rank
from vsplit.solver.model.bitsets import union
from vsplit.solver.model.model import BitLocation, BitPlan, Model, all_open
from vsplit.solver.paper.greedy import filled

_MOST_UNITS = 60
_MOST_TRIALS = 1500


def best_of_size(model: Model, locations: Sequence[BitLocation], plan: BitPlan) -> BitPlan | None:
    """Return the best plan of the same size as `plan`, which must be minimal. Return None if the search is too big."""
    if len(model.units) > _MOST_UNITS:
        return None
    search = _Search(model, locations, plan)
    try:
        search.extend({position: location.kept for position, location in enumerate(locations) if location.pinned}, 0)
    except OutOfTime:
        return None
    return search.best


class _Search:
    def __init__(self, model: Model, locations: Sequence[BitLocation], plan: BitPlan) -> None:
        self._model, self._locations = model, locations
        self._units = sorted(model.units, key=lambda unit: -unit.columns.bit_count())
        self._locations_differ = not all_open(locations)
        self._trials = 0
        self.best, self._rank = plan, rank(plan, locations)

    def extend(self, plan: BitPlan, depth: int) -> None:
        reached = rank(plan, self._locations)
        at_least = reached.stored + (self._model.stored & ~union(plan.values())).bit_count(), reached.copies
        to_beat = self._rank.stored, self._rank.copies
        if at_least > to_beat or (at_least == to_beat and not self._locations_differ):
            return
        for number, unit in enumerate(self._units[depth:], depth):
            if all(unit.columns & ~columns for columns in plan.values()):
                for position in self._homes(plan):
                    if filled(self._model, self._locations[position], plan.get(position, 0)).fits(
                        unit.columns, unit.knows
                    ):
                        self.extend({**plan, position: plan.get(position, 0) | unit.columns}, number + 1)
                return
        if reached < self._rank:
            self.best, self._rank = plan, reached

    def _homes(self, plan: BitPlan) -> list[int]:
        """Return the locations in use and, if the plan may still grow, the first unused location of each kind."""
        unused: dict[BitLocation, int] = {}
        if len(plan) < self._rank.fragments:
            for position, location in enumerate(self._locations):
                if position not in plan:
                    unused.setdefault(location, position)
        self._trials += len(plan) + len(unused)
        if self._trials > _MOST_TRIALS:
            raise OutOfTime
        return [*plan, *unused.values()]
