import pytest

import vsplit
from tests.projects import POLICY, people
from vsplit.results import Change
from vsplit.solver import Solution


def test_needs_only_the_policy():
    result = vsplit.plan(POLICY)
    assert [fragment.location for fragment in result.fragments] == ["fragment_1", "fragment_2"]
    assert (result.optimal, result.lower_bound, result.encrypted) == (True, 2, ["id", "name"])


def test_writes_nothing(project):
    assert vsplit.plan(project, data=people()).changes is None
    assert not list(project.root.iterdir())


def test_shows_what_would_change(project):
    vsplit.run(project, data=people())
    assert vsplit.plan(project).changes == []
    project["together"].append(["age", "height"])
    assert vsplit.plan(project).changes == [Change("a", ["height"], [])]


def test_without_the_key_it_still_plans_and_says_what_it_could_not_see(project, caplog):
    vsplit.run(project, data=people())
    (project.root / "key").unlink()
    assert len(vsplit.plan(project).fragments) == 2
    assert "ignores what the locations were sent" in caplog.text


def test_all_lists_the_optimal_coverings():
    result = vsplit.plan({"forbidden": [["a", "b"]]}, all=True)
    assert (sorted(result.coverings[0]), len(result.coverings), result.coverings_complete) == ([["a"], ["b"]], 1, True)


def test_too_few_locations_is_no_plan(project):
    project["locations"] = {"a": project["locations"]["a"]}
    with pytest.raises(vsplit.PlanError, match="2"):
        vsplit.plan(project)


def test_a_plan_that_fails_the_checker_is_never_used(project, monkeypatch):
    unsafe = Solution({"a": ("age", "sex", "zip", "illness", "visits")}, "auto", True, 1)
    monkeypatch.setattr("vsplit.solver.solve", lambda *_: unsafe)
    with pytest.raises(vsplit.InternalError, match="unsafe"):
        vsplit.run(project, data=people())
    assert not list(project.root.iterdir())


@pytest.mark.parametrize("options", [{"method": "magic"}, {"time_limit": -1}, {"time_limit": float("nan")}])
def test_bad_options_are_refused(options):
    with pytest.raises(vsplit.UsageError, match="the solver's option"):
        vsplit.plan(POLICY, **options)
