"""What callers rely on, beyond the best plan."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.solver.oracle import locations, policy, random_policy
from vsplit.solver import CoveringProblem, Implication, LocationState, NoPlan, all_optimal, check, clock, closure, solve

METHODS = ["auto", "exact", "groebner", "greedy", "heuristic"]
FIVE_CYCLE = "ab bc cd de ea"  # proving that it needs three fragments takes SAT


def python(code, **environment):
    root = Path(__file__).parents[2]
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=root, env=os.environ | environment, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("method", METHODS)
def test_a_valid_current_plan_stays_though_a_smaller_one_exists(method):
    current = {"p0": ("a",), "p1": ("b", "d"), "p3": ("c", "d")}
    held = tuple(replace(p, seen=current.get(p.name, ()), holds=current.get(p.name, ())) for p in locations(4))
    solution = solve(policy("ab", columns="abcd", locations=held), method)
    assert (solution.fragments, solution.optimal, solution.lower_bound) == (current, False, 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_location_that_has_seen_too_much_gets_nothing(method):
    problem = policy("ab", locations=(LocationState("spent", seen=("a", "b"), holds=("a", "b")), *locations(2)))
    assert list(solve(problem, method).fragments) == ["p0", "p1"]


@pytest.mark.parametrize("method", METHODS)
def test_never_covers_what_a_column_implies(method):
    problem = policy(
        "ab", implies=(Implication(("a",), ("x",)),), locations=(LocationState("p", never=("x",)), LocationState("q"))
    )
    assert solve(problem, method).fragments == {"p": ("b",), "q": ("a",)}


@pytest.mark.parametrize("method", METHODS)
def test_free_columns_are_stored_once_and_spread_evenly(method):
    solution = solve(policy("ab", columns=["a", "b", *map(str, range(10_000))]), method)
    assert {name: len(held) for name, held in solution.fragments.items()} == {"fragment_1": 5001, "fragment_2": 5001}


def test_no_columns_need_no_fragment_and_no_rules_need_one():
    assert solve(CoveringProblem(())).fragments == {}
    assert solve(CoveringProblem(("a", "b"))).fragments == {"fragment_1": ("a", "b")}
    with pytest.raises(NoPlan):
        solve(CoveringProblem(("a",), locations=()))


def test_closure_follows_chains_and_needs_every_premise():
    implies = [Implication(("c",), ("d",)), Implication(("a", "b"), ("c",))]
    assert closure("ab", implies) == set("abcd")
    assert closure("a", implies) == {"a"}


@pytest.mark.parametrize("method", ["exact", "groebner"])
def test_listing_stops_at_the_cap_and_says_so(method):
    problem = policy("123", "14 24 3")
    outcomes = [all_optimal(problem, method, cap=cap) for cap in (8, 9)]
    assert [(len(found), complete) for found, complete in outcomes] == [(8, False), (9, True)]


def test_free_columns_do_not_crowd_other_coverings_out_of_a_capped_list():
    found, _ = all_optimal(policy("123", "14 24 3", columns="1234abcdefgh"), cap=9)
    assert len({frozenset(frozenset(fragment) & set("1234") for fragment in covering) for covering in found}) == 9


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("with_locations", [False, True])
def test_wherever_time_runs_out_the_plan_is_valid_and_the_bound_honest(monkeypatch, method, with_locations):
    problem = random_policy(1, columns=14, forbidden=45, together=14, sizes=[2, 2, 3])
    if with_locations:
        problem = replace(problem, locations=tuple(LocationState(f"p{i}", never=(str(i),)) for i in range(14)))
    optimum, proved = len(solve(problem, method, time_limit=600).fragments), set()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=count().__next__))  # a second passes at each look
    for limit in (0, 10, 100, 1000, 1300, 2000, 100_000):
        solution = solve(problem, method, limit)
        assert check(problem, solution.fragments) == []
        assert solution.lower_bound <= optimum <= len(solution.fragments)
        proved.add(solution.optimal)
    assert proved == {False, True}


def test_nothing_is_listed_as_optimal_without_a_proof():
    assert all_optimal(policy(FIVE_CYCLE), time_limit=0) == ([], False)


def test_a_thousand_columns_get_a_valid_plan_with_no_time_at_all():
    problem = random_policy(0, columns=1000, forbidden=5000, together=500, sizes=[2, 3, 4, 5])
    solution = solve(problem, time_limit=0)
    assert check(problem, solution.fragments) == []
    assert not solution.optimal


def test_the_plan_does_not_depend_on_the_process_or_the_time_limit():
    problem = random_policy(2, columns=18, forbidden=60, together=40, sizes=[2])
    code = f"from vsplit.solver import *; print(solve({problem!r}, time_limit=100))"
    outputs = {python(code, PYTHONHASHSEED=seed).stdout.strip() for seed in "12"}
    assert outputs == {str(solve(problem, time_limit=900))}


def test_an_everyday_policy_imports_no_heavy_library():
    problem = policy("ap ac gcp yr", "agr pcr ylc", implies=(Implication(("t",), ("r",)),), locations=locations(3))
    code = f"import sys; from vsplit.solver import *; print(solve({problem!r}).optimal, *sys.modules)"
    optimal, *modules = python(code).stdout.split()
    assert optimal == "True"
    assert not {"numpy", "pysat", "sympy"} & set(modules)


def test_threads_may_solve_at_once():
    with ThreadPoolExecutor(3) as pool:
        solutions = pool.map(solve, [policy(FIVE_CYCLE)] * 3, ["auto", "exact", "groebner"])
    assert [solution.lower_bound for solution in solutions] == [3, 3, 3]


def test_a_daemon_process_may_solve():
    with multiprocessing.get_context("spawn").Pool(1) as daemons:
        assert daemons.apply(solve, [policy(FIVE_CYCLE), "exact"]).lower_bound == 3
