"""A provider keeps all that it was ever sent."""

import shutil

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project
from vsplit.dataset.transaction import Transaction
from vsplit_connectors.errors import StoreError

DATA = pa.table({name: [1, 2, 3] for name in "wxyz"})
FIRST = {"forbidden": [["w", "y"], ["x", "z"]], "together": [["w", "x"], ["y", "z"]]}
CROSSED = {"together": [["w", "z"], ["x", "y"]]}  # neither location of FIRST can take either set


def run(config, **options):
    return {f.location: "".join(f.columns) for f in vsplit.run(config, data=DATA, **options).fragments}


@pytest.fixture
def stored(tmp_path):
    project = Project(tmp_path, FIRST, "ab")
    assert run(project) == {"a": "wx", "b": "yz"}
    return project


def at(project, **folders):
    return {"locations": {name: str(project.root / folder) for name, folder in folders.items()}}


def test_a_rerun_keeps_each_locations_columns_however_the_config_is_ordered(stored):
    reordered = stored | {"together": FIRST["together"][::-1]} | at(stored, new="new", b="b", a="a")
    assert run(reordered) == {"a": "wx", "b": "yz"}


def test_a_changed_policy_is_worked_around_and_the_locations_that_fall_out_are_emptied(stored):
    changed = stored | CROSSED | at(stored, a="a", b="b", c="c", d="d")
    assert run(changed) == {"c": "wz", "d": "xy"}
    assert not stored.files("a") and not stored.files("b") and vsplit.verify(changed).ok
    assert {e.location: "".join(e.columns) for e in vsplit.status(changed).exposure}["a"] == "wx"


def test_with_no_way_round_it_names_location_columns_and_ways_out(stored):
    with pytest.raises(vsplit.PlanError, match="--forget-exposure") as error:
        run(stored | CROSSED)
    assert all(word in str(error.value) for word in ("b (", "has already seen [y, z]", "new location"))
    assert vsplit.join(stored) == DATA


@pytest.mark.parametrize(
    "folders",
    [
        {"b": "b", "a": "a"},
        {"p": "a", "q": "b"},
        {"a": "b", "b": "a"},
        {"a": "a2", "b": "b2"},
        {"p": "a/in", "q": "b/in"},
    ],
    ids=["reordered", "renamed", "swapped", "moved", "nested"],
)
def test_renaming_or_moving_locations_does_not_get_round_it(stored, folders):
    with pytest.raises(vsplit.PlanError):
        run(stored | CROSSED | at(stored, **folders))


def test_a_rename_and_then_a_move_do_not_get_round_it(stored):
    run(stored | at(stored, p="a", q="b"))
    with pytest.raises(vsplit.PlanError):
        run(stored | CROSSED | at(stored, p="p", q="q"))


def test_files_that_were_carried_to_a_new_name_and_address_count_too(stored):
    for old, new in ("ap", "bq"):
        (stored.root / old).rename(stored.root / new)
    with pytest.raises(vsplit.PlanError):
        run(stored | CROSSED | at(stored, p="p", q="q"))


def test_another_prefix_in_the_same_bucket_is_the_same_provider(tmp_path, moto):
    project = Project(tmp_path, FIRST, "ab").on_s3(moto)
    run(project)
    moved = {f"new_{name}": spec | {"url": spec["url"] + "/fresh"} for name, spec in project["locations"].items()}
    with pytest.raises(vsplit.PlanError):
        run(project | CROSSED | {"locations": moved})


def test_a_column_that_changed_case_was_still_seen(stored):
    with pytest.raises(vsplit.PlanError):
        vsplit.run(stored | CROSSED, data=DATA.rename_columns(list("WXYZ")))


def test_what_a_crashed_first_run_sent_counts(tmp_path, monkeypatch):
    def crash(*_, **__):
        raise StoreError("down")

    project = Project(tmp_path, FIRST, "ab")
    with monkeypatch.context() as patch, pytest.raises(vsplit.UnavailableError):
        patch.setattr(Transaction, "commit", crash)
        run(project)
    assert not vsplit.status(project).exists and not project.files("a")
    with pytest.raises(vsplit.PlanError):
        run(project | CROSSED)


