"""Deliberate changes to a fragment, which keep its checksums and row counts right."""

import json
import shutil
import threading

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, people
from tests.verbs.query.oracle import assert_answers, stored
from vsplit_connectors.stores import LocalStore

ONE = "select sum(age) from t"


def alter(path):
    rows = pq.ParquetFile(path).read()
    index = rows.schema.get_field_index("age")
    pq.write_table(rows.set_column(index, rows.field(index), pc.add(rows["age"], 1)), path, write_page_checksum=True)


def warnings_of(project):
    return [warning.kind for warning in vsplit.query(project, ONE, project.root / "answer.csv").warnings]


@pytest.mark.parametrize("folder", ["read by DuckDB", "read by [Arrow]"])
def test_an_altered_value_is_noticed_on_every_route(tmp_path, folder):
    project = stored(tmp_path / folder)
    vsplit.run(project, data=people(100, 200), append=True, batch="2")
    assert warnings_of(project) == []
    alter(project.parts("a")[-1])
    for sql in (ONE, "select age, zip from t", "select age, name from t", "select sum(columns('^age')) from t"):
        with pytest.raises(vsplit.IntegrityError, match="digest"):
            vsplit.query(project, sql)


def test_an_altered_value_is_noticed_on_s3(tmp_path, moto, monkeypatch):
    monkeypatch.setattr("vsplit.verbs.query.at_hand._MOST_SECONDS", 60)
    project = Project(tmp_path).on_s3(moto)
    batch = vsplit.run(project, data=people()).batch
    part = {"Bucket": project["locations"]["a"]["url"][5:], "Key": f"t/{batch}/part-00000.parquet"}
    (tmp_path / "part").write_bytes(moto.client.get_object(**part)["Body"].read())
    alter(tmp_path / "part")
    moto.client.put_object(**part, Body=(tmp_path / "part").read_bytes())
    with pytest.raises(vsplit.IntegrityError, match="digest"):
        vsplit.query(project, ONE)


def test_a_forged_pointer_gives_way_to_the_manifest(tmp_path):
    project = stored(tmp_path)
    forged = shutil.copytree(project.parts("a")[0].parent, tmp_path / "a/t" / ("0" * 32))
    alter(forged / "part-00000.parquet")
    pointer = json.loads((tmp_path / "a/t/_current.json").read_text())
    pointer["files"] = [f"{forged.name}/part-00000.parquet"]
    (tmp_path / "a/t/_current.json").write_text(json.dumps(pointer, indent=1) + "\n")
    assert_answers(project, people(), ONE)
    assert warnings_of(project) == ["pointer"]


def test_only_someone_with_a_key_is_told_that_the_vault_is_out_of_reach(tmp_path):
    project = stored(tmp_path)
    shutil.rmtree(tmp_path / "vault")
    assert warnings_of(project) == ["unchecked"]
    assert_answers(project, people(), ONE)
    (tmp_path / "key").unlink()
    assert warnings_of(project) == []


def test_a_vault_that_never_answers_is_not_waited_for(tmp_path, monkeypatch):
    project, released = stored(tmp_path), threading.Event()
    project["key"] = {"command": ["cat", project["key"]]}
    monkeypatch.setattr("vsplit.verbs.query.at_hand._MOST_SECONDS", 0.05)
    monkeypatch.setattr(LocalStore, "entries", lambda *_: released.wait(60) and [])
    try:
        (warning,) = vsplit.query(project, ONE, tmp_path / "answer.csv").warnings
        assert "did not answer" in warning.message
    finally:
        released.set()
