"""The five methods, from a problem to a checked solution."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, get_args

from vsplit.wording import counted

from . import coverings, explain, groebner
from .aims import rank
from .checker import check
from .clock import Clock, OutOfTime
from .contest import Contest
from .graph import Graph, conflict_graph
from .greedy import by_falling_degree, first_fit
from .model import Model, Plan, all_open
from .placement import current_fragments, name_fragments, pinned_sites, seat
from .polish import polish
from .problem import CoveringProblem, Method, NoPlan, Solution, Unsupported
from .search import fewest

_SEARCH_SHARE = 0.93  # of the time left; the rest is for the lesser aims, or for an explanation


class _Outcome(NamedTuple):
    plan: Plan
    bounds: Contest
    keeps_holds: bool = False


def solve(problem: CoveringProblem, method: Method = "auto", time_limit: float = 10.0) -> Solution:
    """The best plan that `method` finds within `time_limit` seconds."""
    clock = Clock(time_limit)
    model = _consistent_model(problem, method)
    if not model.units:
        return Solution({}, method, optimal=True, lower_bound=0, redundant=tuple(model.redundant))
    run = {"auto": _search, "exact": _search, "groebner": _algebra}.get(method, _first_fit)
    plan, bounds, keeps_holds = run(model, conflict_graph(model), method, clock)
    if keeps_holds and len(plan) > max(bounds.lower, len(current_fragments(model))):
        # Columns staying put is not worth one more provider.
        fresh = replace(problem, locations=tuple(replace(place, holds=()) for place in problem.locations or ()))
        with suppress(NoPlan, Unsupported):
            model_afresh = _consistent_model(fresh, method)
            if len((moved := run(model_afresh, conflict_graph(model_afresh), method, clock)).plan) < len(plan):
                model, (plan, bounds, keeps_holds) = model_afresh, moved
    fragments = name_fragments(model, plan, keeps_holds)
    if violations := check(problem, fragments):
        raise AssertionError(f"method {method} made a plan that breaks the policy: {violations[0]}")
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
    """Up to `cap` coverings with the fewest fragments, and whether that is all of them.

    What the locations hold today plays no part. If the fewest is not proved in time, the list is empty.
    """
    clock = Clock(time_limit)
    model = _consistent_model(problem, method)
    if method in ("greedy", "heuristic"):
        raise Unsupported(f"Method {method} builds one plan and cannot list the optimal ones. Use --method exact.")
    if not model.units:
        return [[]], True
    graph = conflict_graph(model)
    if method == "groebner":
        families = _ideal(model, Contest(model, graph, model.open_sites), clock).families()
        found, complete = coverings.collect(model, (f for f in families if seat(model, f)), cap, clock)
        if complete and not found:
            raise _cannot_place(method)
        return found, complete
    contest = _fewest_on_places(model, graph, method, clock)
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
    if sites := pinned_sites(model):
        keeping = fewest(model, graph, sites, method, clock.share(0.6))
        if keeping.best is not None:
            plan = polish(keeping, keeping.best, method, clock.share(0.5))
            return _Outcome(plan, _fewest_on_places(model, graph, method, clock.share(0.5)), keeps_holds=True)
    contest = _fewest_on_places(model, graph, method, clock)
    if contest.best is None:
        raise _out_of_time(model, contest)
    plan = polish(contest, contest.best, method, clock)
    return _Outcome(seat(model, plan.values()) or plan, contest)


def _fewest_on_places(model: Model, graph: Graph, method: Method, clock: Clock) -> Contest:
    """Solve on open sites first: their symmetry gives the strongest bound, which holds for any locations."""
    plain = all_open(model.sites)
    unlimited = fewest(model, graph, model.open_sites, method, clock.share(_SEARCH_SHARE if plain else 0.5))
    assert unlimited.best is not None
    if unlimited.lower > len(model.sites):
        raise NoPlan(explain.shortage(model, unlimited, clock))
    seated = seat(model, unlimited.best.values())
    if plain:
        unlimited.best, unlimited.sites = seated, model.sites
        return unlimited
    # A plan that the clock cut short must not seed a search that may yet finish, or machines would differ.
    start = seated if unlimited.settled else None
    placed = fewest(model, graph, model.sites, method, clock.share(_SEARCH_SHARE), unlimited.lower, start)
    placed.offer(seated)
    if placed.best is None and placed.settled:
        raise NoPlan(explain.shortage(model, unlimited, clock))
    return placed


def _first_fit(model: Model, graph: Graph, method: Method, clock: Clock) -> _Outcome:
    order = by_falling_degree(model) if method == "heuristic" else range(len(model.units))
    bounds = Contest(model, graph, model.open_sites)
    if kept := _extend_current(model, order):
        return _Outcome(kept, bounds, keeps_holds=True)
    if plan := first_fit(model, order, model.sites):
        return _Outcome(plan, bounds)
    bounds.offer(first_fit(model, order, model.open_sites))
    assert bounds.best is not None
    if plan := seat(model, bounds.best.values()):
        return _Outcome(plan, bounds)
    if bounds.lower > len(model.sites):
        raise NoPlan(explain.shortage(model, bounds, clock))
    if not all_open(model.sites):
        raise _cannot_place(method)
    raise NoPlan(
        f"Method {method} needs {counted(len(bounds.best), 'location')} and can use only {len(model.sites)}. "
        "A smaller plan may exist: use --method auto, or add a new location."
    )


def _extend_current(model: Model, order: Iterable[int]) -> Plan | None:
    sites = pinned_sites(model)
    return first_fit(model, order, sites) if sites else None


def _algebra(model: Model, graph: Graph, method: Method, clock: Clock) -> _Outcome:
    bounds = Contest(model, graph, model.open_sites)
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
    if ideal.k > len(model.sites):
        bounds.best = dict.fromkeys(range(ideal.k), 0)  # the explanation needs only its size
        raise NoPlan(explain.shortage(model, bounds, clock))
    return ideal


def _best_root(model: Model, ideal: groebner.Ideal) -> Plan:
    best: Plan | None = None
    fewest_stored = float("inf")

    def worthwhile(stored: int) -> bool:
        return stored <= fewest_stored

    try:
        for family in ideal.families(worthwhile):
            plan = seat(model, family)
            if plan and (best is None or rank(plan, model.sites) < rank(best, model.sites)):
                best, fewest_stored = plan, rank(plan, model.sites).stored
    except OutOfTime as error:
        if best is None:
            raise _too_slow(error) from None
    if best is None:
        raise _cannot_place("groebner")
    return best


def _too_slow(error: OutOfTime) -> NoPlan:
    too_large = isinstance(error, groebner.TooLarge)
    what = "cannot finish a policy this large" if too_large else "did not finish"
    return NoPlan(f"Method groebner {what} within the time limit. Use --method exact, which is far faster.")


def _cannot_place(method: Method) -> Unsupported:
    return Unsupported(
        f"The fragments that method {method} finds do not fit the locations' never lists and exposure, "
        "and it cannot search around those. Use --method auto or --method exact."
    )


def _out_of_time(model: Model, contest: Contest) -> NoPlan:
    return NoPlan(
        f"Time ran out before any plan fitted the {counted(len(model.problem.locations or ()), 'location')}. "
        f"One may still exist, with {contest.lower} or more fragments. Raise --time-limit, or add a new location."
    )
