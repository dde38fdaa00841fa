"""Branch and bound over the lesser aims. It settles an everyday policy sooner than a SAT solver can be imported."""

from collections.abc import Sequence

from .aims import rank
from .bitsets import union
from .clock import OutOfTime
from .greedy import filled
from .model import Model, Plan, Site, all_open

_MOST_UNITS = 60
_MOST_TRIALS = 1500


def best_of_size(model: Model, sites: Sequence[Site], plan: Plan) -> Plan | None:
    """The best plan with as many fragments as `plan`, which has the fewest. None if there is too much to try."""
    if len(model.units) > _MOST_UNITS:
        return None
    search = _Search(model, sites, plan)
    try:
        search.extend({slot: site.kept for slot, site in enumerate(sites) if site.pinned}, 0)
    except OutOfTime:
        return None
    return search.best


class _Search:
    def __init__(self, model: Model, sites: Sequence[Site], plan: Plan) -> None:
        self._model, self._sites = model, sites
        self._units = sorted(model.units, key=lambda unit: -unit.columns.bit_count())
        self._places_differ = not all_open(sites)
        self._trials = 0
        self.best, self._rank = plan, rank(plan, sites)

    def extend(self, plan: Plan, depth: int) -> None:
        reached = rank(plan, self._sites)
        at_least = reached.stored + (self._model.stored & ~union(plan.values())).bit_count(), reached.copies
        to_beat = self._rank.stored, self._rank.copies
        if at_least > to_beat or (at_least == to_beat and not self._places_differ):
            return
        for position, unit in enumerate(self._units[depth:], depth):
            if all(unit.columns & ~columns for columns in plan.values()):
                for slot in self._homes(plan):
                    if filled(self._model, self._sites[slot], plan.get(slot, 0)).fits(unit.columns, unit.knows):
                        self.extend({**plan, slot: plan.get(slot, 0) | unit.columns}, position + 1)
                return
        if reached < self._rank:
            self.best, self._rank = plan, reached

    def _homes(self, plan: Plan) -> list[int]:
        """The sites in use and, while there is room, the first unused one of each kind."""
        unused: dict[Site, int] = {}
        if len(plan) < self._rank.fragments:
            for slot, site in enumerate(self._sites):
                if slot not in plan:
                    unused.setdefault(site, slot)
        self._trials += len(plan) + len(unused)
        if self._trials > _MOST_TRIALS:
            raise OutOfTime
        return [*plan, *unused.values()]
