"""Counts of people and `min_group_size`, against plain pandas."""

import pandas as pd
import pytest
import yaml

import vsplit
from tests.datasets import records
from tests.verbs.audit.tables import draws


def assert_people_agree(sizes, frame, person):
    frame = frame[frame[person].notna()]
    groups = frame.groupby(sizes.columns, dropna=False)[person]
    alone = frame[groups.transform("nunique") == 1]
    expected = frame[person].nunique(), alone[person].nunique(), groups.nunique().min()
    assert (sizes.people, sizes.unique_people, sizes.smallest) == expected


@pytest.mark.parametrize("memory", ["1MB", "1GB"])
def test_people_are_counted_however_little_memory_there_is(memory):
    rows = 15_000
    frame = pd.DataFrame({"Who": draws(6000, rows), "b": draws(3, rows, 1), "c": draws(5000, rows, 2)})
    frame["a"] = frame["Who"] % 4000
    frame.loc[: rows // 2, "c"] = 7  # One group has most of the people.
    frame["Who"] = frame["Who"].astype("Int64").mask(frame.index % 9 == 0)
    config = {"person": "who", "drop": ["Who"], "forbidden": [["a", "b"], ["b", "c"]]}
    result = vsplit.audit(config, data=frame, memory=memory)
    for risk in (*result.forbidden, *result.locations):
        assert_people_agree(risk.sizes, frame, "Who")


def test_references_carry_the_person_to_the_tables_below(ehr):
    tables = records()
    frames = {name: rows.to_pandas().add_prefix(f"{name}.") for name, rows in tables.items()}
    joined = frames["diagnoses"].merge(frames["visits"], left_on="diagnoses.visit", right_on="visits.id")
    joined = joined.merge(frames["patients"], left_on="visits.patient", right_on="patients.id")
    result = vsplit.audit(ehr | {"person": "patients.id"}, data=tables)
    parts = [sizes for each in result.locations for sizes in each.parts if sizes.columns]
    for sizes in (*parts, *(risk.sizes for risk in result.forbidden)):
        assert_people_agree(sizes, joined, "patients.id")
    result = vsplit.audit(ehr | {"person": "visits.patient"}, data=tables)
    assert "People were not counted in patients" in result.not_measured[0]


def test_a_wrong_name_is_refused_and_gives_no_column_a_rule(ehr):
    frame = pd.DataFrame({"who": [1], "age": [2]})
    with pytest.raises(vsplit.UsageError, match=r"`person` must name one column.*Did you mean 'who'"):
        vsplit.audit({"person": "whom", "anywhere": ["age", "who"]}, data=frame)
    with pytest.raises(vsplit.UsageError, match="does not name"):
        vsplit.plan({"person": "who", "anywhere": ["age"]}, data=frame)
    with pytest.raises(vsplit.UsageError, match=r"table\.column"):
        vsplit.plan(ehr | {"person": "id"})


def test_min_group_size_goes_by_people_and_its_fix_ends_the_finding():
    who = draws(100, 2000)
    frame = pd.DataFrame({"who": who, "height": who // 2, "sex": who // 50, "ward": draws(3, 2000, 1)})
    config = {"drop": ["who"], "forbidden": [["height", "ward"], ["sex", "ward"]], "min_group_size": 3}
    assert vsplit.audit(config, data=frame).ok
    result = vsplit.audit(config | {"person": "who"}, data=frame)
    assert [(each.kind, each.columns) for each in result.findings] == [("small_groups", ["height", "sex"])]
    assert "has 2 people" in result.worst and yaml.safe_load(result.fix) == {"encrypt": ["height"]}
    assert vsplit.audit(config | {"person": "who", "encrypt": ["height"]}, data=frame).ok
    assert vsplit.audit(config | {"person": "who", "min_group_size": 2}, data=frame).ok


def test_rows_with_no_person_hide_no_small_group():
    frame = pd.DataFrame({"who": [*range(40), None], "sex": ["f"] * 40 + ["x"], "ward": [1] * 41})
    config = {"drop": ["who"], "person": "who", "forbidden": [["sex", "ward"]], "min_group_size": 5}
    assert [(each.kind, each.columns) for each in vsplit.audit(config, data=frame).findings] == [
        ("small_groups", ["sex"])
    ]
    nobody = vsplit.audit(config, data=frame.assign(who=None))
    assert "has 1 row" in nobody.worst and "People were not counted" in nobody.not_measured[0]
