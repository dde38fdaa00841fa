"""Locations vouch for the vault: neither a backup nor a forgery passes for the current manifest."""

import os
import secrets
import shutil
from dataclasses import replace

import pytest

import vsplit
from tests.projects import Project, contents_of, copy_over, kinds, people
from vsplit.crypto.batch_names import new_batch_name
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.dataset import Dataset
from vsplit.format.manifest import StoredTable
from vsplit.table.table import Table
from vsplit.verbs.key import add_key, list_keys, new_key, remove_key, rotate_key
from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore


def append(project, number):
    return vsplit.run(project, data=people(100, 100 * number), append=True, batch=str(number))


def add_spare_key(project):
    path = project.root / f"spare-{os.urandom(4).hex()}.key"
    key_id = new_key(path).id
    add_key(project, {"file": path})
    return key_id


WRITERS = {
    "run": lambda project: vsplit.run(project, data=people(300)),
    "append": lambda project: append(project, 7),
    "repeated append": lambda project: append(project, 0),
    "erase": lambda project: vsplit.erase(project, {"id": 1}),
    "compact": vsplit.compact,
    "rotate": rotate_key,
    "key add": add_spare_key,
    "key remove": lambda project: remove_key(project, next(k.id for k in list_keys(project).keys if not k.in_use)),
}
READERS = {
    "join": vsplit.join,
    "vault only": lambda project: vsplit.join(project, columns=["name"]),
    "query": lambda project: vsplit.query(project, "select age, zip from t"),
    "query of the vault": lambda project: vsplit.query(project, "select name from t"),
    "audit": vsplit.audit,
    "dry run": lambda project: vsplit.erase(project, {"id": 1}, dry_run=True),
}


with_either_links = pytest.mark.parametrize("stored", ["stored", "implicit"], indirect=True)


@pytest.fixture
def stored(project, monkeypatch, request):
    project["links"] = getattr(request, "param", "stored")
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    append(project, 0)
    add_spare_key(project)
    copy_over(project.root / "vault", project.root / "backup")
    return project


def restore(project):
    copy_over(project.root / "vault", project.root / "newest")
    copy_over(project.root / "backup", project.root / "vault")


def assert_all_refuse(project, commands=WRITERS | READERS):
    stores = [project.root / name for name in ("vault", *project["locations"])]
    before = contents_of(*stores)
    for name, command in commands.items():
        with pytest.raises(vsplit.IntegrityError):
            command(project)
        assert contents_of(*stores) == before, name
    assert not vsplit.verify(project).ok


@pytest.mark.parametrize("lost", [name for name in WRITERS if name != "repeated append"])
def test_a_vault_that_lacks_a_commit_is_refused_until_the_newest_is_back(stored, lost):
    WRITERS[lost](stored)
    rows = vsplit.join(stored)
    restore(stored)
    assert_all_refuse(stored)
    assert kinds(vsplit.status(stored)) == kinds(vsplit.plan(stored, data=people())) == ["older_vault"]
    copy_over(stored.root / "newest", stored.root / "vault")
    assert vsplit.join(stored) == rows and vsplit.verify(stored).ok


def test_the_message_says_what_to_restore(stored, cli):
    append(stored, 1)
    restore(stored)
    outcome = cli("compact", stored.save())
    assert outcome.code == 1 and f"Restore {stored.root}/vault/t as the last run left it" in outcome.err
    assert "every location" not in outcome.err  # Rolling those back would lose the newer rows.


def test_a_removed_key_that_comes_back_with_the_vault_gets_no_new_rows(stored):
    WRITERS["key remove"](stored)
    rotate_key(stored)
    restore(stored)
    assert_all_refuse(stored)


def test_a_backup_of_all_stores_at_one_moment_opens(stored):
    for name in "ab":
        copy_over(stored.root / name, stored.root / f"{name}.old")
    append(stored, 1)
    restore(stored)
    for name in "ab":
        copy_over(stored.root / f"{name}.old", stored.root / name)
    assert append(stored, 1).total_rows == 200 and vsplit.verify(stored, data=people()).ok


def test_one_location_is_enough_even_if_the_older_plan_does_not_use_it(stored):
    moved = stored | {"locations": {name: str(stored.root / name) for name in "cd"}}
    vsplit.compact(moved)
    restore(stored)
    stored["locations"] |= moved["locations"]
    assert_all_refuse(stored)


