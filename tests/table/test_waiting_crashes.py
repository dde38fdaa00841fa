"""A publication that dies or is overtaken loses nothing, and sends nothing that should wait."""

import itertools
import os
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.dataset.faults import WRITES, Died, Fault
from tests.projects import Project, contents_of, copy_over, kinds
from tests.verbs.test_publish import POLICY, ages_at_location, days, with_note
from vsplit.dataset.transaction import Transaction
from vsplit_connectors.stores import LocalStore

HELD = POLICY | {"hold_back": {"rows": 30, "spread": {"day": 3}}, "delete_flag": "gone"}
CORRECTED = pa.concat_tables([with_note(days(0)[:1]), days(0, 6)[1:]])
# Each has the rows before, tonight's arguments, and the rows after. A merge of one correction publishes new keys alone.
NIGHTS = {
    "first": (days(0, 2), {"data": days(2), "write": "append", "batch": "x"}, days(0, 3)),
    "replace": (days(0, 5), {"data": days(3, 3)}, days(3, 3)),
    "merge": (
        days(0, 5),
        {"data": pa.concat_tables([CORRECTED[:1], days(5)]), "write": "merge", "batch": "x"},
        CORRECTED,
    ),
}


def flagged(rows, gone=()):
    return rows.append_column("gone", pa.array([number in gone for number in rows["id"].to_pylist()]))


def run(project, data, gone=(), **arguments):
    return vsplit.run(project, data=flagged(data, gone), **arguments)


def stored_cells(project):
    parts = [pq.ParquetFile(path).read().to_pydict() for name in "abc" for path in project.parts(name)]
    return {cell for part in parts for column in part.values() for cell in column}


@pytest.mark.parametrize("name", NIGHTS)
def test_a_run_that_publishes_dies_at_each_store_call(tmp_path, monkeypatch, name):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    (old, arguments, new), project = NIGHTS[name], Project(tmp_path / "table", HELD, "ab")
    run(project, old[:30])
    run(project, old)
    copy_over(project.root, tmp_path / "start")
    for number in itertools.count(1):
        with monkeypatch.context() as patch, suppress(Died):
            fault = Fault(patch, number, after=True, dies=True, calls=WRITES)
            run(project, **arguments)
        if fault.calls < number:
            break
        assert vsplit.join(project).sort_by("id") in (old, new) and "corrected" not in stored_cells(project), number
        run(project, **arguments)
        assert vsplit.verify(project, data=flagged(new)).problems == [], number
        assert ages_at_location(project) == new["age"].to_pylist() and "corrected" not in stored_cells(project), number
        copy_over(tmp_path / "start", project.root)
    assert number > 15


def test_a_plan_is_not_published_over_what_another_run_has_sent_meanwhile(tmp_path, monkeypatch):
    project, commit, write = Project(tmp_path, HELD, "ab"), Transaction.commit, LocalStore.write
    run(project, days(0))
    holder = next(fragment.location for fragment in vsplit.status(project).fragments if "age" in fragment.columns)
    swapped = project["locations"] | {holder: {"url": project["locations"][holder], "never": ["age"]}}
    commits, received = itertools.count(), {"a": set(), "b": set(), "vault": set()}

    def watch(store, key, data):
        if key.endswith(".parquet") and (name := os.path.basename(store.url)) != "vault":
            received[name].update(pq.read_schema(pa.BufferReader(data)).names)
        write(store, key, data)

    def overlapped(transaction, *arguments, **options):
        """Before the first commit, a run with the opposite plan uploads its files and dies."""
        if (number := next(commits)) == 0:
            with suppress(Died):
                run(project | {"hold_back": False, "locations": swapped}, days(0, 3))
        elif number == 1:
            raise Died
        commit(transaction, *arguments, **options)

    monkeypatch.setattr(LocalStore, "write", watch)
    monkeypatch.setattr(Transaction, "commit", overlapped)
    assert kinds(run(project, days(0, 3))) == ["hold_back"] and vsplit.join(project) == days(0, 3)
    assert run(project, days(0, 3)).published
    assert sorted(sorted(received[name] & {"age", "day"}) for name in "ab") == [["age"], ["day"]]


@pytest.mark.parametrize("way", ["replace", "merge"])
def test_a_person_whose_change_is_waiting_is_erased_from_the_raw_bytes(tmp_path, way):
    project, marks = Project(tmp_path, HELD), [os.urandom(4).hex() for _ in range(30)]
    rows = days(0, 3).set_column(3, "note", pa.array(marks))

    def left():
        # Compression may split a value, so the decoded cells count too.
        raw = b"".join(contents_of(*(project.root / name for name in "abc")).values())
        return stored_cells(project).intersection(marks).union(mark for mark in marks if mark.encode() in raw)

    run(project, rows)
    changed = pa.concat_tables([with_note(rows[:1]), rows[1:]])
    assert run(project, changed, gone=[1], write=way, batch="x" if way == "merge" else None).waiting == 2
    assert left() == set(marks)
    assert [vsplit.erase(project, where).rows_erased for where in ({"note": "corrected"}, {"id": 1})] == [1, 1]
    assert left() == set(marks[2:]) and vsplit.join(project) == rows[2:]


def test_on_s3_an_erasure_leaves_no_version_with_a_person_whose_deletion_is_waiting(tmp_path, moto):
    project = Project(tmp_path, HELD, "ab").on_s3(moto, versioned=True)

    def ages():
        found = []
        for bucket in (location["url"].removeprefix("s3://") for location in project["locations"].values()):
            for version in moto.client.list_object_versions(Bucket=bucket).get("Versions", ()):
                if version["Key"].endswith(".parquet"):
                    stored = moto.client.get_object(Bucket=bucket, Key=version["Key"], VersionId=version["VersionId"])
                    found += pq.read_table(pa.BufferReader(stored["Body"].read())).to_pydict().get("age", [])
        return sorted(found)

    assert not run(project, days(0, 2), write="merge", batch="1").published and ages() == []
    assert run(project, days(2), write="merge", batch="2").published
    assert run(project, days(0, 4), gone=[0], write="merge", batch="3").waiting == 11
    assert vsplit.erase(project, {"id": 0}).rows_erased == 1
    assert ages() == days(0, 3)["age"].to_pylist()[1:]
    assert vsplit.verify(project, data=flagged(days(0, 4)[1:])).ok
