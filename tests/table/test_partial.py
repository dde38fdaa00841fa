"""New rows go to the locations ahead of a correction, on a night on which the config changes too."""

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project
from tests.verbs.test_publish import POLICY, ages_at_location, days, with_note

TONIGHT = pa.concat_tables([with_note(days(0)[:1]), days(0, 6)[1:]])


@pytest.fixture
def held(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    return Project(tmp_path, POLICY | {"hold_back": {"rows": 30, "spread": {"day": 3}}})


def assert_only_the_correction_waits(project, result, rows):
    assert (result.published, result.waiting) == (True, 1) and ages_at_location(project) == rows["age"].to_pylist()
    assert vsplit.verify(project, data=rows).problems == []


def test_the_earlier_rows_follow_a_fragment_to_another_location(held):
    assert vsplit.run(held, data=days(0, 3)).fragments[1].columns == ["day"]
    held["together"], held["locations"]["b"] = [["day", "ward"]], {"url": held["locations"]["b"], "never": ["ward"]}
    rows = TONIGHT.append_column("ward", [[None] * 30 + ["W"] * 30])
    assert_only_the_correction_waits(held, vsplit.run(held, data=rows), rows)
    assert sorted(held.fragment("c")["day"].to_pylist()) == rows["day"].to_pylist() and not held.parts("b")


@pytest.mark.parametrize("change", ["renamed", "text"])
def test_published_keys_are_recognised_under_a_new_name_or_type(held, change):
    vsplit.run(held, data=days(0, 3))
    if change == "renamed":
        held["renamed"], rows = {"mrn": "id"}, TONIGHT.rename_columns({"id": "mrn"})
    else:
        held["source"], rows = {"types": {"id": "string"}}, TONIGHT.set_column(0, "id", TONIGHT["id"].cast(pa.string()))
    assert_only_the_correction_waits(held, vsplit.run(held, data=rows, write="merge", batch="1"), rows)


@pytest.mark.parametrize("is_wanted", [False, True])
def test_a_replace_sends_a_pseudonym_only_if_the_config_still_asks_for_it(held, is_wanted):
    asking = held | {"together": [["age", "id_pseudonym"]]}
    before, after = (held, asking) if is_wanted else (asking, held)
    vsplit.run(before, data=days(0, 3))
    assert vsplit.run(after, data=TONIGHT).waiting == 1 and vsplit.verify(after, data=TONIGHT).problems == []
    assert len(fragment := held.fragment("a")) == 60 and ("id_pseudonym" in fragment.column_names) == is_wanted
