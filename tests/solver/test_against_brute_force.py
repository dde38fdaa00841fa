import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.oracle import aims, allowed, as_plan, covers, problems, smallest_plans
from vsplit.solver import LocationState, NoPlan, Unsupported, all_optimal, check, solve

EVERYTHING = ("implies", "overlap", "never", "seen")
EXTRAS = [
    (),
    ("implies",),
    ("overlap",),
    ("locations",),
    ("never",),
    ("seen",),
    ("implies", "never", "seen"),
    EVERYTHING,
]
each_extra = pytest.mark.parametrize("extras", EXTRAS, ids=lambda extras: "+".join(extras) or "plain")


def families(plans):
    return {frozenset(plan.values()) for plan in plans}


@each_extra
@settings(max_examples=80)
@given(data=st.data())
def test_searches_meet_every_aim_in_order(extras, data):
    problem = data.draw(problems(extras))
    plans = smallest_plans(problem)
    for method in ("auto", "exact"):
        if not plans:
            with pytest.raises(NoPlan):
                solve(problem, method)
            continue
        solution = solve(problem, method)
        plan = as_plan(problem, solution.fragments)
        assert frozenset(plan.values()) in families(plans)
        assert aims(problem, plan) == min(aims(problem, other) for other in plans)
        assert (solution.optimal, solution.lower_bound) == (True, len(plan))


@each_extra
@settings(max_examples=40)
@given(data=st.data())
def test_all_optimal_lists_each_family_once(extras, data):
    problem = data.draw(problems(extras))
    if expected := families(smallest_plans(problem)):
        found, complete = all_optimal(problem, "exact", cap=100_000)
        assert complete
        assert len(found) == len(expected)
        assert {frozenset(map(frozenset, covering)) for covering in found} == expected


@each_extra
@settings(max_examples=30)
@given(data=st.data())
def test_groebner_is_exact_or_says_that_it_cannot_match_locations(extras, data):
    problem = data.draw(problems(extras))
    plans = smallest_plans(problem)
    try:
        solution = solve(problem, "groebner", time_limit=600)
    except NoPlan:
        assert not plans
    except Unsupported:
        assert not plans or len(plans[0]) > len(smallest_plans(replace(problem, locations=None))[0])
    else:
        assert aims(problem, as_plan(problem, solution.fragments)) == min(aims(problem, plan) for plan in plans)
        found, _ = all_optimal(problem, "groebner", time_limit=600, cap=100_000)
        assert {frozenset(map(frozenset, covering)) for covering in found} == families(plans)


@each_extra
@settings(max_examples=30)
@given(data=st.data(), method=st.sampled_from(["greedy", "heuristic"]))
def test_first_fit_is_valid_and_its_bound_is_honest(extras, data, method):
    problem = data.draw(problems(extras))
    plans = smallest_plans(problem)
    try:
        solution = solve(problem, method)
    except (NoPlan, Unsupported) as refusal:
        assert not plans or "--method auto" in str(refusal)
    else:
        assert solution.lower_bound <= len(plans[0]) <= len(solution.fragments)
        assert solution.optimal == (solution.lower_bound == len(solution.fragments))


@pytest.mark.parametrize("extras", [("holds",), ("holds", "overlap"), ("holds", *EVERYTHING)], ids="+".join)
@settings(max_examples=100)
@given(data=st.data())
def test_locations_keep_what_they_hold_unless_that_takes_more_locations(extras, data):
    problem = data.draw(problems(extras))
    if smallest := smallest_plans(problem):
        solution = solve(problem, data.draw(st.sampled_from(["auto", "exact"])))
        plan, keeping = as_plan(problem, solution.fragments), smallest_plans(problem, keep=True)
        in_use = sum(bool(set(location.holds) & set(problem.columns)) for location in problem.locations)
        wanted = keeping if keeping and len(keeping[0]) <= max(in_use, len(smallest[0])) else smallest
        assert plan in wanted
        assert aims(problem, plan)[:3] == min(aims(problem, other)[:3] for other in wanted)
        assert (solution.lower_bound, solution.optimal) == (len(smallest[0]), len(plan) == len(smallest[0]))


@pytest.mark.parametrize("extras", [(), ("implies", "overlap"), ("locations",), EVERYTHING], ids="+".join)
@settings(max_examples=80)
@given(data=st.data(), consistent=st.booleans())
def test_each_reported_conflict_is_minimal(extras, data, consistent):
    problem = data.draw(problems(extras, consistent))
    if smallest_plans(problem):
        return
    with pytest.raises(NoPlan) as refusal:
        solve(problem)
    message = str(refusal.value)
    if "any number of locations" in message:
        problem, blocks = replace(problem, locations=None), message.split("Some location must hold")[1:]
    else:
        blocks = [message.partition("cannot all hold:")[2]]
    assert blocks
    for block in blocks:
        cited = [line for line in block.splitlines() if line.startswith("  ")]
        assert not smallest_plans(under(problem, cited))
        for line in cited:
            assert smallest_plans(under(problem, [other for other in cited if other != line]))


def under(problem, lines):
    """The problem with only the rules that these lines of a message cite."""
    text = "\n".join(lines)
    locations = problem.locations and tuple(
        LocationState(
            location.name,
            never=location.never if f"{location.name} must never" in text else (),
            seen=location.seen if re.search(f"exposure: {location.name} ", text) else (),
        )
        for location in problem.locations
    )
    rules = {
        kind: tuple(rule for rule in getattr(problem, kind) if rule.origin in text)
        for kind in ("forbidden", "together", "implies")
    }
    return replace(problem, **rules, overlap="overlap: false" not in text, locations=locations)


@settings(max_examples=200)
@given(data=st.data(), problem=problems(EVERYTHING))
def test_checker_agrees_with_the_definition(data, problem):
    plans = smallest_plans(problem)
    plan = dict(data.draw(st.sampled_from(plans))) if plans else {}
    if data.draw(st.booleans()):
        position = data.draw(st.integers(0, len(problem.locations) - 1))
        plan[position] = plan.get(position, frozenset()) ^ {data.draw(st.sampled_from(problem.columns))}
    valid = covers(problem, plan.values()) and all(
        allowed(problem, problem.locations[i], f) for i, f in plan.items() if f
    )
    assert (check(problem, {problem.locations[i].name: fragment for i, fragment in plan.items()}) == []) == valid
