import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, copy_over, people
from vsplit.dataset import vouching
from vsplit.verbs.key import add_key, new_key

BOTH = pytest.mark.parametrize("no_key", [False, True], ids=["key", "no key"])


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people())
    return project


def problems(project, **options):
    result = vsplit.verify(project, **options)
    assert result.ok == bool(result) == (not result.problems)
    return {(problem.kind, problem.location) for problem in result.problems}


def plant(project, path, **columns):
    (project.root / path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), project.root / path)


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)


def test_needs_neither_key_nor_vault_nor_source(stored):
    shutil.rmtree(stored.root / "vault")
    (stored.root / "key").unlink()
    stored["source"] = "${VSPLIT_UNSET}"
    assert not problems(stored, no_key=True)
    del stored["key"], stored["vault"]
    assert not problems(stored)


@BOTH
@pytest.mark.parametrize("path", ["c/t/x.parquet", "c/backup/x.parquet", "c/x.dat", "c/t/deep/er/x"])
def test_catches_a_planted_file_with_a_forbidden_pair(stored, no_key, path):
    plant(stored, path, age=[1], zip=["x"])
    assert ("forbidden_set", "c") in problems(stored, no_key=no_key)


@BOTH
def test_catches_two_files_that_make_the_pair_only_together(stored, no_key):
    plant(stored, "c/t/one.parquet", age=[1])
    assert ("forbidden_set", "c") not in problems(stored, no_key=no_key)
    plant(stored, "c/t/two.parquet", zip=["x"])
    assert ("forbidden_set", "c") in problems(stored, no_key=no_key)


@BOTH
@pytest.mark.parametrize(
    "columns", [{" ZIP ": ["x"]}, {"home": [{"zip": "x"}]}, {"homes": [[{"place": {"Zip": "x"}}]]}], ids=str
)
def test_sees_through_other_spellings_and_nesting(stored, no_key, columns):
    plant(stored, "a/export.parquet", **columns)
    assert problems(stored, no_key=no_key) == {("forbidden_set", "a")}


@BOTH
def test_a_partition_folder_is_a_column(stored, no_key):
    plant(stored, "a/export/zip=02134/x.parquet", rain=[1])
    assert problems(stored, no_key=no_key) == {("forbidden_set", "a")}


def test_without_the_key_catches_a_part_that_another_tool_rewrote(stored):
    stored.fragment("a").to_pandas().sort_values("age").to_parquet(stored.parts("a")[0], index=False)
    assert problems(stored, no_key=True) == {("order", "a"), ("foreign_file", "a")}


@BOTH
def test_ignores_harmless_strays_and_unrelated_tables(stored, no_key):
    plant(stored, "a/weather.parquet", rain=[1])
    (stored.root / "a" / "notes.txt").write_text("age, zip")
    other = Project(stored.root, {"table": "other", "other_columns": "anywhere"})
    vsplit.run(other, data=people())
    assert problems(stored, no_key=no_key) == {("forbidden_set", "a")}
    assert not problems(stored | {"unrelated": ["other"]}, no_key=no_key)


@BOTH
def test_catches_a_file_that_vsplit_did_not_write(stored, no_key):
    (stored.root / "a/t/notes.txt").write_text("hello")
    assert problems(stored, no_key=no_key) == {("foreign_file", "a")}


@pytest.mark.parametrize("store", ["a", "vault"])
def test_catches_a_flipped_byte_anywhere(stored, store):
    (path,) = stored.parts(store)
    for position in range(0, path.stat().st_size, 211):
        flip(path, position)
        assert ("digest", None if store == "vault" else store) in problems(stored)
        flip(path, position)
    assert not problems(stored)


@BOTH
def test_catches_a_missing_part(stored, no_key):
    stored.parts("b")[0].unlink()
    assert ("missing_file", "b") in problems(stored, no_key=no_key)


@BOTH
def test_catches_a_location_that_lost_everything(stored, no_key):
    shutil.rmtree(stored.root / "b")
    assert ("together_set", None) in problems(stored, no_key=no_key)


@BOTH
def test_a_table_that_was_never_written_does_not_pass(tmp_path, no_key):
    assert problems(Project(tmp_path, {"other_columns": "anywhere"}), no_key=no_key)


def test_catches_a_part_from_an_earlier_run(stored):
    (earlier,) = stored.parts("a")
    data = earlier.read_bytes()
    vsplit.run(stored, data=people())
    (current,) = stored.parts("a")
    earlier.parent.mkdir()
    earlier.write_bytes(data)
    assert problems(stored) == {("leftover", "a")}
    assert problems(stored, no_key=True) == {("foreign_file", "a")}
    earlier.rename(current)
    assert ("digest", "a") in problems(stored)


@BOTH
def test_catches_re_sorted_rows(stored, no_key):
    pq.write_table(stored.fragment("a").sort_by("age"), stored.parts("a")[0])
    assert ("order", "a") in problems(stored, no_key=no_key)


@BOTH
def test_catches_parts_that_are_in_order_only_each_by_itself(project, no_key):
    vsplit.run(project, data=people(5000), memory="1MB")
    first, second = project.parts("a")[:2]
    data = first.read_bytes()
    second.replace(first)
    second.write_bytes(data)
    assert ("order", "a") in problems(project, no_key=no_key)