def test_forgetting_is_explicit_and_recorded(stored):
    changed = stored | CROSSED
    with pytest.raises(vsplit.UsageError, match="no location 'nowhere'"):
        run(changed, forget_exposure=["nowhere"])
    plan = run(changed, forget_exposure=["a", "b"])
    status = vsplit.status(changed)
    assert {e.location: "".join(e.columns) for e in status.exposure} == plan
    assert [(f.location, {*f.columns}) for f in status.forgotten] == [
        ("a", {*"wx"} - {*plan["a"]}),
        ("b", {*"yz"} - {*plan["b"]}),
    ]
    assert vsplit.verify(changed).ok and run(changed) == plan


def test_a_location_that_has_left_the_config_is_emptied(stored):
    run(stored | at(stored, a="a", c="c"))
    assert not stored.files("b")


def test_a_location_that_is_forgotten_as_it_leaves_is_still_emptied(stored):
    run(stored | at(stored, a="moved", c="c"), forget_exposure=["a", "b"])
    assert not stored.files("a") and not stored.files("b")


def test_a_fragment_whose_locations_name_has_passed_to_another_is_not_mixed_up_with_it(stored):
    changed = stored | at(stored, a="b")
    vsplit.erase(changed, {"w": 1})
    assert vsplit.join(changed) == vsplit.join(stored) == DATA[1:]


def test_a_copy_of_the_table_does_not_clean_up_after_the_original(stored, tmp_path_factory):
    copy = Project(shutil.copytree(stored.root, tmp_path_factory.mktemp("copy") / "all"), FIRST, "ab")
    for _ in range(2):
        run(copy)
    assert vsplit.verify(stored, data=DATA).ok and vsplit.verify(copy, data=DATA).ok


def test_a_lost_location_warns_a_run_fails_an_erase_and_can_be_forgotten(stored, caplog):
    shutil.rmtree(stored.root / "b")
    (stored.root / "b").write_text("no longer a directory")
    changed = stored | at(stored, a="a", c="c")
    run(changed)
    assert "--forget-exposure b" in caplog.text
    with pytest.raises(vsplit.UnavailableError, match="--forget-exposure b"):
        vsplit.erase(changed, {"w": 1})
    run(changed, forget_exposure="b")
    assert vsplit.erase(changed, {"w": 1}).rows_erased == 1


def test_verify_reports_a_holder_whose_past_breaks_a_later_policy(stored):
    swapped = stored | {"drop": ["x"], "forbidden": [["w", "y"]], "together": [["w", "z"]]}
    assert run(swapped)["a"] == "wz" and vsplit.verify(swapped).ok
    problems = vsplit.verify(swapped | {"forbidden": FIRST["forbidden"]}).problems
    assert [(problem.kind, problem.location) for problem in problems] == [("exposure", "a")]


RENAMED = pa.table({"age": [1], "zip": [2], "postcode": [2]})


def test_implies_carries_exposure_over_to_a_renamed_column_and_outlives_its_rule(tmp_path):
    project = Project(tmp_path, {"forbidden": [["age", "zip"]], "together": [["zip"], ["age"]]}, "ab")
    first = {f.columns[0]: f.location for f in vsplit.run(project, data=RENAMED.drop("postcode")).fragments}
    project.update(forbidden=[["age", "postcode"]], together=[], implies=[{"from": ["zip"], "to": ["postcode"]}])
    for _ in range(2):
        result = vsplit.run(project, data=RENAMED.drop("zip"))
        assert {f.columns[0]: f.location for f in result.fragments} == {"age": first["age"], "postcode": first["zip"]}
    vsplit.compact(project)
    assert vsplit.verify(project).ok and vsplit.verify(project, no_key=True).ok and vsplit.audit(project).rows == 1


def test_what_a_location_could_derive_stays_on_record_without_the_rule(tmp_path):
    policy = {"anywhere": ["zip"], "drop": ["age", "postcode"], "implies": [{"from": ["zip"], "to": ["postcode"]}]}
    project = Project(tmp_path, policy, "a")
    vsplit.run(project, data=RENAMED)
    assert vsplit.status(project).exposure[0].columns == ["zip", "postcode"]
    assert b"postcode" not in (tmp_path / "a/t/_current.json").read_bytes()
    later = project | {"implies": [], "anywhere": [], "drop": ["postcode"], "forbidden": [["age", "postcode"]]}
    with pytest.raises(vsplit.PlanError):
        vsplit.run(later, data=RENAMED.drop("zip"))


@pytest.mark.parametrize(
    "rules", [{"implies": [{"from": ["never_there"], "to": ["w"]}]}, {"forbidden": [["x", "never_there"]]}], ids=str
)
def test_a_column_that_the_table_never_had_stays_an_error(stored, rules):
    config = stored | {"forbidden": [], "together": [], "other_columns": "anywhere"} | rules
    with pytest.raises(vsplit.UsageError, match="has no column"):
        vsplit.run(config, data=DATA.drop("z"))


