"""Each searcher alone. Through `solve`, the quickest one would hide the others' faults."""

from dataclasses import replace
from itertools import combinations, islice
from random import Random

import pytest

from tests.solver.oracle import allowed, fewest_by_backtracking, graph_policy, random_policy
from vsplit.solver import Implication, LocationState, check, solve
from vsplit.solver.clock import Clock
from vsplit.solver.model.bitsets import bits, mask_of
from vsplit.solver.model.graph import conflict_graph, peel, varied, wander_cliques
from vsplit.solver.model.matching import name_fragments
from vsplit.solver.model.model import Model
from vsplit.solver.paper.greedy import first_fit
from vsplit.solver.search import colouring, cover, exact, local
from vsplit.solver.search.catalogue import maximal_fragments
from vsplit.solver.search.contest import Contest


def set_cover(contest):
    fragments = yield from maximal_fragments(contest)
    yield from cover.search(contest, fragments)


def descend(contest):
    return exact.descend(contest, Clock(600))


def ascend(contest):
    return exact.ascend(contest, Clock(600))


def begin(problem):
    """A contest with a poor plan, so that there is something to find."""
    model = Model(problem)
    contest = Contest(model, conflict_graph(model), model.locations)
    if problem.locations is None:
        contest.offer({position: unit.columns for position, unit in enumerate(model.units)})
    if contest.is_colouring:
        contest.core, contest.waiting = peel(contest.graph, contest.lower, keep=mask_of(contest.clique))
    contest.cliques = varied(map(mask_of, islice(wander_cliques(contest.graph), 100)), mask_of(contest.core))
    return contest


def run(searcher, contest, until, turns=3000):
    steps = searcher(contest)
    for _ in range(turns):
        if contest.settled or until() or next(steps, None) is None:
            break


def assert_finds(searcher, problem):
    optimum, contest = fewest_by_backtracking(problem), begin(problem)
    run(searcher, contest, until=lambda: contest.best is not None and len(contest.best) == optimum)
    assert contest.lower <= optimum == len(contest.best)
    assert check(problem, name_fragments(contest.model, contest.best, keep=False)) == []


@pytest.mark.parametrize("searcher", [colouring.tabu, colouring.evict, set_cover, local.iterated_greedy, descend])
def test_searcher_reaches_the_optimum_with_forbidden_pairs(searcher):
    for seed in range(6):
        assert_finds(searcher, random_policy(seed, columns=11, forbidden=22, together=seed * 3, sizes=[2]))


@pytest.mark.parametrize("searcher", [local.evict, descend])
@pytest.mark.parametrize("extra", ["wide", "implies", "locations"])
def test_searcher_reaches_the_optimum_with_any_rules(searcher, extra):
    for seed in range(8):
        problem = random_policy(seed, columns=10, forbidden=25, together=8, sizes=[2, 3, 3, 4])
        if extra == "implies":
            implies = (Implication(("0", "1"), ("x",)), Implication(("x", "2"), ("3",)), Implication(("4",), ("x",)))
            problem = replace(problem, implies=implies)
            possible = (rule for rule in problem.together if allowed(problem, LocationState(""), set(rule.columns)))
            problem = replace(problem, together=tuple(possible))
        if extra == "locations":
            locations = (LocationState(f"p{i}", never=(str(i),), seen=(str(9 - i),) * (i % 2)) for i in range(7))
            problem = replace(problem, locations=tuple(locations))
        assert_finds(searcher, problem)


@pytest.mark.parametrize("searcher", [ascend, descend, set_cover])
def test_bounds_pass_the_clique_but_never_the_optimum(searcher):
    raised = 0
    for seed in range(25):
        problem = random_policy(seed, columns=13, forbidden=20 + seed, together=seed % 3, sizes=[2])
        optimum, contest = fewest_by_backtracking(problem), begin(problem)
        contest.offer(first_fit(contest.model, contest.core, contest.locations))
        before = contest.lower
        run(searcher, contest, until=lambda: False, turns=300)
        assert contest.lower <= optimum
        raised += contest.lower > before
    assert raised


def test_catalogue_lists_exactly_the_maximal_fragments():
    problem = random_policy(0, columns=9, forbidden=14, together=0, sizes=[2])
    model = Model(problem)
    with pytest.raises(StopIteration) as finished:
        listing = maximal_fragments(Contest(model, conflict_graph(model), model.locations))
        while True:
            next(listing)
    found = [frozenset(model.units[unit].source.columns[0] for unit in bits(units)) for units in finished.value.value]
    subsets = (frozenset(c) for size in range(10) for c in combinations(model.names, size))
    safe = [s for s in subsets if not any(s.issuperset(rule.columns) for rule in problem.forbidden)]
    assert sorted(found, key=sorted) == sorted((s for s in safe if not any(s < t for t in safe)), key=sorted)


def test_prices_prove_a_bound_that_no_clique_shows():
    """In the complement of five 5-cycles, cliques have 10 vertices, and a fragment holds at most 2 of the 25."""
    edges = [(a, b) for a, b in combinations(range(25), 2) if a // 5 != b // 5 or b - a in (2, 3)]
    contest = begin(graph_policy(edges))
    run(set_cover, contest, until=lambda: contest.lower == 13)
    assert (len(contest.clique), contest.lower) == (10, 13)


@pytest.mark.parametrize("seed", range(3))
def test_auto_recovers_a_hidden_colouring(seed):
    random = Random(seed)
    edges = [(a, b) for a, b in combinations(range(90), 2) if a % 6 != b % 6 and random.random() < 0.45]
    problem = graph_policy(edges)
    solution = solve(problem, time_limit=600)
    assert len(solve(problem, "heuristic").fragments) > 6
    assert (len(solution.fragments), solution.optimal) == (6, True)
