"""The methods against the paper: its examples, its two algorithms and its bounds."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.oracle import policy, problems, smallest_plans
from tests.solver.paper import upper_bounds as bounds
from vsplit.solver import ColumnSet, CoveringProblem, all_optimal, solve
from vsplit.solver.model.model import Model
from vsplit.solver.paper.bounds import degree_lower_bound


class Row(NamedTuple):
    forbidden: str
    together: str
    optimum: int
    coverings: int  # by brute force; the paper's count differs in rows 1, 4 and 6
    stored: int
    heuristic: int


ROWS = [
    Row("023 012 014 123", "125 135 025 4", 3, 10, 10, 3),
    Row("023 012 014", "125 135 025 4", 2, 3, 8, 2),
    Row("045 123 89", "124 458 09 238", 2, 1, 10, 3),
    Row("13 168 34 79 036", "023 012 36 46 78 07 9", 3, 26, 13, 3),
    Row("02 168 34 79 03", "01 128 35 46 78 04 23 9", 2, 2, 11, 2),
    Row("123", "14 24 3", 2, 9, 4, 2),
]
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: row.forbidden)


@each_row
@pytest.mark.parametrize("method", ["auto", "exact", "groebner"])
def test_exact_methods_agree_with_the_table(row, method):
    problem = policy(row.forbidden, row.together)
    solution = solve(problem, method)
    assert (len(solution.fragments), solution.lower_bound, solution.optimal) == (row.optimum, row.optimum, True)
    assert sum(map(len, solution.fragments.values())) == row.stored
    coverings, complete = all_optimal(problem, method)
    assert (len(coverings), complete) == (row.coverings, True)
    assert sum(map(len, coverings[0])) == row.stored


@each_row
def test_heuristic_agrees_with_the_table(row):
    assert len(solve(policy(row.forbidden, row.together), "heuristic").fragments) == row.heuristic


def test_groebner_uses_no_other_solver(monkeypatch):
    monkeypatch.delattr("pysat.solvers.Cadical195")
    five_cycle = policy("01 12 23 34 40")  # its largest clique is 2, so only a unit ideal can prove 3
    solution = solve(five_cycle, "groebner")
    assert (len(solution.fragments), solution.optimal) == (3, True)
    with pytest.raises(ImportError):
        solve(five_cycle, "exact")


@st.composite
def reduced_policies(draw):
    """Up to ten columns, as the paper has them: antichains, and a together set for every column."""
    random = draw(st.randoms(use_true_random=True))

    def family():
        drawn = (random.sample("0123456789", random.choice([2, 2, 3])) for _ in range(random.randint(1, 14)))
        return list(dict.fromkeys(map(frozenset, drawn)))

    forbidden = family()
    forbidden = [a for a in forbidden if not any(other < a for other in forbidden)]
    together = [b for b in family() if not any(a <= b for a in forbidden)] + [frozenset(c) for c in "0123456789"]
    together = [b for b in together if not any(b < other for other in together)]
    random.shuffle(together)
    return forbidden, together


def as_problem(forbidden, together):
    return CoveringProblem(
        tuple("0123456789"), *(tuple(ColumnSet(tuple(sorted(s))) for s in f) for f in (forbidden, together))
    )


def algorithm_1(forbidden, together):
    covering = []
    for wanted in together:
        if not any(wanted <= fragment for fragment in covering):
            home = next((f for f in covering if not any(a <= f | wanted for a in forbidden)), None)
            if home is None:
                covering.append(set(wanted))
            else:
                home |= wanted
    return covering


def algorithm_2(forbidden, together):
    return algorithm_1(forbidden, sorted(together, key=lambda b: -sum(bool(a & b) for a in forbidden)))


@pytest.mark.parametrize(("method", "published"), [("greedy", algorithm_1), ("heuristic", algorithm_2)])
@settings(max_examples=150)
@given(families=reduced_policies())
def test_first_fit_methods_build_the_published_covering(method, published, families):
    assert list(map(set, solve(as_problem(*families), method).fragments.values())) == published(*families)


@settings(max_examples=150)
@given(families=reduced_policies())
def test_first_fit_stays_within_the_upper_bounds(families):
    problem = as_problem(*families)
    model, greedy, heuristic = Model(problem), solve(problem, "greedy"), solve(problem, "heuristic")
    assert len(greedy.fragments) <= bounds.greedy_upper_bound(model)
    assert len(heuristic.fragments) <= bounds.heuristic_upper_bound(model) <= bounds.greedy_upper_bound(model)
    assert len(heuristic.fragments) <= bounds.refined_upper_bound(model)
    wanted = Counter(column for columns in families[1] for column in columns)
    for solution in (greedy, heuristic):
        assert Counter(column for columns in solution.fragments.values() for column in columns) <= wanted


@settings(max_examples=60)
@given(problem=problems())
def test_the_optimum_lies_between_the_bounds(problem):
    model = Model(problem)
    assert degree_lower_bound(model) <= len(smallest_plans(problem)[0])
    assert len(smallest_plans(problem)[0]) <= bounds.probabilistic_upper_bound(model)


def test_bounds_have_the_values_of_their_formulas():
    model = Model(policy("023 012 014 123", "125 135 025 4"))
    assert degree_lower_bound(model) == 2  # 4 / (4 - 1), rounded up
    assert bounds.greedy_upper_bound(model) == 3 * 3 * 3 + 1
    assert bounds.heuristic_upper_bound(model) == 4
    assert bounds.refined_upper_bound(model) == 5
    assert bounds.probabilistic_upper_bound(model) == pytest.approx(2 * 18**3 * 1.791759)


def test_redundant_rules_are_listed_and_change_nothing():
    lean = policy("01 23", "02 13")
    padded = policy("01 23 012", "02 13 3")
    encrypted = replace(lean, forbidden=(*lean.forbidden, ColumnSet(("x",))))
    assert solve(padded).fragments == solve(lean).fragments
    assert solve(padded).redundant == (
        "forbidden [0, 1, 2] (line 012) adds nothing: [0, 1] (line 01) is already forbidden.",
        "together [3] (line 3) adds nothing: it lies within together [1, 3] (line 13).",
    )
    assert solve(encrypted).redundant == ()
