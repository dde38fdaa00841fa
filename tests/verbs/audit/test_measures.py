"""Group sizes and collusion, against plain pandas."""

import datetime
import decimal
import os
import tempfile
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project, people
from tests.verbs.audit.tables import draws, labels
from vsplit.verbs.audit.database import Database
from vsplit_connectors.runtime.scratch import Scratch


def assert_sizes_agree(sizes, frame):
    groups = frame.groupby(sizes.columns, dropna=False).size() if sizes.columns else pd.Series([len(frame)])
    bands = {"1": (1, 1), "2-4": (2, 4), "5-9": (5, 9), "10-99": (10, 99), "100+": (100, len(frame))}
    assert (sizes.groups, sizes.unique, sizes.under_5) == (len(groups), sum(groups == 1), groups[groups < 5].sum())
    assert sizes.rows_by_size == {band: groups[groups.between(*ends)].sum() for band, ends in bands.items()}


@pytest.mark.parametrize("audited", ["source", "table"])
def test_the_facts_of_the_sample_are_reproduced(hospital, covid, audited):
    if audited == "table":
        vsplit.run(hospital)
    result = vsplit.audit(hospital)

    assert (result.audited, result.rows, len(result.locations), result.findings) == (audited, 15524, 3, [])
    sets = {tuple(risk.columns): risk.sizes for risk in result.forbidden}
    assert sets["subject_id",].groups == 12344
    assert sets["age", "pan_day"].unique == 1178
    assert {frozenset(e.sizes.columns): e.sizes.unique for e in result.locations}[
        frozenset(["age", "gender", "result"])
    ] == 78
    (declared,) = [each for each in result.inferences if each.declared]
    assert (declared.given, declared.target) == (["ct_result"], "result")
    assert (declared.wrong, declared.wrong_by_commonest) == (321, 1166)

    for risk in (*result.forbidden, *result.locations):
        assert_sizes_agree(risk.sizes, covid)
    held = {each.location: set(each.columns) for each in result.locations}
    for risk in result.forbidden:
        assert risk.lacks == {name: [c for c in risk.columns if c not in held[name]] for name in held}
    assert len(result.pairs) == 3
    for pair in result.pairs:
        one, other = map(held.get, pair.locations)
        assert set(pair.shared) == one & other
        assert pair.matched == (sum(~covid.duplicated(pair.shared, keep=False)) if pair.shared else 0)
        assert pair.completes == [rule for rule in hospital["forbidden"] if set(rule) <= one | other]


