"""`--accept-older-vault` is the one way on from a vault that was restored from a backup."""

import shutil

import pytest

import vsplit
from tests.dataset.faults import WRITES, Died, Fault
from tests.projects import contents_of, copy_over, kinds, people
from tests.verbs.repair.damage import ALL, assert_whole, lose, two_batches
from vsplit.config import load_config
from vsplit.dataset.dataset import Dataset
from vsplit.verbs.key import add_key, new_key, remove_key, rotate_key


def backed_up(project, *later):
    shutil.copytree(project.root / "vault", project.root / "backup")
    for operation in later:
        operation(project)
    copy_over(project.root / "backup", project.root / "vault")
    return project


def append(project):
    vsplit.run(project, data=people(200, 300), append=True, batch="third")


def erase(project):
    vsplit.erase(project, {"id": 5})


@pytest.mark.parametrize(
    ("keys", "later"),
    [
        ({}, [append]),
        ({"spare": True}, [append, erase, rotate_key]),
        ({"spare": True, "hold_back": {"rows": 150}}, [append, vsplit.compact]),
        ({"hold_back": {"rows": 1000}}, [append, rotate_key]),
        ({"hold_back": {"rows": 400}}, [append]),
    ],
)
def test_the_table_goes_back_to_the_backup_under_a_new_key(tmp_path, keys, later):
    project = backed_up(two_batches(tmp_path, **keys), *later)
    before, key = contents_of(tmp_path), Dataset(load_config(project)).head.table_key
    with pytest.raises(vsplit.IntegrityError, match="--accept-older-vault"):
        vsplit.repair(project, give_up=True)
    assert vsplit.repair(project, accept_older_vault=True, dry_run=True).ok and contents_of(tmp_path) == before
    result = vsplit.repair(project, accept_older_vault=True)
    assert kinds(result) == ["older_vault"] and "erase them again" in result.warnings[0].message
    assert not any(name in str(path) for name in result.later_batches for path in contents_of(tmp_path))
    assert Dataset(load_config(project)).head.table_key != key
    assert_whole(project, ALL)
    append(project)
    assert_whole(project, people(500))


def test_without_a_spare_a_batch_that_was_rewritten_since_needs_its_source(tmp_path):
    project = backed_up(two_batches(tmp_path), erase)
    before = contents_of(tmp_path)
    with pytest.raises(vsplit.IntegrityError, match=r"age, sex, zip, illness, visits in 200 rows \(1-200\)"):
        vsplit.repair(project, accept_older_vault=True)
    assert contents_of(tmp_path) == before
    vsplit.repair(project, accept_older_vault=True, data=ALL[:200])
    assert_whole(project, ALL)


def test_a_key_that_was_removed_since_is_listed(tmp_path):
    project, former = two_batches(tmp_path, spare=True), new_key(tmp_path / "former.key")
    add_key(project, {"file": former.file})
    backed_up(project, lambda project: remove_key(project, former.id), rotate_key)
    result = vsplit.repair(project, accept_older_vault=True)
    assert [key.id for key in result.returned_keys] == [former.id]
    assert former.id in next(each.message for each in result.warnings if each.kind == "returned_keys")


def test_what_was_sent_since_counts_as_seen(tmp_path):
    def move_zip_to_c(project):
        project["locations"]["b"] = {"url": str(tmp_path / "b"), "never": ["zip"]}
        vsplit.compact(project)
        project["locations"]["b"] = str(tmp_path / "b")

    project = backed_up(two_batches(tmp_path, spare=True), move_zip_to_c)
    vsplit.repair(project, accept_older_vault=True)
    assert_whole(project, ALL)
    project["locations"] = {name: project["locations"][name] for name in "bc"}
    with pytest.raises(vsplit.PlanError):  # Only c could take age, and it has seen zip.
        vsplit.compact(project)


def test_another_tables_vault_is_not_accepted(tmp_path):
    project, other = two_batches(tmp_path / "p"), two_batches(tmp_path / "q", spare=True)
    before = contents_of(project.root)
    with pytest.raises(vsplit.IntegrityError, match="of another table"):
        vsplit.repair(project | {"vault": other["vault"], "key": other["key"]}, accept_older_vault=True)
    assert contents_of(project.root) == before


def test_no_row_is_written_under_the_old_key_after_a_death_at_any_write(tmp_path):
    project = backed_up(two_batches(tmp_path / "p"), append)
    key = Dataset(load_config(project)).head.table_key
    shutil.copytree(project.root, tmp_path / "copy")
    for number in range(1, 100):
        copy_over(tmp_path / "copy", project.root)
        try:
            with pytest.MonkeyPatch.context() as patch:
                Fault(patch, number, after=True, dies=True, calls=WRITES)
                vsplit.repair(project, accept_older_vault=True)
            break
        except Died:
            if Dataset(load_config(project)).head.table_key == key:
                with pytest.raises(vsplit.IntegrityError):
                    append(project)
                vsplit.repair(project, accept_older_vault=True)
            append(project)
            assert vsplit.join(project) == people(500) and vsplit.verify(project).problems == []
    assert number > 10


