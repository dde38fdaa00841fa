import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vsplit
from tests.projects import Project
from tests.verbs.audit.tables import APART, TOWNS, apart, draws, found, labels, towns
from vsplit.verbs.audit import inference, sample
from vsplit.verbs.audit.guessing import Codes, score


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1, max_size=40), st.integers(2, 5))
def test_scores_equal_guessing_row_by_row(rows, support):
    keys, answers = np.array(rows).T
    commonest, held_out, looked_up = np.bincount(answers).argmax(), 0, 0
    for row, (key, answer) in enumerate(rows):
        looked_up += np.bincount(answers[keys == key]).argmax() != answer
        others = [a for index, (k, a) in enumerate(rows) if k == key and index != row]
        if len(others) + 1 < support:
            held_out += answer != commonest
        else:
            held_out += any(others.count(rival) >= others.count(answer) for rival in range(4) if rival != answer)
    result = score(Codes.of(keys), Codes.of(answers), support)
    assert (result.wrong, result.wrong_held_out) == (looked_up, held_out)
    assert result.wrong_by_commonest == sum(answers != commonest)


def test_a_city_gives_its_zip_code_away():
    result = vsplit.audit(TOWNS, data=towns())
    assert found(result) == [("inference", "city", "zip")]
    assert result.inferences[0].wrong_held_out == 0


def test_an_inference_that_completes_nothing_is_only_measured():
    config = {"forbidden": [["zip", "age", "illness"]], "together": [["city", "age"], ["zip", "illness"]]}
    result = vsplit.audit(config, data=towns())
    assert result.ok
    assert [(each.given, each.target, each.strong) for each in result.inferences] == [(["city"], "zip", True)]


@pytest.mark.parametrize("rows", [30, 100, 1000, 10_000])
def test_independent_columns_give_nothing_away(rows):
    random = np.random.default_rng(rows)
    shapes = {
        "flag": lambda: random.integers(2, size=rows),
        "rare": lambda: random.random(rows) < 0.02,
        "kind": lambda: labels("K", random.integers(12, size=rows)),
        "skewed": lambda: np.minimum(random.zipf(1.5, rows), 500),
        "many": lambda: labels("M", random.integers(rows // 3, size=rows)),
        "real": lambda: random.normal(size=rows),
    }
    sides = [{f"{name}_{side}": draw() for name, draw in shapes.items()} for side in "ab"]
    config = {"together": list(map(list, sides)), "forbidden": [[a, b] for a in sides[0] for b in sides[1]]}
    result = vsplit.audit(config, data=pa.table(sides[0] | sides[1]))
    assert (result.findings, result.inferences) == ([], [])
    assert result.search.all_singles and result.search.all_pairs


@pytest.mark.parametrize("visits", [1, 3])
def test_a_column_that_is_nearly_unique_predicts_nothing(visits):
    data = apart(np.random.default_rng(0).random(1000).repeat(visits), labels("R", draws(5, 1000).repeat(visits)))
    assert vsplit.audit(APART, data=data).inferences == []


def test_a_pair_gives_away_what_neither_column_does():
    left, more = draws(2), draws(2, seed=1)
    config = APART | {"together": [["left", "more", "illness"]]}
    assert found(vsplit.audit(config, data=apart(left, left ^ more, more=more))) == [
        ("inference", "left", "more", "right")
    ]


NORMAL = np.random.default_rng(5).normal(size=3000)
BORN = pd.Timestamp("1940-01-01") + pd.to_timedelta(draws(80 * 365), "D")


@pytest.mark.parametrize(
    ("left", "right", "binned"),
    [
        (NORMAL, NORMAL > 0.3, False),
        ([f"{number:.6f}" for number in NORMAL], NORMAL > 0.3, False),
        (NORMAL, NORMAL * 2.54 + np.random.default_rng(6).normal(0, 0.05, 3000), True),
        (BORN, 2020 - BORN.year, False),
    ],
    ids=["threshold", "numbers as text", "noisy unit", "birth date"],
)
def test_numbers_and_times_are_binned(left, right, binned):
    result = vsplit.audit(APART, data=apart(left, right))
    assert found(result) == [("inference", "left", "right")]
    assert result.inferences[0].binned == binned


def test_the_range_of_an_encrypted_value_is_only_measured():
    result = vsplit.audit({"encrypt": ["born"], "anywhere": ["age"]}, data=pa.table({"born": BORN, "age": BORN.year}))
    assert result.ok
    assert [(each.target, each.binned, each.strong) for each in result.inferences] == [("born", True, True)]


def test_two_inferences_that_complete_a_set_only_together_are_both_found():
    data = towns().append_column("year", pa.array(2020 - towns()["age"].to_numpy()))
    config = {"forbidden": [["zip", "age"]], "together": [["city", "year"], ["zip", "illness"], ["age", "illness"]]}
    config["forbidden"] += [["city", "illness"], ["year", "illness"]]
    assert {("inference", "city", "zip"), ("inference", "year", "age")} <= set(found(vsplit.audit(config, data=data)))


def test_inference_is_followed_through_implies_and_into_never(tmp_path):
    data = towns().append_column("area", pa.array(draws(3, seed=8)))
    config = TOWNS | {"forbidden": [["area", "age"]], "implies": [{"from": ["zip"], "to": ["area"]}]}
    assert found(vsplit.audit(config, data=data)) == [("inference", "city", "zip")]

    project = Project(tmp_path, {"together": TOWNS["together"], "anywhere": ["zip"], "overlap": False}, "ab")
    project["locations"] = {
        name: {"url": project["locations"][name], "never": [column]} for name, column in (("a", "zip"), ("b", "age"))
    }
    (finding,) = vsplit.audit(project, data=towns()).findings
    assert "a learns zip, which it must never get" in finding.message


def test_the_sample_is_drawn_from_the_whole_table_and_is_the_same_each_time(monkeypatch):
    monkeypatch.setattr(sample, "MOST_ROWS", 1000)
    data = towns(20_000).sort_by("zip")  # the first 1,000 rows have two ZIP codes
    result = vsplit.audit(TOWNS, data=data)
    assert (result.search.rows, result.rows, found(result)) == (1000, 20_000, [("inference", "city", "zip")])
    assert result.inferences[0].wrong_by_commonest > 940
    assert result == vsplit.audit(TOWNS, data=pa.Table.from_batches(data.to_batches(777)))


def test_a_wide_table_is_searched_as_far_as_the_caps_allow_and_says_so(monkeypatch):
    noise = {f"n{index}": draws(4, 500, 1000 + index) for index in range(300)}
    data = apart(labels("L", draws(8, 500)), labels("R", draws(8, 500)), **noise)
    monkeypatch.setattr(inference, "_PAIR_WORK", 1_000_000)
    result = vsplit.audit(APART, data=data)
    assert found(result) == [("inference", "left", "right")]
    assert (result.search.all_singles, result.search.all_pairs) == (True, False)
    monkeypatch.setattr(inference, "_SINGLE_WORK", 100_000)
    assert not vsplit.audit(APART, data=data).search.all_singles
