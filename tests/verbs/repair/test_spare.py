"""With a spare, no one location and no one file is needed."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.dataset.faults import CALLS, WRITES, Died, Fault
from tests.projects import POLICY, Project, contents_of, copy_over, kinds, people
from tests.verbs.repair.damage import ALL, assert_whole, batch_files, flip, lose, two_batches
from vsplit.verbs.key import rotate_key
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore


@pytest.fixture
def spared(tmp_path):
    return two_batches(tmp_path / "p", spare=True)


@pytest.mark.parametrize("location", ["cloud_a", "cloud_b", "cloud_c"])
def test_the_sample_survives_the_loss_of_any_location(hospital, cli, tmp_path, location):
    hospital["spare"] = True
    vsplit.run(hospital)
    whole = vsplit.join(hospital)
    lose(hospital, location)
    assert vsplit.join(hospital) == whole
    del hospital["locations"][location]
    hospital["locations"]["new"] = str(tmp_path / "new")
    assert cli("repair", hospital.save()).code == 0
    assert vsplit.verify(hospital, against_source=True).problems == []
    assert pq.read_table(hospital.parts("new")[0]).num_rows == len(whole)


@pytest.mark.parametrize("hold_back", [False, {"rows": 150}, {"rows": 1000}])
def test_a_flipped_byte_or_the_loss_of_any_one_file_is_mended(tmp_path, hold_back):
    project = two_batches(tmp_path / "p", spare=True, hold_back=hold_back)
    shutil.copytree(project.root, tmp_path / "copy")
    files = [path for store in ("a", "b", "vault") for path in project.files(store)]
    assert {"_stamp", "spare-00000.parquet", "part-00000.parquet"} <= {path.name for path in files}
    assert {".json", ".spare"} <= {path.suffix for path in files}
    for index, path in enumerate(files):
        for damage in (flip, type(path).unlink)[: 1 + index % 2]:
            copy_over(tmp_path / "copy", project.root)
            damage(path)
            assert vsplit.join(project) == ALL, path
            assert not vsplit.verify(project).ok, path
            assert [file.url for file in vsplit.repair(project).damaged] == [str(path)]
            assert_whole(project, ALL)


@pytest.mark.parametrize("store", ["a", "vault"])
def test_damage_that_looks_like_a_later_format_is_mended(spared, store):
    path = next(path for path in spared.files(store) if path.suffix == ".json")
    flip(path, path.read_bytes().index(b"2"))
    assert vsplit.query(spared, "select sum(age) s from t")["s"].to_pylist() == [sum(ALL["age"].to_pylist())]
    assert [file.url for file in vsplit.repair(spared).damaged] == [str(path)]
    assert_whole(spared, ALL)


def test_every_read_falls_back_with_one_warning(spared, tmp_path, cli):
    lose(spared, "a")
    assert kinds(vsplit.join(spared, tmp_path / "t.parquet")) == ["fallback"]
    for sql in ("select sum(age) from t", "select sum(age) from t where zip like 'Z%'"):
        answer = cli("query", spared.save(), sql, "--json").json
        assert answer["rows"] == [[sum(ALL["age"].to_pylist())]]
        assert [each["kind"] for each in answer["warnings"]] == ["fallback"]


def test_a_location_that_is_down_is_read_around_and_never_taken_for_lost(spared, monkeypatch):
    def refusing(method):
        def call(store, *arguments, **options):
            if store.url.endswith("/a"):
                raise StoreError("a is down.")
            return method(store, *arguments, **options)

        return call

    for name in CALLS:
        monkeypatch.setattr(LocalStore, name, refusing(getattr(LocalStore, name)))
    assert vsplit.join(spared) == ALL
    assert vsplit.query(spared, "select count(age) n from t")["n"].to_pylist() == [300]
    with pytest.raises(vsplit.UnavailableError, match=r"a is down.\nNothing was changed"):
        vsplit.repair(spared, give_up=True)
    del spared["locations"]["a"]
    assert [each.location for each in vsplit.repair(spared).fragments] == ["b", "c"]
    assert vsplit.join(spared) == ALL


@pytest.mark.parametrize("operation", [vsplit.compact, rotate_key, lambda p: vsplit.erase(p, {"age": 1000})])
def test_a_bad_byte_blocks_no_other_verb(spared, operation):
    flip(batch_files(spared, "a", 0)[0])
    assert "fallback" in kinds(operation(spared))
    assert vsplit.join(spared) == ALL


def test_without_a_spare_an_overlapping_column_is_read_from_the_other_location(tmp_path, cli):
    project = two_batches(tmp_path)
    flip(batch_files(project, "a", 0)[0], 10)
    assert vsplit.join(project, columns=["visits"]) == ALL.select(["visits"])
    batch_files(project, "a", 0)[0].unlink()
    del project["key"]
    answer = cli("query", project.save(), "select sum(visits) from t", "--json").json
    assert answer["rows"] == [[sum(ALL["visits"].to_pylist())]] and answer["locations_read"] == ["b"]
    assert [each["kind"] for each in answer["warnings"]] == ["fallback"]
    assert cli("query", project.save(), "select sum(age) from t").code == 1


@pytest.mark.parametrize("keeps_name", [False, True])
def test_the_new_location_is_planned_against_what_it_has_seen(tmp_path, keeps_name):
    project = Project(tmp_path, POLICY | {"spare": True}, "ac")
    vsplit.run(project, data=ALL)  # c sees zip and illness.
    project["locations"] = {name: str(tmp_path / name) for name in "ab"}
    vsplit.compact(project)
    lose(project, "a")
    project["locations"] = {"b": str(tmp_path / "b"), "a" if keeps_name else "other": str(tmp_path / "c")}
    with pytest.raises(vsplit.PlanError):
        vsplit.repair(project)
    assert project.parts("c") == []
    project["locations"]["d"] = str(tmp_path / "d")
    vsplit.repair(project)
    assert_whole(project, ALL)
    assert "age" in project.fragment("d").column_names


def test_a_new_location_gets_one_batch_and_no_waiting_row(tmp_path):
    project = two_batches(tmp_path, spare=True, hold_back={"rows": 100}, primary_key=["id"])
    vsplit.run(project, data=people(15, 295).set_column(2, "age", pa.array([999] * 15)), write="merge", batch="3")
    present = vsplit.join(project)
    lose(project, "a")
    project["locations"]["a"] = str(tmp_path / "new")
    vsplit.repair(project)
    assert len(project.parts("new")) == 1
    assert sorted(project.fragment("new")["age"].to_pylist()) == sorted(ALL["age"].to_pylist())
    assert_whole(project, present)
    assert vsplit.status(project).waiting == 15


def test_the_spare_shows_no_value_and_keeps_no_erased_row(spared):
    assert not any(
        mark in data for data in contents_of(spared.root / "vault").values() for mark in (b"ZIP-", b"illness")
    )
    vsplit.erase(spared, {"id": [0, 299]})
    lose(spared, "a")
    lose(spared, "b")
    for path in (path for path in spared.parts("vault") if path.name.startswith("part")):
        path.unlink()
    vsplit.repair(spared)
    assert_whole(spared, ALL[1:-1])


def test_a_repair_under_a_mount_point_warns_and_its_advice_is_safe(spared, tmp_path):
    (spared.root / "a").rename(tmp_path / "share")
    assert kinds(vsplit.repair(spared)) == ["missing_folder"]
    shutil.copytree(spared.root / "a", tmp_path / "share", dirs_exist_ok=True)
    copy_over(tmp_path / "share", spared.root / "a")
    vsplit.repair(spared)
    assert_whole(spared, ALL)


def test_older_batches_get_their_spare_from_a_repair(tmp_path):
    project = two_batches(tmp_path)
    project["spare"] = True
    assert {"spare", "format"} <= set(kinds(vsplit.run(project, data=people(100, 300), append=True, batch="third")))
    assert kinds(vsplit.verify(project)) == kinds(vsplit.status(project)) == ["spare"]
    assert vsplit.repair(project).batches_rewritten == 2
    assert [batch.spare for batch in vsplit.status(project).batches] == [True] * 3
    lose(project, "b")
    assert vsplit.join(project) == people(400)


def test_a_whole_table_and_a_dry_run_change_nothing(spared, cli):
    before = contents_of(spared.root)
    assert vsplit.repair(spared).batches_rewritten == 0 and contents_of(spared.root) == before
    flip(spared.root / "a/t/_stamp")
    flip(batch_files(spared, "b", 1)[0])
    config = spared.save()
    before = contents_of(spared.root)
    outcome = cli("repair", config, "--dry-run")
    assert outcome.code == 0 and "2 files" in outcome.out and "Would rewrite 1 batch" in outcome.out
    assert contents_of(spared.root) == before


def test_gaps_are_filled_across_many_parts_within_a_small_memory(tmp_path):
    project, rows = Project(tmp_path, POLICY | {"spare": True}), people(40_000)
    vsplit.run(project, data=rows, memory="2MB")
    spares = batch_files(project, "vault", 0, "spare")
    for path in (*project.parts("a")[1::3], *project.parts("b")[:1], batch_files(project, "vault", 0)[2]):
        flip(path)
    assert len(spares) > 4 and vsplit.join(project, memory="2MB") == rows
    vsplit.repair(project, memory="2MB")
    assert vsplit.join(project) == rows and vsplit.verify(project).ok


@pytest.mark.parametrize("moves", [False, True])
def test_a_repair_that_dies_at_any_write_can_be_repeated(spared, tmp_path, moves):
    lose(spared, "a")
    if moves:
        del spared["locations"]["a"]
    shutil.copytree(spared.root, tmp_path / "copy")
    for number in range(1, 100):
        copy_over(tmp_path / "copy", spared.root)
        try:
            with pytest.MonkeyPatch.context() as patch:
                Fault(patch, number, after=True, dies=True, calls=WRITES)
                vsplit.repair(spared)
            break
        except Died:
            assert vsplit.join(spared) == ALL
            vsplit.repair(spared)
            assert vsplit.verify(spared).problems == []
    assert number > 10


def test_a_flipped_stamp_of_an_empty_table_is_mended(tmp_path):
    project = Project(tmp_path, POLICY | {"spare": True})
    vsplit.run(project, data=ALL[:0], allow_empty=True)
    flip(tmp_path / "a/t/_stamp")
    assert [each.location for each in vsplit.repair(project).damaged] == ["a"]
    assert_whole(project, ALL[:0])


def test_the_advice_on_a_lost_address_keeps_the_exposure_of_the_new_one(spared):
    lose(spared, "b")
    (spared.root / "b").touch()  # A file in a folder's place cannot be listed.
    locations = spared["locations"]
    locations["b"] += "2"
    [warning] = vsplit.repair(spared).warnings
    assert "give the present 'b' another name" in warning.message
    locations["d"] = locations.pop("b")
    assert kinds(vsplit.compact(spared, forget_exposure=["b"])) == []
    assert vsplit.erase(spared, {"id": 0}).rows_erased == 1
    locations.update({name: {"url": locations[name], "never": ["age"]} for name in "ac"})
    with pytest.raises(vsplit.PlanError):  # Only d could take age, and it has seen zip.
        vsplit.compact(spared)


@pytest.mark.parametrize("keys", [{}, {"spare": True}, {"spare": True, "hold_back": {"rows": 250}}])
def test_a_table_whose_columns_are_all_encrypted_is_repaired(tmp_path, keys):
    project = two_batches(tmp_path, encrypt=ALL.column_names, forbidden=[], together=[], **keys)
    assert_whole(project, ALL)
    flip(batch_files(project, "vault", 0)[0])
    assert vsplit.repair(project, dry_run=True).ok == bool(keys)
    assert vsplit.repair(project, **({} if keys else {"data": ALL[:200]})).batches_rewritten == 1
    assert_whole(project, ALL)
    vsplit.repair(project, accept_older_vault=True)
    assert_whole(project, ALL)
    for path in project.parts("vault"):
        flip(path)
    assert sum(loss.rows for loss in vsplit.repair(project, give_up=True).lost) == 300
    assert_whole(project, ALL[:0])
