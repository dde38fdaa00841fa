"""Each fix is pasted into a config file as text, and must then give a table with no findings."""

import re
import shlex

import numpy as np
import pyarrow as pa
import pytest
import yaml

import vsplit
from tests.projects import Project, people
from tests.verbs.audit.tables import TOWNS, draws, found, labels, pasted, towns


def assert_fixes(project, fix):
    config = pasted(project, fix)
    vsplit.run(config)
    assert vsplit.audit(config).findings == []


def follow(cli, next_step, config):
    """Run the last command that the advice names."""
    words = shlex.split(re.findall("`(.*?)`", next_step)[-1])[1:]
    assert cli(*(config if word == "CONFIG" else word for word in words)).code == 0


def test_undeclared_ct_result_gives_result_away_and_the_fix_declares_it(hospital):
    together = list(hospital["together"])
    del hospital["implies"]
    hospital["together"].append(["ct_result", "payor_group"])
    result = vsplit.audit(hospital)
    assert found(result) == [("inference", "ct_result", "result")]
    assert (result.inferences[0].wrong, result.inferences[0].wrong_by_commonest) == (321, 1166)
    (finding,) = result.findings
    assert "[payor_group, result]" in finding.message
    assert yaml.safe_load(finding.fix) == {"together": together, "implies": [{"from": ["ct_result"], "to": ["result"]}]}
    assert "# no longer together: [ct_result, payor_group]" in finding.fix
    assert_fixes(hospital, finding.fix)


@pytest.mark.parametrize(
    ("policy", "locations", "keys"),
    [
        (TOWNS, "ab", {"implies", "together"}),
        (TOWNS | {"together": [["city", "age"]], "anywhere": ["illness"]}, "ab", {"implies", "together"}),
        ({"encrypt": ["zip"], "together": [["city", "illness"]], "anywhere": ["AGE"]}, "a", {"encrypt", "together"}),
        ({"encrypt": ["zip"], "anywhere": ["City", "age", "illness"]}, "a", {"encrypt", "anywhere"}),
        ({"forbidden": [["zip", "age"]], "drop": ["zip"], "other_columns": "anywhere"}, "ab", {"implies"}),
        ({"forbidden": [["zip", "age"]], "drop": ["zip"], "other_columns": "anywhere"}, "a", {"encrypt"}),
    ],
    ids=["together", "pair", "encrypted target", "loose name", "free column", "no room"],
)
def test_an_inference_is_fixed_in_the_least_costly_way_that_leaves_a_plan(tmp_path, policy, locations, keys):
    project = Project(tmp_path, policy, locations).with_source(towns())
    (finding,) = vsplit.audit(project).findings
    assert set(yaml.safe_load(finding.fix)) >= keys
    assert ("encrypt" in yaml.safe_load(finding.fix)) == ("encrypt" in keys)
    assert_fixes(project, finding.fix)


@pytest.mark.parametrize("name", ["no", "010", 'a, "b": [c] #d', "${HOME}", "é\n\x1b\u202e\x85 ", "名前"])
def test_a_fix_survives_odd_names_and_the_terminal(tmp_path, cli, name):
    data = towns(500).rename_columns([name, "zip", "age", "illness"])
    project = Project(tmp_path, TOWNS | {"together": [[name, "age", "illness"]]}).with_source(data)
    fix = vsplit.audit(project).fix
    shown = cli("audit", project.save()).out
    assert fix in shown and "\x1b" not in shown and "\u202e" not in shown
    assert vsplit.audit(pasted(project, fix)).ok


