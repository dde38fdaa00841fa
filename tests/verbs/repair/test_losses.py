"""Without a spare, `repair` says exactly what is lost, and drops it only when it is told to."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import POLICY, Project, contents_of, kinds, people
from tests.verbs.repair.damage import ALL, assert_whole, batch_files, flip, lose, numbers_in, two_batches, with_nulls
from vsplit.dataset import vouching
from vsplit.verbs.repair import losses
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore


def test_nothing_changes_until_the_cells_are_given_up(tmp_path, cli):
    project = two_batches(tmp_path)
    flip(batch_files(project, "a", 1)[0])
    flip(tmp_path / "b/t/_current.json")
    config = project.save()
    before = contents_of(tmp_path)
    refused, dry = cli("repair", config), cli("repair", config, "--dry-run", "--json")
    assert refused.code == dry.code == 1
    assert "age, sex in 100 rows (201-300) of the batch 'second'" in refused.err
    assert [(each["columns"], each["row_numbers"]) for each in dry.json["lost"]] == [(["age", "sex"], [[201, 300]])]
    assert cli("repair", config, "--dry-run", "--give-up").code == 0 and contents_of(tmp_path) == before
    assert "Given up:\n  age, sex in 100 rows" in cli("repair", config, "--give-up").out
    assert_whole(project, with_nulls(ALL, ["age", "sex"], range(201, 301)))


def test_only_the_rows_of_the_damaged_parts_are_lost(tmp_path, monkeypatch):
    project = Project(tmp_path, {"encrypt": ["id"], "forbidden": [["x", "y"]], "together": [["x", "n"], ["y", "n"]]})
    rows = pa.table(dict.fromkeys(["id", "x", "y", "n"], pa.array(range(1, 20_001))))
    vsplit.run(project, data=rows, memory="1MB")
    broken = project.parts("a")[1], project.parts("b")[2]
    at_a, at_b = (set(pq.read_table(path)["n"].to_pylist()) for path in broken)
    for path in broken:
        flip(path)
    lost = {tuple(each.columns): numbers_in(each) for each in vsplit.repair(project, dry_run=True, memory="1MB").lost}
    assert lost == {("x",): sorted(at_a), ("y",): sorted(at_b), ("n",): sorted(at_a & at_b)}
    monkeypatch.setattr(losses, "MOST_RANGES", 5)
    result = vsplit.repair(project, give_up=True, memory="1MB")
    assert {(len(each.row_numbers), each.all_listed) for each in result.lost} == {(5, False)}
    assert_whole(project, with_nulls(with_nulls(with_nulls(rows, "x", at_a), "y", at_b), "n", at_a & at_b))


@pytest.mark.parametrize("moves", [False, True])
def test_rows_that_have_lost_their_key_go(tmp_path, moves):
    project = two_batches(tmp_path, primary_key=["id"])
    batch_files(project, "vault", 0)[0].unlink()
    if moves:
        del project["locations"]["a"]
    [loss] = vsplit.repair(project, give_up=True).lost
    assert (loss.columns, loss.row_numbers, loss.whole_rows) == (["id", "name"], [[1, 200]], True)
    assert_whole(project, ALL[200:])


def test_giving_up_encrypted_cells_warns_that_erase_cannot_find_them(tmp_path):
    project = two_batches(tmp_path)
    batch_files(project, "vault", 0)[0].unlink()
    assert kinds(vsplit.repair(project, give_up=True)) == ["gave_up"]
    assert_whole(project, with_nulls(ALL, ["id", "name"], range(1, 201)))


@pytest.mark.parametrize("hold_back", [False, {"rows": 150}])
def test_a_column_that_took_no_null_does_afterwards(tmp_path, hold_back):
    project = Project(tmp_path, POLICY | {"hold_back": hold_back})
    rows = ALL.cast(ALL.schema.set(2, pa.field("age", pa.int64(), nullable=False)))
    vsplit.run(project, data=rows[:200])
    vsplit.run(project, data=rows[200:], append=True, batch="second")
    batch_files(project, "a", 0)[0].unlink()
    vsplit.repair(project, give_up=True)
    assert_whole(project, with_nulls(ALL, ["age", "sex"], range(1, 201)))
    assert vsplit.join(project).schema.field("age").nullable


def test_rows_are_numbered_as_in_the_present_table(tmp_path):
    project = two_batches(tmp_path, hold_back={"rows": 100}, primary_key=["id"], delete_flag="gone")
    gone = ALL.take([0, 250]).append_column("gone", pa.array([True, True]))
    vsplit.run(project, data=gone, write="merge", batch="third")
    present = vsplit.join(project)
    flip(batch_files(project, "b", 1)[0])
    [loss] = vsplit.repair(project, give_up=True).lost
    assert (loss.rows, loss.row_numbers) == (100, [[200, 298]])
    assert "in 100 rows (200-298, 1 whose removal is waiting)" in losses.sentence(loss)
    assert_whole(project, with_nulls(present, ["zip", "illness"], range(200, 299)))


def test_a_lost_waiting_batch_goes_whole(tmp_path):
    project = two_batches(tmp_path, hold_back={"rows": 150})
    at_locations = contents_of(tmp_path / "a", tmp_path / "b")
    flip(batch_files(project, "vault", 1)[0])
    assert [(each.rows, each.whole_rows) for each in vsplit.repair(project, give_up=True).lost] == [(100, True)]
    assert_whole(project, ALL[:200])
    assert contents_of(tmp_path / "a", tmp_path / "b").keys() == at_locations.keys()


def test_an_empty_location_may_only_be_unmounted(tmp_path):
    project = two_batches(tmp_path)
    lose(project, "a")
    with pytest.raises(vsplit.IntegrityError, match=r"a/t is empty\. If it is not mounted"):
        vsplit.repair(project)
    with pytest.raises(vsplit.IntegrityError, match="`vsplit repair`"):
        vsplit.run(project, data=people(100, 300), append=True, batch="third")


def test_files_that_stayed_at_a_former_url_are_not_lost(tmp_path):
    project = two_batches(tmp_path)
    project["locations"]["a"] = str(tmp_path / "new")
    assert vsplit.repair(project, give_up=True).lost == []
    assert_whole(project, ALL)
    assert project.files("a") == []


def test_a_former_url_that_is_down_is_named_before_its_cells_are_given_up(tmp_path, monkeypatch):
    def down_at_a(store, key, read=LocalStore.read):
        if store.url.endswith("/a"):
            raise StoreError("a is down.")
        return read(store, key)

    project = two_batches(tmp_path)
    project["locations"]["a"] = str(tmp_path / "new")
    monkeypatch.setattr(LocalStore, "read", down_at_a)
    result = vsplit.repair(project, dry_run=True)
    assert result.lost and "a is down." in next(w.message for w in result.warnings if w.kind == "former_location")


@pytest.mark.parametrize("dry_run", [False, True])
def test_files_that_another_run_has_replaced_are_not_lost(tmp_path, monkeypatch, dry_run):
    def overtaken(dataset, check=vouching.check_before_repairing):
        check(dataset)
        vsplit.compact(project)

    project = two_batches(tmp_path)
    monkeypatch.setattr(vouching, "check_before_repairing", overtaken)
    with pytest.raises(vsplit.UnavailableError, match="another run changed"):
        vsplit.repair(project, dry_run=dry_run)
