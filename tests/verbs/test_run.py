import errno
import json
import os
import stat

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, people
from vsplit_connectors.stores import LocalStore


def test_fragments_are_plain_parquet_with_the_planned_columns(project):
    result = vsplit.run(project, data=people())
    assert [(f.location, f.columns) for f in result.fragments] == [
        ("a", ["age", "sex", "visits"]),
        ("b", ["zip", "illness", "visits"]),
    ]
    for fragment in result.fragments:
        assert fragment.files == list(map(str, project.parts(fragment.location)))
        stored, order = project.fragment(fragment.location), [(name, "ascending") for name in fragment.columns]
        assert stored.column_names == [*fragment.columns, "_vsplit_link"]
        assert stored.select(fragment.columns).sort_by(order) == people().select(fragment.columns).sort_by(order)
    assert not (project.root / "c").exists()


def test_the_pointer_lists_the_current_files_and_nothing_of_other_locations(project):
    batch = vsplit.run(project, data=people()).batch
    assert json.loads((project.root / "a/t/_current.json").read_text()) == {
        "format": 1,
        "table": "t",
        "columns": ["age", "sex", "visits"],
        "files": [f"{batch}/part-00000.parquet"],
        "rows": 200,
    }


def test_a_second_run_replaces_the_table_and_leaves_nothing_of_the_first(project):
    first = vsplit.run(project, data=people(300))
    vsplit.run(project, data=people(120))
    assert vsplit.join(project) == people(120)
    assert project.fragment("a").num_rows == 120
    assert not list(project.root.rglob(first.batch))
    assert len(project.files("vault")) == 2


def test_clean_up_touches_only_what_this_table_wrote(project):
    vsplit.run(project, data=people())
    vsplit.run(project | {"table": "t2"}, data=people(50))
    strangers = [project.root / name for name in ("a/t/notes.txt", "a/readme", "vault/t/manifests/mine.json")]
    for path in strangers:
        path.write_text("mine")
    vsplit.run(project, data=people())
    assert all(path.exists() for path in strangers)
    assert vsplit.join(project | {"table": "t2"}) == people(50)


def test_the_first_run_makes_a_private_key_and_says_to_back_it_up(project, caplog):
    assert vsplit.run(project, data=people()).key_created
    assert stat.S_IMODE((project.root / "key").stat().st_mode) == 0o600
    assert "Back it up" in caplog.text and (project.root / "key").read_text()[13:40] not in caplog.text
    assert not vsplit.run(project, data=people()).key_created


def test_a_missing_key_of_an_existing_table_is_never_made_anew(project):
    vsplit.run(project, data=people())
    (project.root / "key").unlink()
    with pytest.raises(vsplit.KeyAccessError, match="Restore it"):
        vsplit.run(project, data=people())
    assert not (project.root / "key").exists()


def test_a_new_column_stops_the_run_before_a_byte_is_written(project):
    with pytest.raises(vsplit.UsageError, match=r"encrypt: \[ssn\]"):
        vsplit.run(project, data=people().append_column("ssn", people()["name"]))
    assert not list(project.root.iterdir())


def test_an_empty_source_replaces_a_table_only_if_allowed(project):
    vsplit.run(project, data=people())
    with pytest.raises(vsplit.UsageError, match="--allow-empty"):
        vsplit.run(project, data=people(0))
    assert vsplit.join(project) == people()
    vsplit.run(project, data=people(0), allow_empty=True)
    assert vsplit.join(project) == people(0)
    assert vsplit.verify(project, data=people(0)).ok and vsplit.verify(project, no_key=True).ok


def test_dropped_columns_are_stored_nowhere(project):
    project.update(encrypt=["id"], drop=["name"])
    vsplit.run(project, data=people())
    assert vsplit.join(project) == people().drop_columns("name")
    assert vsplit.verify(project, data=people()).ok


@pytest.mark.parametrize("fate", ["encrypt", "anywhere"])
def test_all_columns_may_share_one_fate(tmp_path, fate):
    project = Project(tmp_path, {"other_columns": fate})
    assert len(vsplit.run(project, data=people()).fragments) == (fate == "anywhere")
    assert vsplit.join(project) == people() and vsplit.verify(project).ok


def test_a_table_from_another_vault_is_not_written_over(project):
    vsplit.run(project, data=people())
    before = project.files("a")
    with pytest.raises(vsplit.UsageError, match="this vault did not write"):
        vsplit.run(project | {"vault": str(project.root / "new"), "key": str(project.root / "k2")}, data=people())
    assert project.files("a") == before and not (project.root / "k2").exists()


def test_a_store_that_keeps_other_bytes_than_it_was_given_stops_the_commit(project, monkeypatch):
    vsplit.run(project, data=people(50))
    write = LocalStore.write
    with monkeypatch.context() as patch, pytest.raises(vsplit.IntegrityError, match="does not read back"):
        patch.setattr(LocalStore, "write", lambda store, key, data: write(store, key, data[:-100]))
        vsplit.run(project, data=people())
    assert vsplit.join(project) == people(50) and vsplit.verify(project).ok


def test_a_full_disk_gives_a_clear_error_and_the_old_table(project, monkeypatch):
    vsplit.run(project, data=people(50))
    fsync = os.fsync

    def fail_large_files(descriptor):
        if os.fstat(descriptor).st_size > 50_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_large_files)
    with pytest.raises(vsplit.UnavailableError, match=r"the disk is full. Free some space"):
        vsplit.run(project, data=people(5000))
    assert vsplit.join(project) == people(50) and vsplit.verify(project).ok


def test_scratch_inside_a_location_is_refused(project, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(project.root / "a" / "tmp"))
    with pytest.raises(vsplit.UsageError, match="TMPDIR"):
        vsplit.run(project, data=people())


def test_a_nested_field_that_would_complete_a_forbidden_set_needs_a_rule(tmp_path):
    data = pa.table({"age": [1], "zip": ["x"], "visit": [{"zip": "x"}]})
    project = Project(tmp_path, {"forbidden": [["age", "zip"]], "together": [["age", "visit"]]})
    with pytest.raises(vsplit.PlanError, match=r'{"from": \["visit"\], "to": \["zip"\]}'):
        vsplit.run(project, data=data)


def test_a_type_that_parquet_lacks_is_refused_by_name(tmp_path):
    union = pa.UnionArray.from_sparse(pa.array([0], pa.int8()), [pa.array([1])])
    with pytest.raises(vsplit.UsageError, match="Parquet cannot hold column 'u'"):
        vsplit.run(Project(tmp_path, {"other_columns": "anywhere"}), data=pa.table({"u": union}))


def test_source_replaces_the_configs_own(project):
    pq.write_table(people(30), project.root / "other.parquet")
    assert vsplit.run(project.with_source(people()), source=project.root / "other.parquet").rows == 30


@pytest.mark.parametrize("memory", ["lots", "1", "-1GB", "2 parsecs"])
def test_a_bad_memory_size_is_explained(project, memory):
    with pytest.raises(vsplit.UsageError, match="such as 500MB"):
        vsplit.run(project, data=people(), memory=memory)
