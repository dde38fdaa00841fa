"""The audit reassures no further than it measured, and says what it measured against."""

import hashlib
import html
import re

import pandas as pd
import yaml

import vsplit
from tests.projects import Project, people
from tests.verbs.audit.tables import draws, labels

ROWS = 600


def test_rows_are_matched_on_twins_and_on_copies():
    code, dose = draws(150, ROWS), draws(10**9, ROWS, 3) / 7
    frame = pd.DataFrame({"a": draws(2, ROWS, 1), "b": draws(2, ROWS, 2), "code": code, "text": labels("T", code)})
    config = {"forbidden": [["a", "b"]], "together": [["a", "code"], ["b", "text"]]}
    (pair,) = vsplit.audit(config, data=frame).pairs
    assert (pair.twins, pair.matched) == ([["code", "text"]], sum(~frame.duplicated("code", keep=False)))
    assert pair.matched and vsplit.audit(config, data=frame.assign(code=dose, text=dose)).pairs[0].matched == ROWS
    (pair,) = vsplit.audit(config, data=frame.assign(code=draws(150, ROWS, 4))).pairs
    assert (pair.twins, pair.shared, pair.matched) == ([], [], 0)


def test_it_leads_with_a_birth_date_that_no_rule_limits_and_shows_no_zero_for_it(tmp_path, cli):
    rows = people().select(["age", "sex"]).rename_columns(["Geburtsdatum", "sex"])
    path = Project(tmp_path, {"other_columns": "anywhere"}).with_source(rows).save()
    lines = cli("audit", path, "--html", tmp_path / "a.html").out.splitlines()
    assert lines[1].startswith("Worst: No rule limits Geburtsdatum")
    assert [line.count("not measured") for line in lines if line.startswith("a ")] == [2]
    assert "<h2>No rule limits Geburtsdatum" in (tmp_path / "a.html").read_text()


def test_without_findings_it_leads_with_the_location_where_most_rows_stand_out():
    frame = pd.DataFrame({"a": draws(3, ROWS), "b": draws(900, ROWS, 1)})
    result, unique = vsplit.audit({"forbidden": [["a", "b"]]}, data=frame), sum(~frame.duplicated("b", keep=False))
    assert result.ok and result.worst.startswith(f"At fragment_2, {unique} of {ROWS} rows")


def test_the_page_ends_with_a_policy_that_has_its_digest_and_gives_the_same_plan(tmp_path):
    project = Project(tmp_path / "secret place") | {"hold_back": {"rows": 5}, "person": "id", "overlap": True}
    project["forbidden"] = [["age", "zip"], [["sex", "name"], "illness"]]
    project["implies"] = [{"from": "zip", "to": "illness"}]
    result = vsplit.audit(project, data=people(), html=tmp_path / "a.html")
    shown = html.unescape(re.search(r'(?s)<pre id="policy">(.*?)</pre>', (tmp_path / "a.html").read_text())[1])
    assert hashlib.sha256(shown.encode()).hexdigest() == result.policy_digest and "secret place" not in shown
    rules = yaml.safe_load(shown)
    assert rules["forbidden"] == project["forbidden"] and rules["hold_back"] == {"rows": 5}
    assert vsplit.plan(rules | {"locations": project["locations"]}).fragments == vsplit.plan(project).fragments
    moved = dict(reversed(project.items())) | {"vault": str(tmp_path / "elsewhere")}
    assert vsplit.audit(moved, data=people()).policy_digest == result.policy_digest
    project["locations"]["a"] = {"url": project["locations"]["a"], "never": ["zip"]}
    assert vsplit.audit(project, data=people()).policy_digest != result.policy_digest


def test_a_long_list_is_folded_and_loses_nothing(tmp_path):
    frame = pd.DataFrame({f"c{n}": draws(3, 50, n) for n in range(12)})
    vsplit.audit({"forbidden": [[list(frame)[:6], list(frame)[6:]]]}, data=frame, html=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    charts = [text.count('class="bar"') for text in (page, re.sub(r"(?s)<details>.*?</details>", "", page))]
    assert charts == [36 + 2, 8 + 2]


def test_rows_that_are_flagged_for_deletion_fill_no_group():
    frame = pd.DataFrame({"a": ["x"] * 6, "b": ["y"] * 6, "gone": ["no", "", *["yes"] * 4]})
    result = vsplit.audit({"forbidden": [["a", "b"]], "delete_flag": "gone", "min_group_size": 5}, data=frame)
    assert (result.rows, result.ok, result.forbidden[0].sizes.smallest) == (2, False, 2)
