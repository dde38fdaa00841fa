"""What the engines of one search share: the best plan so far, and the best bound."""

from collections.abc import Iterable, Iterator, Sequence

from .bitsets import union
from .bounds import degree_lower_bound
from .graph import Graph, greedy_clique
from .greedy import first_fit
from .model import Model, Plan, Site, all_open

Engine = Iterator[int]  # works for a short while, reports to the contest, and yields the work that it spent


class Contest:
    def __init__(self, model: Model, graph: Graph, sites: Sequence[Site], floor: int = 0) -> None:
        self.model, self.graph, self.sites = model, graph, sites
        self.is_colouring = model.rules.pairwise and all_open(sites)  # the graph is then the whole problem
        self.best: Plan | None = None
        self.clique = greedy_clique(graph)
        self.cliques: list[list[int]] = []  # large cliques within the core
        self.lower = max(floor, len(self.clique), degree_lower_bound(model), sum(site.pinned for site in sites))
        self.core = list(range(len(model.units)))  # the units that the engines place
        self.waiting: list[int] = []  # the others, which first fit can add to any plan for the core

    @property
    def target(self) -> int:
        """The most fragments that would be an improvement."""
        return len(self.sites) if self.best is None else len(self.best) - 1

    @property
    def settled(self) -> bool:
        """The best plan is proved optimal or, if there is none, it is proved that none exists."""
        return self.lower > self.target

    def offer(self, plan: Plan | None) -> None:
        if plan is not None and self.waiting and len(plan) <= self.target:
            plan = first_fit(self.model, self.waiting, self.sites, plan)
        if plan is not None and len(plan) <= self.target:
            self.best = dict(enumerate(plan.values())) if all_open(self.sites) else plan

    def offer_groups(self, groups: Iterable[tuple[int, Sequence[int]]]) -> None:
        """Offer a plan given as each site's units."""
        units, sites = self.model.units, self.sites
        self.offer(
            {
                slot: union(units[unit].columns for unit in group) | sites[slot].kept
                for slot, group in groups
                if group or sites[slot].pinned
            }
        )

    def refute(self, fragments: int) -> None:
        self.lower = max(self.lower, fragments + 1)


def groups_of(model: Model, plan: Plan, units: Iterable[int]) -> dict[int, list[int]]:
    """Each unit under the first fragment that holds it."""
    groups: dict[int, list[int]] = {slot: [] for slot in plan}
    for unit in units:
        wanted = model.units[unit].columns
        for slot, columns in plan.items():
            if wanted & columns == wanted:
                groups[slot].append(unit)
                break
    return groups
