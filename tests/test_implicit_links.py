"""`links: implicit` leaves the links out of the files, and every verb works as it does with stored ones."""

import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.datasets import records
from tests.examples import code_blocks
from tests.projects import POLICY, ROOT, Project, kinds, people
from vsplit.engine.implicit import ImplicitLinks
from vsplit.engine.orders import LinkOrder
from vsplit.table.table import Table
from vsplit.verbs.key import rotate_key

LINK = "_vsplit_link"


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return Project(tmp_path, POLICY | {"links": "implicit"})


def in_link_order(key, numbers):
    encrypt = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update
    return sorted(numbers, key=lambda number: encrypt(number.to_bytes(8) + bytes(8)))


def have_links(project):
    return {LINK in pq.read_schema(path).names for location in "ab" for path in project.parts(location)}


def without_key(project):
    return {name: value for name, value in project.items() if name not in ("key", "vault")}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.binary(min_size=32, max_size=32),
    st.lists(st.tuples(st.integers(0, 2**40), st.integers(0, 150)), max_size=4),
    st.sampled_from([2_000, 10**6]),
    st.lists(st.tuples(st.booleans(), st.integers(0, 200)), max_size=5),
)
def test_numbers_come_in_link_order_whatever_the_memory(key, gaps, memory, requests):
    runs, end = [], 0
    for gap, count in gaps:
        runs.append((end + gap, count))
        end += gap + count
    due = in_link_order(key, [first + step for first, count in runs for step in range(count)])
    links = ImplicitLinks(key, runs, memory)
    for skips, rows in [*requests, (False, len(due))]:
        wanted, due = due[:rows], due[rows:]
        if skips:
            links.skip(len(wanted))
        else:
            assert links.take(len(wanted)).tolist() == wanted
    with pytest.raises(ValueError, match="more rows"):
        links.take(1)


def test_the_files_have_no_link_and_are_in_link_order_across_parts(project):
    rows = people(6_000)
    vsplit.run(project, data=rows, memory="1MB")
    table = Table.open(project)
    (batch,) = table.contents.batches
    assert have_links(project) == {False} and len(project.parts("a")) > 2
    for index, fragment in enumerate(table.fragments):
        order = in_link_order(table.dataset.head.table_key.link_key(batch.name, index), range(len(rows)))
        assert project.fragment(fragment.location) == rows.select(fragment.columns).take(order)
    assert vsplit.join(project, memory="1MB") == vsplit.join(project) == rows
    status = vsplit.status(project)
    assert (status.format, status.batches[0].links) == (2, "implicit")


@pytest.mark.parametrize("policy", [POLICY, {"other_columns": "encrypt"}])
@pytest.mark.parametrize("count", [0, 1])
def test_the_smallest_tables(tmp_path, policy, count):
    project = Project(tmp_path, policy | {"links": "implicit"})
    vsplit.run(project, data=people(count), allow_empty=True)
    assert vsplit.join(project) == people(count) and vsplit.verify(project).ok


def test_compact_converts_either_way_and_both_kinds_may_stand_side_by_side(project):
    assert vsplit.run(project | {"links": "stored"}, data=people(200)) and vsplit.status(project).format == 1
    assert "format" in kinds(vsplit.run(project, data=people(200, 200), append=True, batch="1"))
    count = "select sex, count(*) as n from t group by all order by all"
    due = people(400).group_by("sex").aggregate([([], "count_all")]).sort_by("sex").rename_columns(["sex", "n"])
    for links, found in ((None, {True, False}), ("implicit", {False}), ("stored", {True})):
        if links:
            vsplit.compact(project | {"links": links})
        assert have_links(project) == found and vsplit.join(project) == people(400)
        assert vsplit.verify(project, data=people(400)).ok and vsplit.verify(project, no_key=True).ok
        assert vsplit.query(project, count) == vsplit.query(without_key(project), count) == due


def test_every_change_keeps_the_rows_together(project):
    project.update(primary_key=["id"], other_columns="anywhere")
    vsplit.run(project, data=people(300))
    changed = people(200, 200).set_column(2, "age", pa.array([99] * 200)).append_column("ward", [range(200)])
    vsplit.run(project, data=changed, write="merge", batch="1")
    vsplit.erase(project, {"id": 0})
    due = pa.concat_tables([people(199, 1), changed], promote_options="default")
    assert vsplit.verify(project, data=due).ok
    assert vsplit.query(without_key(project), "select count(ward) as n from t")["n"].to_pylist() == [200]
    rotate_key(project)
    assert vsplit.join(project) == due and have_links(project) == {False}
    assert vsplit.query(project, "select zip from t where age = 99 and id = 399")["zip"].to_pylist() == ["ZIP-00039"]