@pytest.mark.parametrize(
    ("rule", "left"),
    [(["city", "age", "illness"], ["age", "illness"]), (["city", "age"], ["age"])],
)
def test_a_fix_keeps_the_pseudonyms_that_together_sets_name(tmp_path, rule, left):
    policy = {"primary_key": ["id"], "encrypt": ["id"], "other_columns": "anywhere", "forbidden": TOWNS["forbidden"]}
    policy["together"] = [[*rule, "id_pseudonym"], ["id_pseudonym", "zip"]]
    project = Project(tmp_path, policy).with_source(towns(600).append_column("id", pa.array(range(600))))
    result = vsplit.audit(project)
    assert result.accepted == []  # A column beside a pseudonym is no set of its own.
    assert yaml.safe_load(result.fix)["together"] == [[*left, "id_pseudonym"], ["id_pseudonym", "zip"]]
    after = vsplit.audit(pasted(project, result.fix))
    assert after.ok and [each.pseudonyms for each in after.locations] == [["id_pseudonym"]] * 2


def with_leaks():
    base = people(300)
    return pa.table(
        {
            **{name: base[name] for name in ("id", "name")},
            "label": [f"Dear {name.lower()}," for name in base["name"].to_pylist()],
            "twin": base["id"].cast(pa.string()),
            "reach": [f"p{number}@example.org" for number in range(300)],
            "ssn": draws(10**9, 300),
            "ward_id": draws(4, 300),
            "wait": pa.array(draws(10**9, 300, 3), pa.duration("ms")),
            "reading": np.random.default_rng(1).random(300),
        }
    )


LEAKY = {
    "encrypt": ["id", "name"],
    "together": [["reach", "ward_id"]],
    "anywhere": ["label", "twin", "ssn", "wait", "reading"],
}
LEAKS = [("copy", "label", "name"), ("copy", "twin", "id"), ("identifier", "reach"), ("identifier", "ssn")]


def test_copies_and_identifiers_are_fixed_one_by_one_or_all_at_once(tmp_path):
    project = Project(tmp_path, LEAKY).with_source(with_leaks())
    result = vsplit.audit(project)
    assert found(result) == LEAKS
    for leak, finding in zip(LEAKS, result.findings, strict=True):
        assert found(vsplit.audit(pasted(project, finding.fix))) == [other for other in LEAKS if other != leak]
    assert_fixes(project, result.fix)


def test_a_together_set_of_one_column_accepts_it_and_the_output_says_so(tmp_path, cli):
    project = Project(tmp_path, LEAKY).with_source(with_leaks())
    project["together"].append(["ssn"])
    assert found(vsplit.audit(project)) == LEAKS[:3]
    assert "not checked for identifiers or copies: ssn" in cli("audit", project.save()).out


def test_columns_that_agree_only_by_being_mostly_the_same_value_are_no_copies():
    flags = {f"f{seed}": labels("FLAG", draws(10 + seed * 20, 1000, seed) == 0) for seed in range(10)}
    assert vsplit.audit({"encrypt": list(flags)[::2], "other_columns": "anywhere"}, data=pa.table(flags)).ok


@pytest.mark.parametrize(("locations", "forgets"), [("abc", False), ("ab", True)])
def test_the_advice_for_a_stored_table_works_when_followed(tmp_path, cli, locations, forgets):
    project = Project(tmp_path, TOWNS, locations).with_source(towns())
    vsplit.run(project)
    (finding,) = vsplit.audit(project).findings
    assert ("--forget-exposure" in finding.next_step) == forgets
    config = pasted(project, finding.fix)

    # The config is right now, and the stored table is not.
    assert found(vsplit.audit(config)) == [("breach", "zip", "age")]
    follow(cli, finding.next_step, config)

    after = cli("audit", config, "--strict")
    assert after.code == 0
    assert ("holds nothing now, but may have kept" in after.out) != forgets


def test_a_column_that_is_stored_in_the_clear_and_now_to_be_encrypted_is_a_breach(project, cli):
    project.update(encrypt=["id", "name"], together=[["age", "sex"]], anywhere=["visits"])
    vsplit.run(project, data=people(40))
    project.update(encrypt=["id", "name", "visits"], anywhere=[])
    (finding,) = [each for each in vsplit.audit(project).findings if each.kind == "breach"]
    assert (finding.columns, finding.fix) == (["visits"], "")
    follow(cli, finding.next_step, project.save())
    assert "breach" not in [each.kind for each in vsplit.audit(project).findings]
