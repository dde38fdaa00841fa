import pytest
import yaml

import vsplit
from tests.datasets import Ehr, records
from tests.projects import POLICY, Project, contents_of, people
from vsplit.results import Fit


def paste(config, text):
    keys = yaml.safe_load(text)
    for name, own in keys.pop("tables", {}).items():
        config["tables"][name].update(own)
    config.update(keys)


def test_the_refusal_points_to_it_and_the_pasted_keys_give_its_plan(tmp_path, cli):
    project = Project(tmp_path, locations="a").with_source(people())
    path = project.save()
    refused = cli("plan", path)
    assert refused.code == 3 and "vsplit plan --fit" in refused.err
    before = contents_of(tmp_path)
    shown, found = cli("plan", path, "--fit"), cli("plan", path, "--fit", "--json").json
    assert found["fit"] == {
        "not_together": [["zip", "illness", "visits"]],
        "encrypt": ["zip", "illness"],
        "optimal": True,
    }
    assert shown.code == 0 and found["fit_yaml"] in shown.out and contents_of(tmp_path) == before
    paste(project, found["fit_yaml"])
    assert [fragment.columns for fragment in vsplit.run(project).fragments] == [found["fragments"][0]["columns"]]
    assert not vsplit.verify(project).problems
    assert vsplit.join(project) == people()


def test_a_policy_that_fits_gives_up_nothing(project, cli):
    result = vsplit.plan(project, fit=True)
    assert (result.fit, result.fit_yaml, result.fragments) == (Fit([], [], True), "", vsplit.plan(project).fragments)
    assert "fits its locations as it is" in cli("plan", project.save(), "--fit").out
    assert not {"fit", "fit_yaml"} & vsplit.plan(project).to_dict().keys()


def test_needs_locations():
    with pytest.raises(vsplit.UsageError, match="needs `locations`"):
        vsplit.plan(POLICY, fit=True)


@pytest.mark.parametrize("others", ["error", "encrypt", "drop"])
def test_a_column_keeps_its_fate_when_its_only_set_goes(tmp_path, others):
    rules = {"forbidden": [["a", "no"]], "together": [["a", "b"], ["no", "c, d"]], "other_columns": others}
    project = Project(tmp_path, rules, "a")
    result = vsplit.plan(project, fit=True)
    paste(project, result.fit_yaml)
    assert (project["encrypt"], project["anywhere"]) == (["no"], ["c, d"])
    assert vsplit.plan(project).fragments == result.fragments


def test_honours_exposure_and_moves_a_table_that_is_appended_to(tmp_path):
    project = Project(tmp_path, POLICY | {"write": "append"}, "ab")
    vsplit.run(project, data=people(), batch="1")
    project["together"] += [["sex", "zip"], ["age", "illness"]]
    # With no exposure, the two new sets could take the place of the old ones.
    project["together"].reverse()
    result = vsplit.plan(project, data=people(), fit=True)
    assert result.fit == Fit([["age", "illness"], ["sex", "zip"]], [], True)
    paste(project, result.fit_yaml)
    vsplit.compact(project)
    assert not vsplit.verify(project).problems


def test_honours_what_a_location_has_seen_of_another_table(tmp_path):
    other = Project(tmp_path, {"table": "other", "other_columns": "anywhere"}, "a")
    vsplit.run(other, data=people().select(["zip"]))
    project = Project(tmp_path, {"forbidden": [["age", "zip"]], "together": [["age", "sex"], ["zip", "sex"]]}, "a")
    assert vsplit.plan(project, fit=True).fit == Fit([["age", "sex"]], ["age"], True)


def test_changes_the_rules_under_a_table_too(tmp_path):
    ehr = Ehr(tmp_path, locations="a").with_sources(records())
    ehr["tables"]["visits"]["anywhere"] = ["day"]
    ehr["tables"]["patients"]["together"] = [["zip", "sex"]]
    result = vsplit.plan(ehr, fit=True)
    assert result.fit == Fit([["patients.zip", "patients.sex"]], ["patients.zip", "visits.day"], True)
    paste(ehr, result.fit_yaml)
    assert vsplit.plan(ehr).fragments == result.fragments
    vsplit.run(ehr)
    assert not vsplit.verify(ehr).problems