def test_without_the_key_catches_rows_that_were_removed(stored):
    pq.write_table(stored.fragment("a")[1:], stored.parts("a")[0])
    assert ("row_count", "a") in problems(stored, no_key=True)


def test_catches_links_that_a_faulty_writer_made_under_the_wrong_key(project, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("vsplit.crypto.table_key.TableKey.link_key", lambda *_: bytes(32))
        vsplit.run(project, data=people())
    assert problems(project) == {("links", "a"), ("links", "b")}


@BOTH
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"forbidden": [["age", "sex"]], "together": [], "other_columns": "anywhere"}, ("forbidden_set", "a")),
        ({"implies": [{"from": ["visits", "sex"], "to": "zip"}]}, ("forbidden_set", "a")),
        ({"implies": [{"from": "zip", "to": "name"}]}, ("encrypted_column", "b")),
        ({"encrypt": ["id", "name", "Age"], "together": [["visits"]]}, ("encrypted_column", "a")),
        ({"drop": ["zip"], "together": [["visits"]]}, ("dropped_column", "b")),
        ({"together": [["age", "illness"], ["visits"]]}, ("together_set", None)),
        ({"together": []}, ("unnamed_column", "a")),
        ({"overlap": False}, ("overlap", "b")),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_catches_a_policy_tightened_after_the_run(stored, no_key, change, expected):
    assert expected in problems(stored | change, no_key=no_key)


@BOTH
def test_catches_a_column_under_never(stored, no_key):
    stored["locations"]["a"] = {"url": stored["locations"]["a"], "never": ["sex"]}
    assert problems(stored, no_key=no_key) == {("never", "a")}


def test_catches_an_altered_manifest_whichever_byte_it_is(stored):
    (path,) = (stored.root / "vault/t/manifests").iterdir()
    version = path.read_bytes().index(b"1")
    for position in {*range(220), *range(0, path.stat().st_size, 97)} - {version}:
        flip(path, position)
        assert problems(stored) == {("manifest", None)}, position
        flip(path, position)


def test_catches_a_manifest_passed_off_as_a_later_one(stored):
    (path,) = (stored.root / "vault/t/manifests").iterdir()
    shutil.copy(path, path.with_name("000000000009.json"))
    assert problems(stored) == {("manifest", None)}


def test_catches_a_vault_that_was_rolled_back(stored):
    shutil.copytree(stored.root / "vault", stored.root / "old")
    vsplit.run(stored, data=people())
    assert ("missing_file", "a") in problems(stored | {"vault": str(stored.root / "old")})


def test_an_unknown_format_is_refused_by_name(stored):
    (path,) = (stored.root / "vault/t/manifests").iterdir()
    path.write_text(json.dumps({"format": 7}))
    with pytest.raises(vsplit.UsageError, match="format 7"):
        vsplit.verify(stored)


@BOTH
def test_catches_a_pointer_that_leads_out_of_the_folder(stored, no_key):
    path = stored.root / "a/t/_current.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"files": ["../../key"]}, indent=1) + "\n")
    assert ("pointer", "a") in problems(stored, no_key=no_key)


def test_against_source_names_column_and_row_but_no_value(stored):
    names = people()["name"].to_pylist()
    names[41] = "SOMEONE-ELSE"
    (problem,) = vsplit.verify(stored, data=people().set_column(1, "name", pa.array(names))).problems
    assert problem.message == "the column name differs from the source, first in row 42."


@pytest.mark.parametrize("other", [people(199), people(201), people().drop_columns("zip")], ids=range(3))
def test_against_source_catches_another_shape(stored, other):
    assert problems(stored, data=other) == {("source_mismatch", None)}


def test_against_source_takes_nan_for_nan_but_not_for_null(tmp_path):
    project, nan = Project(tmp_path, {"other_columns": "anywhere"}), float("nan")
    vsplit.run(project, data=pa.table({"x": [nan, None], "y": [[nan], None]}))
    assert not problems(project, data=pa.table({"x": [nan, None], "y": [[nan], None]}))
    assert problems(project, data=pa.table({"x": [nan, nan], "y": [[nan], None]}))
    assert problems(project, data=pa.table({"x": [nan, None], "y": [[nan], []]}))


def test_a_commit_of_no_rows_during_the_check_is_not_taken_for_an_older_vault(stored, monkeypatch):
    examine, key = vouching.examine, new_key(stored.root / "second.key")

    def add_the_key_first(*arguments):
        monkeypatch.undo()
        add_key(stored, {"file": key.file})
        return examine(*arguments)

    monkeypatch.setattr(vouching, "examine", add_the_key_first)
    with pytest.raises(vsplit.UnavailableError, match="Try again"):
        vsplit.verify(stored)
    assert problems(stored) == set()


def test_newer_rows_than_the_vaults_are_not_called_leftovers(stored):
    copy_over(stored.root / "vault", stored.root / "backup")
    vsplit.run(stored, data=people(5, 200), append=True, batch="second")
    copy_over(stored.root / "backup", stored.root / "vault")
    assert problems(stored) == {("manifest", "a"), ("manifest", "b")}
