"""A batch's source gives back its lost cells, and nothing else."""

import shutil
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vsplit
from tests.projects import POLICY, Project, contents_of, kinds, people
from tests.verbs.repair.damage import ALL, assert_whole, batch_files, flip, lose, two_batches
from vsplit.engine.local.stage import Stage
from vsplit.verbs.repair import alignment


def changed(table, column, row, value):
    values = table[column].to_pylist()
    values[row] = value
    return table.set_column(table.schema.get_field_index(column), column, pa.array(values, table[column].type))


@pytest.fixture(params=["with checksums", "without checksums"])
def has_checksums(request, monkeypatch):
    """Spark and release 1.0 store none."""
    if request.param == "without checksums":
        upload = Stage.upload
        monkeypatch.setattr(Stage, "upload", lambda stage: upload(stage).but(checksum=None))
    return request.param == "with checksums"


@pytest.mark.parametrize("store", ["cloud_b", "vault"])
def test_the_sample_is_mended_from_its_file_without_the_erased(hospital, cli, store):
    vsplit.run(hospital)
    assert vsplit.erase(hospital, {"subject_id": [1412, 533]}).rows_erased
    left = vsplit.join(hospital)
    flip(hospital.parts(store)[0])
    assert cli("repair", hospital.save(), "--source", hospital["source"]).code == 0
    assert vsplit.verify(hospital).ok and vsplit.join(hospital) == left


@pytest.mark.parametrize("store", ["a", "vault"])
def test_erased_and_replaced_rows_do_not_come_back(tmp_path, store, has_checksums):
    project = two_batches(tmp_path, primary_key=["id"])
    vsplit.erase(project, {"id": [200, 250, 299]})
    vsplit.run(project, data=changed(ALL[210:211], "age", 0, 1), write="merge", batch="third")
    present = vsplit.join(project)
    batch_files(project, store, 1)[0].unlink()
    result = vsplit.repair(project, data=ALL[200:], batch="second")
    assert len(result.from_source) == 1 and kinds(result) == []
    assert_whole(project, present)


@pytest.mark.parametrize(
    "source",
    [
        changed(ALL[200:], "age", 5, 1),
        changed(ALL[200:], "zip", 5, "other"),
        ALL[201:],
        ALL[:200],
        ALL[200:].take(list(range(99, -1, -1))),
        ALL[200:].drop_columns("age"),
    ],
)
def test_another_source_changes_nothing(tmp_path, source, has_checksums):
    project = two_batches(tmp_path)
    batch_files(project, "a", 1)[0].unlink()
    before = contents_of(tmp_path)
    with pytest.raises(vsplit.UsageError, match="the source fits no batch"):
        vsplit.repair(project, data=source, batch="second", give_up=True)
    assert contents_of(tmp_path) == before


def test_a_batch_with_no_id_is_proved_by_its_checksum_or_else_warned_of(tmp_path, has_checksums):
    project = two_batches(tmp_path)
    batch_files(project, "a", 0)[0].unlink()
    if has_checksums:
        with pytest.raises(vsplit.UsageError, match="not those that were stored"):
            vsplit.repair(project, data=changed(ALL[:200], "age", 5, 1))
    assert kinds(vsplit.repair(project, data=ALL[:200])) == ([] if has_checksums else ["unchecked"])
    assert_whole(project, ALL)


@pytest.mark.parametrize("erased", ["Ann", "Bea"])
def test_an_erased_row_is_not_taken_for_one_that_looks_the_same(tmp_path, erased, has_checksums):
    project = Project(tmp_path, {"encrypt": ["name"], "anywhere": ["age"]})
    rows = pa.table({"name": ["Cy", "Ann", "Bea", "Di"], "age": [1, 2, 2, 3]})
    vsplit.run(project, data=rows, append=True, batch="first")
    vsplit.erase(project, {"name": erased})
    project.parts("vault")[0].unlink()
    result = vsplit.repair(project, data=rows, batch="first", give_up=True)
    other = ({"Ann", "Bea"} - {erased}).pop() if has_checksums else None
    assert vsplit.join(project)["name"].to_pylist() == ["Cy", other, "Di"]
    assert [each.row_numbers for each in result.lost] == ([] if has_checksums else [[[2, 2]]])


@pytest.mark.parametrize("moves", [False, True])
def test_a_lost_location_comes_back_batch_by_batch(tmp_path, moves):
    project = two_batches(tmp_path)
    lose(project, "a")
    project["locations"]["a"] += "-new" * moves
    with pytest.raises(
        vsplit.IntegrityError, match=r"1 batch came back from the source, but(?s:.*) 200 rows \(1-200\)"
    ):
        vsplit.repair(project, data=ALL[200:], batch="second")
    vsplit.repair(project, data=ALL[:200])
    assert_whole(project, ALL)


