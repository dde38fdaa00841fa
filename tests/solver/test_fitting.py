from dataclasses import replace
from itertools import combinations, count, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.oracle import allowed, covers, graph_policy, locations, policy, problems
from vsplit.solver import ColumnSet, NoPlan, Sacrifice, fit
from vsplit.solver.clock import Clock, OutOfTime


def subsets(items):
    return [frozenset(chosen) for size in range(len(items) + 1) for chosen in combinations(items, size)]


def sacrifices(problem):
    """Every choice of sets to give up and columns to encrypt that some plan needs, by trying every plan."""
    for secret in subsets(problem.columns):
        clear = tuple(column for column in problem.columns if column not in secret)
        forbidden = (*problem.forbidden, *(ColumnSet((column,)) for column in secret))
        rest = replace(problem, columns=clear, forbidden=forbidden, together=())
        options = ([f for f in subsets(clear) if not f or allowed(rest, at, f)] for at in problem.locations)
        for plan in product(*options):
            if covers(rest, plan):
                split = (i for i, rule in enumerate(problem.together) if not any(set(rule.columns) <= f for f in plan))
                yield frozenset(split), secret


@pytest.mark.parametrize("extras", [("locations",), ("implies", "seen"), ("implies", "overlap", "never", "seen")])
@settings(max_examples=70)
@given(data=st.data())
def test_equals_brute_force(extras, data):
    problem = data.draw(problems(extras, consistent=False))
    most = data.draw(st.sampled_from([2, 1, 3] if len(problem.columns) < 5 else [2, 1]))
    problem = replace(problem, locations=problem.locations[:most])
    possible, found = set(sacrifices(problem)), fit(problem)
    assert found.optimal
    assert (set(found.not_together), set(found.encrypt)) in [tuple(map(set, each)) for each in possible]
    assert (len(found.not_together), len(found.encrypt)) == min(tuple(map(len, each)) for each in possible)


def test_keeps_a_set_at_the_price_of_several_columns():
    assert fit(policy("ac ad ae", "ab", locations=locations(1))) == Sacrifice((), ("c", "d", "e"), optimal=True)


@pytest.mark.parametrize(("together", "encrypt"), [("ab cd", "c"), ("cd ab", "a")])
def test_among_equal_answers_the_first_set_stays(together, encrypt):
    assert fit(policy("ac", together, locations=locations(1))) == Sacrifice((1,), (encrypt,), optimal=True)


def test_proves_a_hundred_columns_on_three_locations():
    """Five kinds of column exclude one another, so the two smallest must be encrypted."""
    kinds = [range(30), range(30, 38), range(38, 63), range(63, 88), range(88, 100)]
    edges = [edge for one, other in combinations(kinds, 2) for edge in product(one, other)]
    found = fit(replace(graph_policy(edges), locations=locations(3)), time_limit=600)
    assert found.optimal and sorted(map(int, found.encrypt)) == [*kinds[1], *kinds[4]]


def test_whenever_time_runs_out_it_claims_no_proof_that_it_lacks(monkeypatch):
    problem, outcomes = policy("ab ac bc ad bd cd de", "ae be ce", locations=locations(2)), []
    for checks in range(80):
        calls = count()

        def check(self, calls=calls, checks=checks):
            if next(calls) >= checks:
                raise OutOfTime

        monkeypatch.setattr(Clock, "check", check)
        try:
            outcomes.append(fit(problem))
        except NoPlan as error:
            assert "--time-limit" in str(error) and not outcomes
    least = min(tuple(map(len, each)) for each in sacrifices(problem))
    assert {found.optimal for found in outcomes} == {False, True}
    assert {(len(found.not_together), len(found.encrypt)) for found in outcomes if found.optimal} == {least}
