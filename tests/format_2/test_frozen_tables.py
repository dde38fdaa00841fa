"""What users stored in format 2 opens, whole, in every later release, and can still be changed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import vsplit
from tests.examples import code_blocks
from tests.format_2 import reader
from tests.projects import ROOT, contents_of
from vsplit.verbs.key import rotate_key

HERE = Path(__file__).parent
TABLES = {"dataset": ["patients", "visits"], "evolved": [""], "replaced": [""]}
EACH = pytest.mark.parametrize("config", TABLES, indirect=True)
DATASET = pytest.mark.parametrize("config", ["dataset"], indirect=True)


@pytest.fixture
def config(request, tmp_path, monkeypatch):
    for name in ("FROZEN_KEY", "NIGHT"):
        monkeypatch.delenv(name, raising=False)
    return shutil.copytree(HERE / "stored" / request.param, tmp_path / request.param) / "config.yaml"


def assert_whole(config):
    """vsplit gives every cell back as it was typed, and the reader that follows the docs finds the same values."""
    folder = config.parent
    read = reader.read(folder, "frozen", folder / "recovery.testkey")
    assert list(read) == TABLES[folder.name]
    for table, rows in read.items():
        vsplit.join(config, folder / "out.csv", table=table or None)
        assert (folder / "out.csv").read_bytes() == (HERE / "expected" / f"{table or folder.name}.csv").read_bytes()
        assert vsplit.join(config, table=table or None).to_pylist() == rows.to_pylist()
    assert vsplit.verify(config).ok and vsplit.verify(config, no_key=True).ok


def pseudonyms_at(config, location, table, column):
    files = (config.parent / location / "frozen" / table).rglob("*.parquet")
    return {value for file in files for value in pq.read_table(file)[column].to_pylist()}


@EACH
@pytest.mark.parametrize("key", ["first.testkey", "recovery.testkey"])
def test_either_key_gives_every_cell_back_as_typed(config, monkeypatch, key):
    monkeypatch.setenv("FROZEN_KEY", key)
    assert_whole(config)


@DATASET
def test_its_record_is_whole(config):
    status = vsplit.status(config)
    assert (status.format, status.waiting) == (2, 5)
    assert {event.actor for event in status.history} == {"nightly"}
    assert [event.operation for event in status.history] == [
        *("run", "publish", "key add", "erase"),
        *("merge", "publish", "merge", "merge"),
    ]
    assert {"patients.zip", "patients.postcode"} < set(status.exposure[1].columns)


@DATASET
def test_an_analyst_joins_the_published_rows_without_the_key(config):
    for name in ("first.testkey", "recovery.testkey"):
        config.with_name(name).unlink()
    sql = "select weight, ward from patients join visits on id_pseudonym = patient_pseudonym where code = 'E11'"
    found = vsplit.query(config, f"{sql} order by weight")
    assert found.to_pydict() == {"weight": [61, 68, 77], "ward": [None, None, "A"]}


@pytest.mark.parametrize("config", ["dataset", "evolved"], indirect=True)
def test_a_late_retry_of_a_batch_changes_nothing(config, monkeypatch):
    monkeypatch.setenv("NIGHT", "wednesday")
    own = {"source": config.with_name("wednesday.csv"), "append": True} if config.parent.name == "evolved" else {}
    assert vsplit.run(config, batch="wednesday", **own).rows == 0
    assert_whole(config)


@DATASET
def test_a_publication_keeps_each_patients_pseudonym(config):
    before = pseudonyms_at(config, "north", "patients", "id_pseudonym")
    vsplit.publish(config)
    after = pseudonyms_at(config, "north", "patients", "id_pseudonym")
    assert (len(before), len(after)) == (9, 10) and before < after
    assert after == pseudonyms_at(config, "north", "visits", "patient_pseudonym")
    assert vsplit.status(config).waiting == 0
    assert_whole(config)


@EACH
def test_it_can_be_rewritten(config):
    rotate_key(config)
    assert_whole(config)
    vsplit.compact(config)
    assert_whole(config)


@DATASET
def test_an_erasure_reaches_published_and_waiting_rows(config):
    assert vsplit.erase(config, {"patients.id": 2}).tables == {"patients": 1, "visits": 1}
    assert vsplit.erase(config, {"patients.id": 11}).tables == {"patients": 1, "visits": 2}
    read = reader.read(config.parent, "frozen", config.with_name("first.testkey"))
    assert set(read["patients"]["id"].to_pylist()) == set(read["visits"]["patient"].to_pylist()) == {1, *range(4, 11)}


@DATASET
def test_the_spare_restores_a_location_and_the_manifest(config):
    shutil.rmtree(config.with_name("north"))
    (manifest,) = config.with_name("vault").rglob("*.json")
    manifest.unlink()
    vsplit.repair(config)
    assert_whole(config)


@pytest.mark.parametrize("config", ["evolved"], indirect=True)
def test_a_batchs_source_still_fits_its_checksum(config):
    (part,) = config.with_name("west").rglob("*.parquet")
    part.unlink()
    vsplit.repair(config, source=config.with_name("thursday.csv"), batch="thursday")
    assert_whole(config)


@EACH
def test_a_flipped_bit_in_any_file_is_noticed(config):
    files = contents_of(*(path for path in config.parent.iterdir() if path.is_dir()))
    kinds = {(Path(path).parts[len(config.parent.parts)] == "vault", Path(path).name): path for path in files}
    assert len(kinds) >= 5
    for path in map(Path, kinds.values()):
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :])
        with pytest.raises(ValueError):
            reader.read(config.parent, "frozen", config.with_name("first.testkey"))
        try:
            report = vsplit.verify(config)
        except vsplit.IntegrityError:
            report = None
        assert not report or not report.ok, path
        path.write_bytes(data)


@EACH
def test_the_script_in_the_docs_rebuilds_it_without_vsplit(config):
    (script,) = code_blocks(ROOT / "docs" / "format.md", "python")
    blocked = "import sys; sys.modules.update(vsplit=None, vsplit_connectors=None)\n"
    for table in TABLES[config.parent.name]:
        arguments = [f"frozen/{table}".rstrip("/"), "recovery.testkey", "vault", "out.parquet"]
        arguments += [f"{name}={name}" for name in ("north", "south", "west")]
        subprocess.run([sys.executable, "-c", blocked + script, *arguments], cwd=config.parent, check=True)
        rebuilt = pq.read_table(config.with_name("out.parquet"))
        assert rebuilt.to_pylist() == vsplit.join(config, table=table or None).to_pylist()
