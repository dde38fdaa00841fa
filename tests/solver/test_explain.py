import pytest

from tests.solver.oracle import locations, policy, sets
from vsplit.solver import Implication, LocationState, NoPlan, Unsupported, all_optimal, solve

METHODS = ["auto", "exact", "groebner", "greedy", "heuristic"]


def refusal(problem, method="auto"):
    with pytest.raises(NoPlan) as caught:
        solve(problem, method)
    return str(caught.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_forbidden_set_inside_a_together_set_names_both_and_nothing_else(method):
    assert refusal(policy("ab cd", "abc de"), method).splitlines() == [
        "No plan is possible, with any number of locations.",
        "Some location must hold [a, b, c], and would then hold the forbidden set [a, b]:",
        "  together [a, b, c] (line abc)",
        "  forbidden [a, b] (line ab)",
        "To resolve it, take a column out of the together set, or remove or widen the forbidden set.",
    ]


def test_a_chain_of_implications_is_shown_link_by_link():
    implies = tuple(Implication(tuple(given), (known,), f"rule {given}") for given, known in [("ab", "c"), "cd", "ea"])
    message = refusal(policy("ad", "ab", columns="abcde", implies=implies))
    assert "[a, b] implies [c] (rule ab)" in message
    assert "[c] implies [d] (rule c)" in message
    assert "rule e" not in message


def test_a_column_that_gives_away_an_encrypted_one_cannot_be_stored():
    message = refusal(policy("x", columns="ab", implies=(Implication(("a",), ("x",)),)))
    assert "x is encrypted (line x)" in message
    assert "encrypt or drop a" in message


def test_a_together_set_with_a_dropped_column_is_a_conflict():
    assert "together [a, z] (line az) names [z], which is not stored" in refusal(policy("", "az", columns="ab"))


def test_together_sets_chained_without_overlap_suggest_allowing_it():
    message = refusal(policy("ac", "ab bc", overlap=False))
    assert "overlap: false" in message
    assert "set overlap: true" in message


@pytest.mark.parametrize("method", METHODS)
def test_too_few_locations_says_how_many_and_why(method):
    message = refusal(policy("ab ac bc de", "ad", locations=locations(2)), method)
    assert "needs 3 locations, and has 2" in message
    assert "No two of these 3 can share a fragment:\n  [a, d] (line ad)\n  [b]\n  [c]" in message
    assert "(line de)" not in message


def test_exposure_names_the_location_its_columns_and_the_ways_out():
    message = refusal(
        policy(
            "ab", locations=(LocationState("east", seen=("a",)), LocationState("west", seen=("a",), origin="c.yaml:9"))
        )
    )
    assert "exposure: west (c.yaml:9) has already seen [a]" in message
    assert "it takes 1 new location as well" in message
    assert "add a new location" in message
    assert "--forget-exposure east or --forget-exposure west" in message


def test_a_flag_to_paste_quotes_the_locations_name():
    spent = LocationState("old east", seen=("a", "b"))
    assert "--forget-exposure 'old east'" in refusal(policy("ab", locations=(spent, *locations(1))))


def test_exposure_is_not_blamed_if_forgetting_it_would_not_help():
    message = refusal(
        policy("ab", locations=(LocationState("p", never=("b",), seen=("a",)), LocationState("q", never=("b",))))
    )
    assert "p must never get [b]" in message
    assert "exposure" not in message


def test_the_sets_that_force_the_count_are_given_only_if_they_do():
    assert solve(policy("ab cd", "ac bd e")).forcing == sets("ac bd")
    assert solve(policy("ab bc cd de ea")).forcing == ()


@pytest.mark.parametrize("method", ["greedy", "heuristic"])
def test_first_fit_does_not_claim_that_no_plan_exists(method):
    problem = policy("045 123 89", "124 458 09 238", locations=locations(2))
    assert "A smaller plan may exist: use --method auto" in refusal(problem, method)
    assert len(solve(problem).fragments) == 2


def test_groebner_says_when_it_cannot_search_around_never_lists():
    problem = policy(
        "ab",
        "",
        columns="abc",
        locations=(LocationState("p", ("b", "c")), LocationState("q", ("a", "c")), LocationState("r", ("a", "b"))),
    )
    with pytest.raises(Unsupported, match="--method exact"):
        solve(problem, "groebner")
    assert solve(problem, "exact").fragments == {"p": ("a",), "q": ("b",), "r": ("c",)}


def test_groebner_out_of_time_points_to_exact():
    with pytest.raises(NoPlan, match=r"time limit\. Use --method exact"):
        solve(policy("ab bc cd de ea"), "groebner", time_limit=0)


def test_methods_that_cannot_do_the_job_are_refused():
    with pytest.raises(Unsupported, match="cannot list"):
        all_optimal(policy("ab"), "greedy")
    with pytest.raises(Unsupported, match="no method quick"):
        solve(policy("ab"), "quick")