def test_a_reader_of_the_vault_alone_is_told_if_no_location_vouches(stored):
    for name in "ab":
        shutil.rmtree(stored.root / name)
    assert kinds(vsplit.join(stored, stored.root / "out.csv", columns=["name"])) == ["older_vault"]


def test_a_second_copy_of_the_vault_that_went_its_own_way_is_refused(stored):
    twin = Project(stored.root)
    twin["vault"] = str(stored.root / "backup")
    stamps = {path: path.read_bytes() for path in stored.root.glob("?/t/_stamp")}
    for _ in range(2):
        add_spare_key(twin)
    for path, data in stamps.items():
        path.write_bytes(data)
    append(stored, 1)
    with pytest.raises(vsplit.IntegrityError, match="has seen a commit that the vault lacks"):
        vsplit.compact(twin)


def without_clean_up(monkeypatch, project, command):
    def write(store, key, data, real=LocalStore.write):
        if not key.endswith(".parquet"):
            raise StoreError("down")
        real(store, key, data)

    with monkeypatch.context() as patch, pytest.raises(vsplit.UnavailableError, match="is committed"):
        patch.setattr(LocalStore, "write", write)
        command(project)


def test_a_commit_that_died_before_its_stamp_is_known_by_its_batch(stored, monkeypatch):
    without_clean_up(monkeypatch, stored, WRITERS["append"])
    restore(stored)
    assert_all_refuse(stored, WRITERS)
    assert kinds(vsplit.join(stored, stored.root / "out.csv")) == ["older_vault"] * 2


@pytest.mark.parametrize("rows", [100, 0])
@with_either_links
def test_a_rotation_that_died_before_its_stamp_locks_nobody_out(stored, monkeypatch, rows):
    vsplit.run(stored, data=people(rows), allow_empty=True)
    without_clean_up(monkeypatch, stored, rotate_key)
    assert vsplit.join(stored) == people(rows)
    assert append(stored, 1).total_rows == rows + 100 and vsplit.verify(stored).ok


def with_contents(manifest, **changes):
    return manifest.but(tables={"": StoredTable(contents=manifest.tables[""].contents.but(**changes))})


FORGERIES = {
    "the same contents": lambda manifest: manifest,
    "no contents": lambda manifest: manifest.but(tables={}),
    "no batches": lambda manifest: with_contents(manifest, batches=()),
    "no fragments": lambda manifest: with_contents(manifest, batches=(), fragments=()),
    "another table ID": lambda manifest: manifest.but(table_id="0" * 32, tables={}, history=()),
}


def forge(project, change):
    """A former key holder knows the public halves of the user keys, and can wrap a new table key for them."""
    dataset, key = Table.open(project).dataset, TableKey()
    wrapped = tuple(dataset.keys.wrap_for(record, key) for record in dataset.manifest.keys)
    manifest, number = change(dataset.manifest), dataset.head.number + 1
    dataset.vault.create(replace(dataset.head, number=number, manifest=manifest, table_key=key, wrapped=wrapped))


@with_either_links
@pytest.mark.parametrize("forgery", FORGERIES)
def test_no_row_is_written_under_a_forged_manifests_key(stored, forgery):
    forge(stored, FORGERIES[forgery])
    assert_all_refuse(stored, {name: WRITERS[name] for name in ("run", "append")})


def test_a_location_that_only_a_forged_manifest_names_vouches_for_nothing(stored):
    def elsewhere(manifest):
        first = manifest.tables[""].contents.fragments[0]
        own = first.but(location="own", address=replace(first.address, url=str(stored.root / "own")))
        # This record steers the next plan away from the locations that hold the true stamps.
        seen = tuple(record.but(columns=("age", "zip")) for record in manifest.exposure)
        return with_contents(manifest, batches=(), fragments=(own,)).but(exposure=seen)

    forge(stored, elsewhere)
    dataset = Table.open(stored).dataset
    dataset.write_stamp(dataset.locations_in_use[0], dataset.head)
    stored["locations"]["d"] = str(stored.root / "d")
    assert_all_refuse(stored, {"run": WRITERS["run"]})


def test_a_forged_manifest_cannot_hide_behind_implicit_links(stored):
    def implicit(manifest):
        batches = tuple(batch.but(links="implicit") for batch in manifest.batches)
        return with_contents(manifest, batches=batches).but(format=2)

    for path in stored.root.glob("?/t/_stamp"):
        path.unlink()
    forge(stored, implicit)
    assert_all_refuse(stored, {"run": WRITERS["run"]})


