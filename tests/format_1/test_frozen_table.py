"""What users stored opens, whole, in every later release."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.examples import code_blocks
from tests.projects import ROOT
from vsplit.crypto.batch_names import is_own_batch
from vsplit.crypto.links import to_links, to_numbers
from vsplit.crypto.table_key import NotAuthentic, TableKey, derive, file_key
from vsplit.crypto.user_key import parse_key
from vsplit.format.cells import fingerprint, fingerprint_text
from vsplit.verbs.key import rotate_key

HERE = Path(__file__).parent
VECTORS = json.loads((HERE / "vectors.json").read_text())
TABLE_KEY = TableKey(bytes.fromhex(VECTORS["table_key"]))


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.delenv("FROZEN_KEY", raising=False)
    return shutil.copytree(HERE / "table", tmp_path / "table") / "config.yaml"


@pytest.mark.parametrize("key", ["first.testkey", "recovery.testkey"])
def test_either_key_gives_every_cell_back_as_typed(config, monkeypatch, key):
    monkeypatch.setenv("FROZEN_KEY", key)
    vsplit.join(config, config.with_name("out.csv"))
    assert config.with_name("out.csv").read_bytes() == (HERE / "expected.csv").read_bytes()
    assert vsplit.verify(config, source=HERE / "expected.csv").ok and vsplit.verify(config, no_key=True).ok
    assert vsplit.query(config, "select count(*) as n from frozen where born < '1990-01-01'")["n"][0].as_py() == 5


def test_its_record_is_whole(config):
    status = vsplit.status(config)
    assert [event.operation for event in status.history] == ["run", "append", "key add", "erase"]
    assert [(batch.id, batch.rows) for batch in status.batches] == [(None, 4), ("tuesday", 3)]
    assert [(e.location, e.columns) for e in status.exposure] == [(f.location, f.columns) for f in status.fragments]


def test_it_can_still_be_changed(config, monkeypatch):
    before = vsplit.join(config)
    assert vsplit.run(config, source=config.with_name("tuesday.csv"), append=True, batch="tuesday").rows == 0
    rotate_key(config)
    vsplit.compact(config)
    vsplit.erase(config, {"id": 1})
    monkeypatch.setenv("FROZEN_KEY", "recovery.testkey")
    assert vsplit.join(config) == before[1:] and vsplit.verify(config).ok


def test_it_takes_a_merge_with_new_columns_and_still_knows_its_batches(config):
    rows = {row["id"]: row | {"ward": None} for row in vsplit.join(config).to_pylist()}
    rules = "\nprimary_key: [id]\ndelete_flag: gone\nanywhere: [ward]\nrenamed: {fee: charge}\n"
    config.write_text(config.read_text() + rules)
    config.with_name("night.csv").write_text("ID;zip;note;fee;ward;gone\n6;00501;NA;1,25;A;\n7;;;;;yes\n")
    vsplit.run(config, source=config.with_name("night.csv"), write="merge", batch="wednesday")
    assert vsplit.run(config, source=config.with_name("tuesday.csv"), append=True, batch="tuesday").rows == 0
    del rows[7]
    rows[6] |= {"charge": 1.25, "ward": "A"}
    assert {row["id"]: row for row in vsplit.join(config).rename_columns({"fee": "charge"}).to_pylist()} == rows
    assert vsplit.verify(config).ok and vsplit.verify(config, no_key=True).ok


@pytest.mark.parametrize("key", ["first.testkey", "recovery.testkey"])
def test_the_reader_in_the_docs_rebuilds_it_without_vsplit(config, key):
    (reader,) = code_blocks(ROOT / "docs" / "format.md", "python")
    blocked = "import sys; sys.modules.update(vsplit=None, vsplit_connectors=None)\n"
    arguments = ["frozen", key, "vault", "out.parquet", "north=north", "south=south"]
    subprocess.run([sys.executable, "-c", blocked + reader, *arguments], cwd=config.parent, check=True)
    rebuilt = pq.read_table(config.with_name("out.parquet"))
    assert rebuilt["id"].to_pylist() == [1, 2, 4, 5, 6, 7, 8]
    assert rebuilt.to_pylist() == vsplit.join(config).to_pylist()


def test_derived_keys():
    batch, user_key = VECTORS["batch"], parse_key(VECTORS["user_key"])
    assert VECTORS["derived"] == {
        "manifest": derive(TABLE_KEY.secret, "manifest").hex(),
        "link, fragment 0": TABLE_KEY.link_key(batch, 0).hex(),
        "link, fragment 1": TABLE_KEY.link_key(batch, 1).hex(),
        "vault": TABLE_KEY.vault_key(batch).hex(),
        "vault, part 12": file_key(TABLE_KEY.vault_key(batch), 12).hex(),
        "key ID": user_key.id,
        "public key": user_key.public.hex(),
    }
    assert is_own_batch(VECTORS["table_id"], batch) and not is_own_batch(VECTORS["table_id"][::-1], batch)


@pytest.mark.parametrize(("number", "link"), VECTORS["links, fragment 0"].items())
def test_links(number, link):
    key = TABLE_KEY.link_key(VECTORS["batch"], 0)
    links = to_links(key, np.array([int(number)], np.uint64))
    assert links.tobytes().hex() == link and to_numbers(key, links).tolist() == [int(number)]


@pytest.mark.parametrize("why", VECTORS["refused links, fragment 0"])
def test_refused_links(why):
    link = np.frombuffer(bytes.fromhex(VECTORS["refused links, fragment 0"][why]), ">u8").reshape(1, 2)
    with pytest.raises(NotAuthentic):
        to_numbers(TABLE_KEY.link_key(VECTORS["batch"], 0), link)


def test_fingerprint():
    rows = pa.RecordBatch.from_pylist(VECTORS["fingerprint"]["rows"])
    assert fingerprint_text(fingerprint(rows)) == VECTORS["fingerprint"]["value"]


def test_repair_misses_stamps_only_once_the_table_has_had_them(config):
    assert vsplit.repair(config, dry_run=True).damaged == []
    vsplit.compact(config)
    stamps = sorted(config.parent.rglob("_stamp"))
    for stamp in stamps:
        stamp.unlink()
    assert stamps and sorted(file.url for file in vsplit.repair(config, dry_run=True).damaged) == list(map(str, stamps))