@pytest.mark.parametrize("later", [erase, rotate_key])
def test_new_urls_do_not_hide_that_the_vault_is_older(tmp_path, later):
    project = backed_up(two_batches(tmp_path, spare=True), later, append)
    lose(project, "a")
    project["locations"]["b"] += "2"
    before = contents_of(tmp_path)
    for operation in (vsplit.repair, vsplit.join, lambda project: vsplit.run(project, data=ALL)):
        with pytest.raises(vsplit.IntegrityError, match="--accept-older-vault"):
            operation(project)
    assert contents_of(tmp_path) == before
    assert vsplit.repair(project, accept_older_vault=True).later_batches and project.files("b") == []
    assert_whole(project, ALL)


def test_a_repair_that_no_location_can_vouch_for_warns(tmp_path):
    project = two_batches(tmp_path, spare=True)
    lose(project, "a")
    assert "older_vault" not in kinds(vsplit.repair(project, dry_run=True))
    lose(project, "b")
    assert "older_vault" in kinds(vsplit.repair(project))
    assert_whole(project, ALL)


def test_later_batches_are_named_before_their_cells_are_given_up(tmp_path):
    project = backed_up(two_batches(tmp_path), erase)
    [warning, _] = vsplit.repair(project, accept_older_vault=True, dry_run=True).warnings
    assert "Copy the locations' files" in warning.message


def test_a_lost_vault_is_not_taken_for_a_table_that_was_never_made(project):
    with pytest.raises(vsplit.UsageError, match="`vsplit run` makes it"):
        vsplit.repair(project)
    vsplit.run(project, data=ALL)
    lose(project, "vault")
    with pytest.raises(vsplit.IntegrityError, match="restore it from a backup"):
        vsplit.repair(project)


def test_rows_that_were_only_waiting_are_said_to_be_lost(tmp_path):
    project = backed_up(two_batches(tmp_path, hold_back={"rows": 1000}), append)
    result = vsplit.repair(project, accept_older_vault=True)
    assert result.later_batches == [] and "only waiting: load those rows again" in result.warnings[0].message


def test_a_location_that_got_only_a_stamp_since_is_emptied(tmp_path):
    def append_without_b(project):
        locations = {name: project["locations"][name] for name in "ac"}
        append(project | {"locations": locations})

    project = backed_up(two_batches(tmp_path, hold_back={"rows": 1000}), append_without_b)
    assert project.files("c")
    vsplit.repair(project, accept_older_vault=True)
    assert project.files("c") == []
    assert_whole(project, ALL)


def test_a_lost_vault_is_noticed_while_all_rows_are_waiting(tmp_path):
    project = two_batches(tmp_path, hold_back={"rows": 1000})
    lose(project, "vault")
    before = contents_of(tmp_path)
    for operation in (append, vsplit.repair):
        with pytest.raises(vsplit.IntegrityError, match="restore it from a backup"):
            operation(project)
    assert contents_of(tmp_path) == before
    for stamp in tmp_path.glob("?/t/_stamp"):
        stamp.unlink()
    append(project)
    assert_whole(project, people(200, 300))


def test_the_rules_of_a_column_that_came_since_are_not_to_be_removed(tmp_path):
    then, rows = two_batches(tmp_path), people(5, 300)
    today = then | {"encrypt": [*then["encrypt"], "ssn"]}
    rows = rows.append_column("ssn", rows["name"])
    backed_up(then, lambda _: vsplit.run(today, data=rows, append=True, batch="third"))
    with pytest.raises(vsplit.UsageError, match=r"no column 'ssn'.*\n.*do not remove their rules"):
        vsplit.repair(today, accept_older_vault=True)
    vsplit.repair(then, accept_older_vault=True)
    vsplit.run(today, data=rows, append=True, batch="third")
    assert vsplit.join(today)["ssn"].drop_null() == rows["ssn"]


def test_an_encrypted_column_that_left_since_does_not_come_back_in_the_clear(tmp_path):
    then = two_batches(tmp_path, other_columns="anywhere", spare=True)
    today = then | {"encrypt": ["id"]}
    backed_up(then, lambda _: vsplit.run(today, data=ALL.drop_columns("name")))
    before = contents_of(tmp_path)
    with pytest.raises(vsplit.UsageError, match=r"\[name\] is stored encrypted"):
        vsplit.repair(today, accept_older_vault=True)
    assert contents_of(tmp_path) == before


def test_a_column_that_left_since_with_its_forbidden_set_does_not_come_back_beside_the_rest(tmp_path):
    then = two_batches(tmp_path, other_columns="anywhere", spare=True, forbidden=[["age", "zip"]], together=[])
    kept = {name: then["locations"][name] for name in "ab" if "age" in then.fragment(name).column_names}
    today = then | {"forbidden": [], "locations": kept}
    backed_up(then, lambda _: vsplit.run(today, data=ALL.drop_columns("zip")))
    with pytest.raises(vsplit.UsageError, match=r"no rule names \[.*zip.*\]"):
        vsplit.repair(today, accept_older_vault=True)
    vsplit.repair(then, accept_older_vault=True)
    assert_whole(then, ALL)
