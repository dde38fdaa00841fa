"""The state that the searchers share: the best plan and the best lower bound so far."""

from collections.abc import Iterable, Iterator, Sequence

from vsplit.solver.model.bitsets import union
from vsplit.solver.model.graph import Graph, greedy_clique
from vsplit.solver.model.model import BitLocation, BitPlan, Model, all_open
from vsplit.solver.paper.bounds import degree_lower_bound
from vsplit.solver.paper.greedy import first_fit

Searcher = Iterator[int]  # Each step searches briefly, updates the contest, and yields the work that it did.


class Contest:
    def __init__(self, model: Model, graph: Graph, locations: Sequence[BitLocation], floor: int = 0) -> None:
        self.model, self.graph, self.locations = model, graph, locations
        self.is_colouring = model.rules.pairwise and all_open(locations)  # If so, only the graph matters.
        self.best: BitPlan | None = None
        self.clique = greedy_clique(graph)
        self.cliques: list[list[int]] = []  # These are large cliques within the core.
        self.lower = max(
            floor, len(self.clique), degree_lower_bound(model), sum(location.pinned for location in locations)
        )
        self.core = list(range(len(model.units)))  # The searchers assign only these units.
        self.waiting: list[int] = []  # First fit can add these other units to any plan for the core.

    @property
    def target(self) -> int:
        """A plan is an improvement if it has at most this many fragments."""
        return len(self.locations) if self.best is None else len(self.best) - 1

    @property
    def settled(self) -> bool:
        """The best plan is proved optimal or, if there is none, it is proved that none exists."""
        return self.lower > self.target

    def offer(self, plan: BitPlan | None) -> None:
        if plan is not None and self.waiting and len(plan) <= self.target:
            plan = first_fit(self.model, self.waiting, self.locations, plan)
        if plan is not None and len(plan) <= self.target:
            self.best = dict(enumerate(plan.values())) if all_open(self.locations) else plan

    def offer_groups(self, groups: Iterable[tuple[int, Sequence[int]]]) -> None:
        """Offer a plan given as pairs of a location's position and its units."""
        units, locations = self.model.units, self.locations
        self.offer(
            {
                position: union(units[unit].columns for unit in group) | locations[position].kept
                for position, group in groups
                if group or locations[position].pinned
            }
        )

    def refute(self, fragments: int) -> None:
        self.lower = max(self.lower, fragments + 1)


def groups_of(model: Model, plan: BitPlan, units: Iterable[int]) -> dict[int, list[int]]:
    """Group the units by the first fragment that holds each."""
    groups: dict[int, list[int]] = {position: [] for position in plan}
    for unit in units:
        wanted = model.units[unit].columns
        for position, columns in plan.items():
            if wanted & columns == wanted:
                groups[position].append(unit)
                break
    return groups
