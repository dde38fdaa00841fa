"""Find the fewest fragments. After first fit and a clique, searchers take turns until the plan meets the bound."""

import heapq
from collections.abc import Sequence
from contextlib import suppress

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.bitsets import mask_of
from vsplit.solver.model.graph import Graph, peel, varied, wander_cliques
from vsplit.solver.model.model import BitLocation, BitPlan, Model
from vsplit.solver.paper.greedy import by_falling_degree, first_fit
from vsplit.solver.problem import Method
from vsplit.solver.search import exact, local
from vsplit.solver.search.catalogue import maximal_fragments
from vsplit.solver.search.contest import Contest, Searcher

_CLIQUE_WORK = 400_000
_NUMPY_IMPORT_WORK = 50_000


def fewest(
    model: Model,
    graph: Graph,
    locations: Sequence[BitLocation],
    method: Method,
    clock: Clock,
    floor: int = 0,
    start: BitPlan | None = None,
) -> Contest:
    """Search until settled or out of time. `floor` is a lower bound known from elsewhere."""
    contest = Contest(model, graph, locations, floor)
    contest.offer(start)
    contest.offer(first_fit(model, by_falling_degree(model), locations))
    with suppress(OutOfTime):
        met = _grow_clique(contest, clock)
        if not contest.settled and contest.is_colouring:
            contest.core, contest.waiting = peel(graph, contest.lower, keep=mask_of(contest.clique))
        contest.cliques = varied(met, mask_of(contest.core))
        _take_turns(contest, _searchers(contest, method, clock), clock)
    return contest


def _grow_clique(contest: Contest, clock: Clock) -> set[int]:
    """Look for a larger clique. Return the cliques found on the way that were nearly the largest."""
    met = set()
    work = min(_CLIQUE_WORK, 20 * len(contest.graph) ** 2)
    for clique in wander_cliques(contest.graph):
        if len(clique) > len(contest.clique):
            contest.clique = clique
            contest.refute(len(clique) - 1)
        if len(clique) >= len(contest.clique) - 1:
            met.add(mask_of(clique))
        work -= 6 + len(clique) // 4
        if work < 0 or len(contest.clique) > contest.target:
            break
        clock.check()
    return met


def _searchers(contest: Contest, method: Method, clock: Clock) -> list[tuple[Searcher, int]]:
    """Return each searcher with its share of the work."""
    provers = [(exact.descend(contest, clock), 6), (exact.ascend(contest, clock), 2)]
    if method == "exact":
        return provers
    if contest.is_colouring:
        finders = [(_colouring(contest, tabu=False), 3), (_colouring(contest, tabu=True), 8), (_cover(contest), 12)]
    else:
        finders = [(local.evict(contest), 12)]
    return [(local.iterated_greedy(contest), 1), *finders, *provers]


def _colouring(contest: Contest, tabu: bool) -> Searcher:
    yield _NUMPY_IMPORT_WORK  # The delay lets other searchers settle a small policy before numpy is imported.
    from vsplit.solver.search import colouring

    yield from colouring.tabu(contest) if tabu else colouring.evict(contest)


def _cover(contest: Contest) -> Searcher:
    yield 2 * _NUMPY_IMPORT_WORK
    if fragments := (yield from maximal_fragments(contest)):
        from vsplit.solver.search import cover

        yield from cover.search(contest, fragments)


def _take_turns(contest: Contest, searchers: Sequence[tuple[Searcher, int]], clock: Clock) -> None:
    """Always run the searcher that is furthest behind its share."""
    turns = [(0, number) for number in range(len(searchers))]
    while not contest.settled:
        clock.check()
        spent, number = heapq.heappop(turns)
        searcher, share = searchers[number]
        if (work := next(searcher, None)) is not None:
            heapq.heappush(turns, (spent + 1 + work // share, number))