def test_a_dataset_with_pseudonyms_and_waiting_rows(ehr):
    ehr.update(links="implicit", hold_back={"rows": 100})
    vsplit.run(ehr, data=records())
    assert not vsplit.run(ehr, data=records(3, 120), append=True, batch="1").published
    assert vsplit.join(ehr) == records(123) and vsplit.verify(ehr).ok
    vsplit.publish(ehr)
    assert vsplit.join(ehr) == records(123) and vsplit.verify(ehr).ok
    assert not any(LINK in rows.column_names for at in "ab" for rows in ehr.held(at).values())


def test_the_rows_after_a_lost_part_keep_their_places(project):
    vsplit.run(project | {"spare": True}, data=people(6_000), memory="1MB")
    project.parts("a")[1].unlink()
    assert vsplit.join(project) == people(6_000)
    vsplit.repair(project)
    assert vsplit.verify(project, data=people(6_000)).ok and have_links(project) == {False}


def test_parts_that_change_places_are_refused(project):
    vsplit.run(project, data=people(6_000), memory="1MB")
    first, second = project.parts("a")[:2]
    data = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(data)
    with pytest.raises(vsplit.IntegrityError):
        vsplit.join(project)


@pytest.mark.parametrize("has_checksum", [True, False])
def test_the_key_shows_a_writer_that_did_not_shuffle(project, monkeypatch, has_checksum):
    project["overlap"] = not has_checksum
    project["together"] = [["age", "sex"], ["zip", "illness", "visits"]] if has_checksum else POLICY["together"]
    with monkeypatch.context() as patch:
        patch.setattr(LinkOrder, "argsort", lambda self, numbers: np.arange(len(numbers)))
        if not has_checksum:
            patch.setattr("vsplit.engine.checksum.Checksum.value", lambda self: None)
        vsplit.run(project, data=people())
    result = vsplit.verify(project)
    assert [problem.kind for problem in result.problems] == ["order"]
    assert kinds(result) == ["unchecked"] * (not has_checksum)


def test_verify_without_the_key_does_not_claim_to_have_checked_the_order(project, cli):
    vsplit.run(project, data=people())
    done = cli("verify", project.save(), "--no-key")
    assert done.code == 0 and "link order" not in done.out and "is not checked" in done.err
    assert "link order" in cli("verify", project.save()).out


def test_a_part_that_has_lost_its_links_is_not_taken_for_an_implicit_one(project):
    vsplit.run(project | {"links": "stored", "spare": True}, data=people())
    (part,) = project.parts("a")
    pq.write_table(pq.read_table(part).drop_columns(LINK), part)
    assert [problem.kind for problem in vsplit.verify(project, no_key=True).problems] == ["foreign_file"]
    assert "implicit" not in json.loads((project.root / "a/t/_current.json").read_text())


def test_the_reader_in_the_docs_rebuilds_it(project):
    vsplit.run(project, data=people(6_000), memory="1MB")
    (reader,) = code_blocks(ROOT / "docs" / "format.md", "python")
    arguments = ["t", "key", "vault", "out.parquet", "a=a", "b=b"]
    subprocess.run([sys.executable, "-c", reader, *arguments], cwd=project.root, check=True)
    assert pq.read_table(project.root / "out.parquet") == people(6_000)


def test_a_location_may_still_be_called_links(project):
    project["locations"]["links"] = project["locations"].pop("c")
    assert vsplit.run(project, data=people()).rows == 200
    project["locations"]["links"] = "implicit"
    with pytest.raises(vsplit.VsplitError, match="indented under `locations`"):
        vsplit.run(project, data=people())


def test_stamps_that_are_lost_or_damaged_are_reported_with_the_way_out(project):
    project["links"] = "implicit"
    assert [each.kind for each in vsplit.run(project, data=people()).warnings] == ["key_created"]
    stamps = list(project.root.glob("[ab]/t/_stamp"))
    for stamp in stamps:
        stamp.unlink()
    assert ["No location has a `_stamp`" in each.message for each in vsplit.compact(project).warnings] == [True]
    assert not vsplit.compact(project).warnings
    for stamp in stamps:
        stamp.write_bytes(b"damaged")
    with pytest.raises(vsplit.IntegrityError, match="a damaged `_stamp` looks the same"):
        vsplit.join(project)
    vsplit.repair(project, accept_older_vault=True)
    assert vsplit.join(project) == people()