def test_a_new_plan_needs_the_rows_of_all_batches_at_once(tmp_path):
    project = two_batches(tmp_path)
    lose(project, "a")
    del project["locations"]["a"]
    with pytest.raises(vsplit.PlanError, match="all batches at once"):
        vsplit.repair(project, data=ALL[200:], batch="second")
    assert len(vsplit.repair(project, data=ALL).from_source) == 2
    assert_whole(project, ALL)


def test_a_batch_is_mended_in_the_names_types_and_spellings_that_it_had(tmp_path):
    project = Project(tmp_path, {"encrypt": ["id"], "forbidden": [["kg", "day"]], "delete_flag": "gone"})
    (tmp_path / "1.csv").write_text("id;kg;day;gone\n1;70;25.03.2024;0\n2;80;01.04.2024;1\n3;90;02.04.2024;0\n")
    (tmp_path / "2.csv").write_text("id,weight,day,note\n4,70.50,2024-05-01,x\n")
    vsplit.run(project, source=tmp_path / "1.csv", append=True, batch="1")
    project.update(renamed={"weight": "kg"}, anywhere=["note"])
    vsplit.run(project, source=tmp_path / "2.csv", append=True, batch="2")
    vsplit.join(project, tmp_path / "before.csv")
    for store in ("a", "b"):
        batch_files(project, store, 0)[0].unlink()
    vsplit.repair(project, source=tmp_path / "1.csv", batch="1")
    vsplit.join(project, tmp_path / "after.csv")
    assert (tmp_path / "after.csv").read_text() == (tmp_path / "before.csv").read_text() and vsplit.verify(project).ok


def test_a_waiting_correction_in_the_source_is_not_sent(tmp_path):
    project = Project(tmp_path, POLICY | {"hold_back": {"rows": 100}})
    tonight = changed(ALL, "age", 7, 999)
    vsplit.run(project, data=ALL)
    vsplit.run(project, data=tonight)
    lose(project, "a")
    with pytest.raises(vsplit.UsageError, match="not those that were stored"):
        vsplit.repair(project, data=tonight)
    vsplit.repair(project, data=ALL)
    assert 999 not in project.fragment("a")["age"].to_pylist()
    assert_whole(project, tonight)


def test_an_id_whose_batch_has_lost_nothing_is_refused(tmp_path):
    project = two_batches(tmp_path)
    shutil.rmtree(batch_files(project, "a", 1)[0].parent)
    with pytest.raises(vsplit.UsageError, match="no cell is lost in a batch 'third'"):
        vsplit.repair(project, data=people(1), batch="third")


@given(st.lists(st.integers(0, 2), max_size=4), st.lists(st.integers(0, 2), max_size=9))
def test_alignment_equals_brute_force(stored, source):
    ways = [list(way) for way in combinations(range(len(source)), len(stored)) if [source[i] for i in way] == stored]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(alignment, "_WINDOW", 2)
        found = [way(np.array(stored), np.array(source)) for way in (alignment.earliest, alignment.latest)]
    assert [each if each is None else each.tolist() for each in found] == (
        [min(ways), max(ways)] if ways else [None] * 2
    )


def test_a_source_in_another_order_brings_back_no_erased_row(tmp_path, cli):
    project = Project(tmp_path, {"encrypt": ["name"], "anywhere": ["age"]})
    rows = pa.table({"name": ["Ann", "Cy", "Bea"], "age": [2, 1, 2]})
    vsplit.run(project, data=rows, append=True, batch="first")
    vsplit.erase(project, {"name": "Bea"})
    project.parts("vault")[0].unlink()
    config, before = project.with_source(rows.take([2, 1, 0])).save(), contents_of(tmp_path)
    refused = cli("repair", config, "--batch", "first")
    assert refused.code == 1 and "Nothing was changed" in refused.err and "together with --give-up" in refused.err
    assert contents_of(tmp_path) == before
    vsplit.repair(project, batch="first", give_up=True)
    assert vsplit.join(project)["name"].to_pylist() == [None, "Cy"]


def test_a_dry_run_says_that_the_source_fits_some_batches(tmp_path, cli):
    project = two_batches(tmp_path).with_source(ALL[:200])
    lose(project, "a")
    outcome = cli("repair", project.save(), "--source", project["source"], "--dry-run")
    assert outcome.code == 1 and "The source would mend 1 batch." in outcome.out