def test_little_memory_changes_nothing_and_leaves_no_named_scratch(project, tmp_path, monkeypatch):
    rows = 40_000
    frame = pd.DataFrame({"a": draws(30_000, rows), "b": labels("B", draws(2, rows, 1)), "c": draws(9, rows, 2) / 2})
    frame.loc[: rows // 2, "a"] = 7  # one key has most of the rows
    config = {"forbidden": [["a", "b"], ["b", "c"]]}
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    seen, put = [], Scratch.put
    monkeypatch.setattr(Scratch, "put", lambda *given: (seen.append(os.listdir(scratch)), put(*given))[1])

    small = vsplit.audit(config, data=frame, memory="1MB")

    assert seen and not any(seen)
    assert small == vsplit.audit(config, data=frame)
    for risk in (*small.forbidden, *small.locations):
        assert_sizes_agree(risk.sizes, frame)


def test_duckdb_has_no_disk_and_loads_no_extension():
    names = ["temp_directory", "autoload_known_extensions", "autoinstall_known_extensions", "enable_external_access"]
    sql = "SELECT " + ", ".join(f"current_setting('{name}')" for name in names)
    assert [column[0].as_py() for column in Database().ask(sql, pa.table({"x": [1]})).columns] == ["", *[False] * 3]


def test_colluding_locations_match_rows_within_a_small_batch(project):
    vsplit.run(project, data=people(200))
    assert [pair.matched for pair in vsplit.audit(project).pairs] == [0]
    vsplit.run(project, data=people(3, first=200), append=True, batch="late")  # each has its own number of visits
    (pair,) = vsplit.audit(project).pairs
    assert (pair.shared, pair.matched, pair.completes) == (["visits"], 3, project["forbidden"])


def test_a_location_is_judged_by_all_that_it_was_ever_sent(tmp_path):
    project = Project(tmp_path, {"forbidden": [["age", "zip"]], "other_columns": "drop", "anywhere": ["sex"]})
    project["together"] = [["age", "sex"]]
    vsplit.run(project, data=people())
    project.update(together=[["zip", "sex"]], forbidden=[["age", "zip"], ["sex", "visits"]], drop=["visits"])
    project["locations"]["a"] = {"url": project["locations"]["a"], "never": ["sex"]}
    vsplit.run(project, data=people())

    result = vsplit.audit(project)

    first = result.locations[0]
    assert (first.location, first.columns, first.sent_before) == ("a", ["age"], ["sex"])
    assert first.sizes.columns == ["age", "sex"]
    assert result.pairs[0].shared == ["sex"]
    assert result.forbidden[1].sizes.columns == ["sex"]  # the stored table has no `visits`
    assert result.ok


def test_columns_that_differ_only_in_case_are_kept_apart():
    data = pa.table({"k": [1, 1, 1, 1], "K": [1, 2, 3, 3], '"; --': [0, 0, 0, 0]})
    result = vsplit.audit({"forbidden": [["k", '"; --'], ["K", '"; --']]}, data=data)
    assert [(risk.sizes.groups, risk.sizes.unique) for risk in result.forbidden] == [(1, 0), (3, 2)]


DAY = datetime.date(2020, 1, 1)
TWO_VALUES = [
    (pa.bool_(), True, False),
    (pa.int8(), -1, 0),
    (pa.uint64(), 2**64 - 1, 2**64 - 2),
    (pa.float16(), np.float16(1), np.float16(2)),
    (pa.float64(), float("nan"), float("inf")),
    (pa.decimal256(60, 2), decimal.Decimal(10**40), decimal.Decimal(10**40 + 1)),
    (pa.string(), "", " "),
    (pa.string_view(), "a" * 300 + "x", "a" * 300 + "y"),
    (pa.large_binary(), b"\xff", b"\xfe"),
    (pa.binary(2), b"\xff\0", b"ab"),
    (pa.date64(), DAY, DAY.replace(day=2)),
    (pa.time32("s"), 1, 2),
    (pa.timestamp("ns", "Asia/Tokyo"), 2**62, 2**62 + 1),
    (pa.duration("us"), 1, 2),
    (pa.month_day_nano_interval(), (1, 0, 0), (0, 30, 0)),
    (pa.uuid(), uuid.UUID(int=1).bytes, uuid.UUID(int=2).bytes),
    (pa.json_(), "1", "2"),
    (pa.dictionary(pa.int8(), pa.string()), "a", "b"),
    (pa.dictionary(pa.int8(), pa.int64()), 5, 6),
    (pa.run_end_encoded(pa.int32(), pa.string()), "a", "b"),
    (pa.list_(pa.string()), ["a", "b"], ["ab"]),
    (pa.list_view(pa.string_view()), [], [None]),
    (pa.list_(pa.int8(), 2), [1, 2], [2, 1]),
    (pa.map_(pa.string(), pa.int8()), [("a", 1)], [("a", 2)]),
    (pa.struct([("x", pa.int8()), ("X", pa.int8())]), {"x": 1}, {"X": 1}),
]


def test_every_arrow_type_is_grouped_by_its_values():
    columns = {str(kind): pa.array([one, other, None, one, None, one], kind) for kind, one, other in TWO_VALUES}
    choice = pa.array([0, 1, 2, 0, 2, 0], pa.int8())
    columns["union"] = pa.UnionArray.from_sparse(choice, [pa.array([1] * 6), pa.array(["1"] * 6), pa.nulls(6)])
    expected = dict.fromkeys(columns, (3, 1))
    columns |= {"zeros": [0.0, -0.0] * 3, "empty": pa.array([{}] * 5 + [None], pa.struct([])), "null": pa.nulls(6)}
    expected |= {"zeros": (1, 0), "empty": (2, 1), "null": (1, 0)}
    data = pa.table({**columns, "same": [0] * 6})

    result = vsplit.audit({"forbidden": [[name, "same"] for name in columns]}, data=data)

    assert {risk.columns[0]: (risk.sizes.groups, risk.sizes.unique) for risk in result.forbidden} == expected


def test_a_table_with_no_rows_is_audited_and_says_so(project, cli, tmp_path):
    config = project.with_source(people(0)).save()
    for audited in ("source", "table"):
        result = vsplit.audit(config, html=tmp_path / "report.html")
        assert (result.audited, result.rows, result.ok, result.forbidden[0].sizes.groups) == (audited, 0, True, 0)
        assert "There are no rows" in cli("audit", config).out
        vsplit.run(config)