MOVED = {"forbidden": [["w", "y"]], "together": [["x", "y", "z"]]}  # It takes x from a to b.


def test_without_overlap_a_column_does_not_move_to_another_location(stored):
    config = stored | MOVED | {"overlap": False}
    with pytest.raises(vsplit.PlanError, match=r"`overlap` is false.*'x' at b"):
        run(config)
    assert run(config, forget_exposure="a") == {"a": "w", "b": "xyz"} and vsplit.verify(config).ok


@pytest.mark.parametrize("no_key", [False, True])
def test_verify_counts_a_column_that_has_moved_as_overlap(stored, no_key):
    run(stored | {"forbidden": [["w", "y"]], "together": [["w"], ["y", "z"]], "drop": ["x"]})
    assert run(stored | MOVED) == {"a": "w", "b": "xyz"}
    problems = vsplit.verify(stored | MOVED | {"overlap": False}, no_key=no_key).problems
    assert [(problem.kind, problem.location) for problem in problems] == [("overlap", "b")]


def test_without_overlap_a_derived_column_is_no_overlap(tmp_path):
    project = Project(tmp_path, FIRST | {"overlap": False, "implies": [{"from": ["w"], "to": ["x"]}]}, "ab")
    project.update(together=[["y", "z", "x"]], forbidden=[["w", "y"]])
    assert run(project) == run(project) and vsplit.verify(project).ok


def test_forgetting_destroys_the_old_versions_in_a_versioned_bucket(tmp_path, moto):
    project = Project(tmp_path, FIRST, "ab").on_s3(moto, versioned=True)
    old = vsplit.run(project, data=DATA).batch
    run(project | CROSSED, forget_exposure=["a", "b"])
    for location in project["locations"].values():
        versions = moto.client.list_object_versions(Bucket=location["url"][5:])["Versions"]
        assert versions and not [version for version in versions if old in version["Key"]]


def test_forgetting_a_location_that_has_moved_names_both_addresses_and_a_new_name_keeps_them_apart(stored):
    shutil.copytree(stored.root / "b", stored.root / "new")
    moved = stored | at(stored, a="a", b="new")
    run(moved)
    [warning] = vsplit.compact(moved, forget_exposure=["a", "b"]).warnings
    assert (
        warning.kind == "former_location" and f"{stored.root / 'new'}, and also {stored.root / 'b'}." in warning.message
    )
    run(stored | at(stored, a="a", b="newer"))
    renamed = stored | at(stored, a="a", c="newer")
    run(renamed)
    assert not vsplit.compact(renamed, forget_exposure="b").warnings
    assert {e.location: "".join(e.columns) for e in vsplit.status(renamed).exposure}["c"] == "yz"


def test_a_location_that_leaves_before_the_first_publication_loses_its_stamp(tmp_path):
    project = Project(tmp_path, FIRST | {"hold_back": {"rows": 100}}, "ab")
    run(project)
    assert project.files("b")
    vsplit.run(project | at(project, a="a", c="c"), data=DATA[1:])
    assert project.files("c") and not project.files("b")


@pytest.mark.parametrize("name", ["b", "c"])
def test_a_location_that_leaves_as_the_vault_moves_is_said_to_keep_its_files(stored, name):
    moved = stored | {"vault": str((stored.root / "vault").rename(stored.root / "moved"))}
    warning = vsplit.run(moved | at(stored, a="a", **{name: "new"}), data=DATA).warnings[-1]
    assert warning.kind == "former_location" and warning.message.startswith(f"{stored.root / 'b'} left the config")
    assert stored.parts("b")


def test_each_erasure_names_a_former_location_that_it_cannot_reach(stored):
    moved = stored | {"vault": str((stored.root / "vault").rename(stored.root / "moved"))} | at(stored, a="a", c="new")
    vsplit.run(moved, data=DATA)
    where = {DATA.column_names[0]: DATA[0][0].as_py()}
    for _ in range(2):
        messages = [each.message for each in vsplit.erase(moved, where).warnings if each.kind == "former_location"]
        assert len(messages) == 1 and messages[0].startswith(f"{stored.root / 'b'} was sent rows")
    vsplit.compact(moved, forget_exposure=["b"])
    assert "former_location" not in [each.kind for each in vsplit.erase(moved, where).warnings]
