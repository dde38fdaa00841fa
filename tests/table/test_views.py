"""A column that comes while rows are waiting sets those rows apart, if a location gets it."""

import pytest

import vsplit
from tests.projects import Project
from tests.verbs.test_publish import POLICY, ages_at_location, days

WITH_WARD = days(1, 2).append_column("ward", [["W"] * 20])


@pytest.fixture
def waiting(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    project = Project(tmp_path, POLICY | {"write": "append", "hold_back": {"rows": 30}})
    vsplit.run(project, data=days(0), batch="1")
    return project


@pytest.mark.parametrize("is_compacted", [False, True])
def test_the_rows_stay_apart_when_the_column_is_renamed(waiting, is_compacted):
    waiting["anywhere"] += ["ward"]
    vsplit.run(waiting, data=WITH_WARD, batch="2")
    waiting["renamed"] = {"unit": "ward"}
    if is_compacted:
        vsplit.compact(waiting)
        waiting.update(renamed={}, anywhere=["note", "unit"])
    result = vsplit.run(waiting, data=WITH_WARD.rename_columns({"ward": "unit"}), batch="2")
    assert ages_at_location(waiting) == [] and "unit sets apart" in result.short[0]


@pytest.mark.parametrize(("rules", "sent"), [({}, 30), ({"together": [["age", "ward"]]}, 0)], ids=["hidden", "clear"])
def test_a_column_that_other_columns_encrypts_sets_no_rows_apart(waiting, rules, sent):
    vsplit.run(waiting | rules | {"other_columns": "encrypt"}, data=WITH_WARD, batch="2")
    assert len(ages_at_location(waiting)) == sent