def test_a_table_with_no_stamps_is_judged_by_its_links_and_its_pointers(stored):
    append(stored, 1)
    for path in stored.root.glob("?/t/_stamp"):
        path.unlink()
    assert vsplit.verify(stored).ok
    restore(stored)
    assert_all_refuse(stored)
    copy_over(stored.root / "newest", stored.root / "vault")
    forge(stored, FORGERIES["the same contents"])
    assert_all_refuse(stored)


def as_the_first_release(project, command):
    """That release writes no stamp, and its batch names hold no manifest's number."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dataset, "write_stamp", lambda *_: None)
        patch.setattr(Dataset, "new_batch_name", lambda d: new_batch_name(d.manifest.table_id, secrets.randbits(40)))
        command(project)


def remove_stamps(project):
    for path in project.root.glob("?/t/_stamp"):
        path.unlink()


@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize(("last", "lost"), [("erase", "append"), ("rotate", "append"), (None, "erase")])
def test_a_lost_commit_of_the_first_release_is_known_by_the_pointers(stored, stamped, last, lost):
    if not stamped:
        remove_stamps(stored)
    if last:
        as_the_first_release(stored, WRITERS[last])
    copy_over(stored.root / "vault", stored.root / "backup")
    as_the_first_release(stored, WRITERS[lost])
    restore(stored)
    assert_all_refuse(stored)


def test_a_reader_is_told_if_the_first_release_may_have_erased_a_whole_batch(stored):
    append(stored, 1)
    copy_over(stored.root / "vault", stored.root / "backup")
    as_the_first_release(stored, lambda project: vsplit.erase(project, {"id": list(range(100, 200))}))
    restore(stored)
    assert kinds(vsplit.join(stored, stored.root / "out.csv", columns=["name"])) == ["older_vault"]


def test_a_pointer_that_still_lists_an_erased_batch_locks_nobody_out(stored, monkeypatch):
    append(stored, 1)
    remove_stamps(stored)
    without_clean_up(monkeypatch, stored, lambda project: vsplit.erase(project, {"id": list(range(100, 200))}))
    without_clean_up(monkeypatch, stored, add_spare_key)
    assert append(stored, 2).total_rows == 200 and vsplit.verify(stored).ok


def test_a_replace_mends_a_location_with_no_stamp_that_missed_a_run(stored):
    remove_stamps(stored)
    (stored.root / "b").rename(stored.root / "share")
    assert kinds(WRITERS["run"](stored)) == ["missing_folder"]
    copy_over(stored.root / "share", stored.root / "b")
    assert not kinds(WRITERS["run"](stored)) and vsplit.verify(stored, data=people(300)).ok


@with_either_links
def test_stamps_have_one_size_and_a_damaged_one_is_reported_and_mended(stored):
    sizes = {(stored.root / "a/t/_stamp").stat().st_size}
    (stored.root / "a/t/_stamp").write_bytes(bytes(*sizes))
    assert [(problem.kind, problem.location) for problem in vsplit.verify(stored).problems] == [("stamp", "a")]
    append(stored, 1)
    assert {path.stat().st_size for path in stored.root.glob("?/t/_stamp")} == sizes and vsplit.verify(stored).ok


def test_a_share_that_is_not_mounted_stops_all_but_a_replace_which_warns(stored):
    shutil.rmtree(stored.root / "b" / "t")
    erase_elsewhere = {"no match": lambda project: vsplit.erase(project, {"id": 999})}
    assert_all_refuse(stored, {name: w for name, w in WRITERS.items() if name != "run"} | erase_elsewhere)
    assert kinds(WRITERS["run"](stored)) == ["missing_folder"] and vsplit.verify(stored).ok


def test_a_restored_vault_is_refused_on_s3(project, seaweed):
    vault = project["vault"]
    project.on_s3(seaweed)["vault"] = vault
    append(project, 0)
    copy_over(project.root / "vault", project.root / "backup")
    append(project, 1)
    restore(project)
    with pytest.raises(vsplit.IntegrityError, match="older than the table"):
        append(project, 2)
    copy_over(project.root / "newest", project.root / "vault")
    assert vsplit.verify(project, data=people()).ok
