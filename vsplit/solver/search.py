"""Find the fewest fragments: first fit, a clique, then engines that take turns until plan and bound meet."""

import heapq
from collections.abc import Sequence
from contextlib import suppress

from . import exact, local, mycielski
from .bitsets import mask_of
from .catalogue import maximal_fragments
from .clock import Clock, OutOfTime
from .contest import Contest, Engine
from .graph import Graph, peel, varied, wander_cliques
from .greedy import by_falling_degree, first_fit
from .model import Model, Plan, Site
from .problem import Method

_CLIQUE_WORK = 400_000
_NUMPY_IMPORT_WORK = 50_000


def fewest(
    model: Model,
    graph: Graph,
    sites: Sequence[Site],
    method: Method,
    clock: Clock,
    floor: int = 0,
    start: Plan | None = None,
) -> Contest:
    """Search until settled or out of time. `floor` is a lower bound known from elsewhere."""
    contest = Contest(model, graph, sites, floor)
    contest.offer(start)
    contest.offer(first_fit(model, by_falling_degree(model), sites))
    with suppress(OutOfTime):
        met = _grow_clique(contest, clock)
        if not contest.settled and contest.is_colouring:
            contest.core, contest.waiting = peel(graph, contest.lower, keep=mask_of(contest.clique))
        contest.cliques = varied(met, mask_of(contest.core))
        _take_turns(contest, _engines(contest, method, clock), clock)
    return contest


def _grow_clique(contest: Contest, clock: Clock) -> set[int]:
    """Returns the cliques met on the way that came close to the largest."""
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


def _engines(contest: Contest, method: Method, clock: Clock) -> list[tuple[Engine, int]]:
    """Each engine with its share of the work."""
    provers = [(exact.descend(contest, clock), 6), (exact.ascend(contest, clock), 2)]
    if method == "exact":
        return provers
    if contest.is_colouring:
        finders = [(_colouring(contest, tabu=False), 3), (_colouring(contest, tabu=True), 8), (_cover(contest), 12)]
    else:
        finders = [(local.evict(contest), 12)]
    return [(local.iterated_greedy(contest), 1), (mycielski.engine(contest), 2), *finders, *provers]


def _colouring(contest: Contest, tabu: bool) -> Engine:
    yield _NUMPY_IMPORT_WORK  # an everyday policy is settled by then, without numpy
    from . import colouring

    yield from colouring.tabu(contest) if tabu else colouring.evict(contest)


def _cover(contest: Contest) -> Engine:
    yield 2 * _NUMPY_IMPORT_WORK
    if fragments := (yield from maximal_fragments(contest)):
        from . import cover

        yield from cover.engine(contest, fragments)


def _take_turns(contest: Contest, engines: Sequence[tuple[Engine, int]], clock: Clock) -> None:
    """Always run the engine that is furthest behind its share."""
    turns = [(0, number) for number in range(len(engines))]
    while not contest.settled:
        clock.check()
        spent, number = heapq.heappop(turns)
        engine, share = engines[number]
        if (work := next(engine, None)) is not None:
            heapq.heappush(turns, (spent + 1 + work // share, number))
