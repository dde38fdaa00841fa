"""Run one of the five methods on a problem, and check its solution."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, get_args

from vsplit.solver import explain
from vsplit.solver.checker import check
from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.aims import rank
from vsplit.solver.model.graph import Graph, conflict_graph
from vsplit.solver.model.matching import current_fragments, match_locations, name_fragments, pinned_locations
from vsplit.solver.model.model import BitPlan, Model, all_open
from vsplit.solver.paper import groebner
from vsplit.solver.paper.greedy import by_falling_degree, first_fit
from vsplit.solver.problem import CoveringProblem, Method, NoPlan, Solution, Unsupported
from vsplit.solver.search import coverings
from vsplit.solver.search.contest import Contest
from vsplit.solver.search.fewest import fewest
from vsplit.solver.search.polish import polish
from vsplit.wording import counted

_SEARCH_SHARE = 0.93  # The rest of the time is kept for the secondary aims, or for an explanation.


class _Outcome(NamedTuple):
    plan: BitPlan
    bounds: Contest
    keeps_holds: bool = False


def solve(problem: CoveringProblem, method: Method = "auto", time_limit: float = 10.0) -> Solution:
    """Return the best plan that `method` finds within `time_limit` seconds."""
    clock = Clock(time_limit)
    model = _consistent_model(problem, method)
    if not model.units:
        return Solution({}, method, optimal=True, lower_bound=0, redundant=tuple(model.redundant))
    run = {"auto": _search, "exact": _search, "groebner": _algebra}.get(method, _first_fit)
    plan, bounds, keeps_holds = run(model, conflict_graph(model), method, clock)
    if keeps_holds and not problem.growing and len(plan) > max(bounds.lower, len(current_fragments(model))):
        # Keeping the current fragments may need an extra location. Move columns if that gives a smaller plan.
        fresh = replace(problem, locations=tuple(replace(state, holds=()) for state in problem.locations or ()))
        with suppress(NoPlan, Unsupported):
            model_afresh = _consistent_model(fresh, method)
            if len((moved := run(model_afresh, conflict_graph(model_afresh), method, clock)).plan) < len(plan):
                model, (plan, bounds, keeps_holds) = model_afresh, moved
    fragments = name_fragments(model, plan, keeps_holds)
    if violations := check(problem, fragments):
        raise AssertionError(f"method {method} made a plan that breaks the policy: {violations[0]}")
    return _solution(fragments, method, model, bounds)


def describe(problem: CoveringProblem, fragments: dict[str, tuple[str, ...]], method: Method = "auto") -> Solution:
    """Describe a valid plan without searching. It counts as optimal only if a quick lower bound proves that."""
    model = _consistent_model(problem, method)
    return _solution(fragments, method, model, Contest(model, conflict_graph(model), model.open_locations))


def _solution(fragments: dict[str, tuple[str, ...]], method: Method, model: Model, bounds: Contest) -> Solution:
    forcing = sorted(bounds.clique) if len(bounds.clique) == len(fragments) > 1 else []
    return Solution(
        fragments,
        method,
        optimal=bounds.lower == len(fragments),
        lower_bound=bounds.lower,
        forcing=tuple(model.units[unit].source for unit in forcing),
        redundant=tuple(model.redundant),
    )


def all_optimal(
    problem: CoveringProblem, method: Method = "auto", time_limit: float = 10.0, cap: int = 1000
) -> tuple[list[coverings.Covering], bool]:
    """Return up to `cap` coverings with the fewest fragments, and whether the list is complete.

    The current fragments are ignored. If the minimum is not proved in time, the list is empty.
    """
    clock = Clock(time_limit)
    model = _consistent_model(problem, method)
    if method in ("greedy", "heuristic"):
        raise Unsupported(f"Method {method} builds one plan and cannot list the optimal ones. Use --method exact.")
    if not model.units:
        return [[]], True
    graph = conflict_graph(model)
    if method == "groebner":
        families = _ideal(model, Contest(model, graph, model.open_locations), clock).families()
        found, complete = coverings.collect(model, (f for f in families if match_locations(model, f)), cap, clock)
        if complete and not found:
            raise _cannot_match(model, method)
        return found, complete
    contest = _fewest_on_locations(model, graph, method, clock)
    if contest.best is None:
        raise _out_of_time(model, contest)
    if not contest.settled:
        return [], False
    return coverings.collect(model, coverings.families(contest, clock), cap, clock)


def _consistent_model(problem: CoveringProblem, method: Method) -> Model:
    if method not in get_args(Method):
        raise Unsupported(f"There is no method {method}. Use one of {', '.join(get_args(Method))}.")
    if not all(rule.columns for rule in problem.forbidden):
        raise ValueError("a forbidden set must name a column")
    model = Model(problem)
    if units := explain.impossible_units(model):
        raise NoPlan(explain.conflicts(model, units))
    return model


def _search(model: Model, graph: Graph, method: Method, clock: Clock) -> _Outcome:
    if locations := pinned_locations(model):
        keeping = fewest(model, graph, locations, method, clock.share(0.6))
        if keeping.best is not None:
            plan = polish(keeping, keeping.best, method, clock.share(0.5))
            return _Outcome(plan, _fewest_on_locations(model, graph, method, clock.share(0.5)), keeps_holds=True)
    contest = _fewest_on_locations(model, graph, method, clock)
    if contest.best is None:
        raise _out_of_time(model, contest)
    plan = polish(contest, contest.best, method, clock)
    return _Outcome(match_locations(model, plan.values()) or plan, contest)


def _fewest_on_locations(model: Model, graph: Graph, method: Method, clock: Clock) -> Contest:
    """Solve on open locations first. Their symmetry gives the strongest bound, and it holds for the real ones too."""
    plain = all_open(model.locations)
    unlimited = fewest(model, graph, model.open_locations, method, clock.share(_SEARCH_SHARE if plain else 0.5))
    assert unlimited.best is not None
    if unlimited.lower > len(model.locations):
        raise NoPlan(explain.shortage(model, unlimited, clock))
    matched = match_locations(model, unlimited.best.values())
    if plain:
        unlimited.best, unlimited.locations = matched, model.locations
        return unlimited
    # Start from that plan only if its search finished. Otherwise the result would depend on the machine's speed.
    start = matched if unlimited.settled else None
    limited = fewest(model, graph, model.locations, method, clock.share(_SEARCH_SHARE), unlimited.lower, start)
    limited.offer(matched)
    if limited.best is None and limited.settled:
        raise NoPlan(explain.shortage(model, unlimited, clock))
    return limited


def _first_fit(model: Model, graph: Graph, method: Method, clock: Clock) -> _Outcome:
    order = by_falling_degree(model) if method == "heuristic" else range(len(model.units))
    bounds = Contest(model, graph, model.open_locations)
    if kept := _extend_current(model, order):
        return _Outcome(kept, bounds, keeps_holds=True)
    if plan := first_fit(model, order, model.locations):
        return _Outcome(plan, bounds)
    bounds.offer(first_fit(model, order, model.open_locations))
    assert bounds.best is not None
    if plan := match_locations(model, bounds.best.values()):
        return _Outcome(plan, bounds)
    if bounds.lower > len(model.locations):
        raise NoPlan(explain.shortage(model, bounds, clock))
    if not all_open(model.locations):
        raise _cannot_match(model, method)
    raise NoPlan(
        f"Method {method} needs {counted(len(bounds.best), 'location')} and can use only {len(model.locations)}. "
        "A smaller plan may exist: use --method auto, or add a new location."
    )


def _extend_current(model: Model, order: Iterable[int]) -> BitPlan | None:
    locations = pinned_locations(model)
    return first_fit(model, order, locations) if locations else None


def _algebra(model: Model, graph: Graph, method: Method, clock: Clock) -> _Outcome:
    bounds = Contest(model, graph, model.open_locations)
    if kept := _extend_current(model, range(len(model.units))):
        with suppress(OutOfTime):
            bounds.refute(groebner.smallest_ideal(model, bounds.clique, clock).k - 1)
        return _Outcome(kept, bounds, keeps_holds=True)
    return _Outcome(_best_root(model, _ideal(model, bounds, clock)), bounds)


def _ideal(model: Model, bounds: Contest, clock: Clock) -> groebner.Ideal:
    try:
        ideal = groebner.smallest_ideal(model, bounds.clique, clock)
    except OutOfTime as error:
        raise _too_slow(error) from None
    bounds.refute(ideal.k - 1)
    if ideal.k > len(model.locations):
        bounds.best = dict.fromkeys(range(ideal.k), 0)  # The explanation uses only the plan's size.
        raise NoPlan(explain.shortage(model, bounds, clock))
    return ideal


def _best_root(model: Model, ideal: groebner.Ideal) -> BitPlan:
    best: BitPlan | None = None
    fewest_stored = float("inf")

    def worthwhile(stored: int) -> bool:
        return stored <= fewest_stored

    try:
        for family in ideal.families(worthwhile):
            plan = match_locations(model, family)
            if plan and (best is None or rank(plan, model.locations) < rank(best, model.locations)):
                best, fewest_stored = plan, rank(plan, model.locations).stored
    except OutOfTime as error:
        if best is None:
            raise _too_slow(error) from None
    if best is None:
        raise _cannot_match(model, "groebner")
    return best


def _too_slow(error: OutOfTime) -> NoPlan:
    too_large = isinstance(error, groebner.TooLarge)
    what = "cannot finish a policy this large" if too_large else "did not finish"
    return NoPlan(f"Method groebner {what} within the time limit. Use --method exact, which is far faster.")


def _cannot_match(model: Model, method: Method) -> NoPlan | Unsupported:
    """A new column that finds no place is a lack of a plan, whichever method looks for one."""
    return (NoPlan if model.problem.growing else Unsupported)(
        f"The fragments that method {method} finds do not fit the locations' never lists and exposure, "
        "and it cannot search around those. Use --method auto or --method exact."
    )


def _out_of_time(model: Model, contest: Contest) -> NoPlan:
    return NoPlan(
        f"Time ran out before any plan fitted the {counted(len(model.problem.locations or ()), 'location')}. "
        f"One may still exist, with {contest.lower} or more fragments. Raise --time-limit, or add a new location."
    )
