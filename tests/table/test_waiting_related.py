"""Tonight's diagnoses belong to tonight's visits, so their time must not tell `visits.day`."""

import io
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.datasets import Ehr
from tests.projects import kinds
from vsplit.config import load_config
from vsplit.dataset.dataset import Dataset
from vsplit_connectors.stores import LocalStore

RULES = {
    "tables": {
        "visits": {"primary_key": ["id"], "anywhere": ["note"]},
        "diagnoses": {"primary_key": ["id"], "encrypt": ["id"], "references": {"visit": "visits.id"}},
        "wards": {"other_columns": "anywhere"},
    },
    "forbidden": [["diagnoses.code", "visits.day"]],
    "together": [["visits.day", "visits.note"]],
    "hold_back": {"rows": 10, "spread": {"visits.day": 3}},
}


def tables(first, count=1, corrected=()):
    """Each day has ten visits with a diagnosis each, whose code lets the test look its day up."""
    ids = list(range(10 * first, 10 * (first + count)))
    notes = ["corrected" if i in corrected else "-" for i in ids]
    return {
        "visits": pa.table({"id": ids, "day": [i // 10 for i in ids], "note": notes}),
        "diagnoses": pa.table({"id": ids, "visit": ids, "code": ids}),
    }


@pytest.fixture
def project(tmp_path):
    return Ehr(tmp_path, RULES)


@pytest.fixture
def uploads(monkeypatch):
    """A provider keeps every file. For each one with codes, this has the days of the rows that were new to it."""
    found, known, write = [], set(), LocalStore.write

    def keep(store, key, data):
        if key.endswith(".parquet") and Path(store.url).name != "vault":
            new = set(pq.read_table(io.BytesIO(data)).to_pydict().get("code", ())) - known
            known.update(new)
            found.extend([Counter(code // 10 for code in new)] if new else [])
        write(store, key, data)

    monkeypatch.setattr(LocalStore, "write", keep)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    return found


def whole_days(*groups):
    return [dict.fromkeys(days, 10) for days in groups]


@pytest.mark.parametrize("way", ["replace", "append"])
def test_a_table_with_no_spread_is_published_with_the_related_one(project, uploads, way):
    for day in range(6):
        data, batch = (tables(0, day + 1), None) if way == "replace" else (tables(day), str(day))
        result = vsplit.run(project, data=data, write=way, batch=batch)
        assert {table.published for table in result.tables.values()} == {day % 3 == 2}
        waits = "diagnoses, its rows wait for those of visits, since their time would tell visits.day."
        assert (waits in result.short) == (day % 3 != 2) and vsplit.status(project).short == result.short
    assert uploads == whole_days([0, 1, 2], [3, 4, 5])


def test_it_follows_new_keys_that_are_published_alone(project, uploads):
    vsplit.run(project, data=tables(0, 3))
    for count in (4, 5, 6):
        result = vsplit.run(project, data=tables(0, count, corrected=[1]))
    assert uploads == whole_days([0, 1, 2], [3, 4, 5])
    assert {name: table.waiting for name, table in result.tables.items()} == {"visits": 1, "diagnoses": 0}


def test_its_own_new_keys_and_deletions_wait_too(project, uploads):
    vsplit.run(project, data=tables(0, 3))
    for count in (4, 6):
        data = tables(0, count, corrected=[1])
        result = vsplit.run(project, data=data | {"diagnoses": data["diagnoses"][10:]})
        assert uploads == whole_days([0, 1, 2], [3, 4, 5])[: count // 3]
    assert result.tables["diagnoses"].waiting == 10
    assert any("vsplit publish --table diagnoses" in warning.message for warning in result.warnings)


def test_it_waits_in_a_run_of_its_own_and_only_publish_forces_it(project, uploads):
    vsplit.run(project, data=tables(0, 3))
    for name, rows in (tables(0, 4) | {"wards": pa.table({"name": range(10)})}).items():
        assert vsplit.run(project, data={name: rows}).published == (name == "wards")
    assert len(uploads) == 1
    result = vsplit.publish(project, table="diagnoses")
    assert uploads == whole_days([0, 1, 2], [3]) and "would tell visits.day" in result.warnings[0].message


def test_a_run_that_publishes_it_without_the_related_table_warns(project):
    vsplit.run(project, data=tables(0, 3))
    result = vsplit.run(project, data={"diagnoses": tables(0, 4)["diagnoses"]})
    assert kinds(result) == ["hold_back"] and "Load related tables in one run" in result.warnings[0].message


def test_a_small_table_that_does_not_change_does_not_wait_in_silence(project):
    vsplit.run(project, data=tables(0, 3) | {"wards": pa.table({"name": [1, 2]})})
    said = [vsplit.run(project, data=tables(0, 3)).warnings for _ in range(3)]
    assert not said[0] and not said[1] and "`vsplit publish --table wards`" in said[2][0].message
    assert vsplit.status(project).warnings == said[2]
    assert vsplit.publish(project, table="wards").published and not vsplit.status(project).warnings


@pytest.mark.parametrize("names", [["visits", "diagnoses"], ["visits"]])
def test_without_hold_back_the_location_of_the_related_table_is_on_record(project, names):
    del project["hold_back"]
    held = {f.location: f.columns for f in vsplit.run(project, data=tables(0, 30)).fragments}
    (at,) = [name for name, columns in held.items() if columns == ["diagnoses.code"]]
    result = vsplit.run(project, data={name: tables(0, 31)[name] for name in names})
    assert any(w.kind == "arrival" and f"[diagnoses.code, visits.day] at {at}" in w.message for w in result.warnings)
    assert at in [name for name, columns in timed(project).items() if "visits.day" in columns]
    assert any(f.kind == "arrival" and at in f.locations for f in vsplit.audit(project).findings)


def timed(project):
    return {record.location: record.timed for record in Dataset(load_config(project)).manifest.exposure}


def test_an_empty_source_with_a_new_column_does_not_fail_a_run_that_has_committed(project):
    vsplit.run(project, data=tables(0))
    project["tables"]["diagnoses"]["encrypt"] += ["text"]
    data = tables(1) | {"diagnoses": tables(1)["diagnoses"].append_column("text", [["-"] * 10])[:0]}
    result = vsplit.run(project, data=data, append=True, batch="1")
    assert kinds(result) == ["empty_source", "hold_back"] and result.tables["visits"].total_rows == 20


def test_earlier_rows_follow_a_column_into_the_clear_beside_an_empty_source_with_a_new_column(project, uploads):
    project["together"], wards = [], pa.table({"name": ["A"]})
    project["tables"]["visits"] = {"primary_key": ["id"], "encrypt": ["note"]}
    vsplit.run(project, data=tables(0, 3) | {"wards": wards})
    project["tables"]["visits"] = {"primary_key": ["id"], "anywhere": ["note"]}
    project["tables"]["wards"] |= {"write": "append", "anywhere": ["beds"]}
    data = tables(0, 6, corrected=[1])
    result = vsplit.run(project, data=data | {"wards": wards.append_column("beds", [[1]])[:0]}, batch="1")
    assert result.tables["visits"].waiting == 1 and vsplit.join(project)["visits"] == data["visits"]
    notes = [note for name in "abc" for note in project.held(name).get("visits", wards).to_pydict().get("note", ())]
    assert notes == ["-"] * 60


@pytest.mark.parametrize("way", ["replace", "append"])
def test_a_table_whose_waiting_column_needs_another_location_is_to_be_named_too(project, uploads, way):
    vsplit.run(project, data=tables(0, 3))
    (holder,) = (name for name in "abc" if "diagnoses" in project.held(name))
    project["locations"][holder] = {"url": project["locations"][holder], "never": ["diagnoses.text"]}
    project["together"] += [["diagnoses.code", "diagnoses.text"]]
    data = tables(0, 4) if way == "replace" else tables(3)
    data["diagnoses"] = data["diagnoses"].append_column("text", [["-"] * len(data["diagnoses"])])
    vsplit.run(project, data=data, write=way, batch="1" if way == "append" else None)
    with pytest.raises(vsplit.PlanError, match="try it with --table diagnoses as well"):
        vsplit.publish(project, table="visits")
    assert vsplit.publish(project, table=["visits", "diagnoses"]).waiting == 0
