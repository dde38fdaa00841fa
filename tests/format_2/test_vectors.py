"""vsplit gives the known answers that were worked out from docs/format.md."""

import base64
import hashlib
import json
import secrets
from pathlib import Path

import pyarrow as pa
import pytest

from vsplit.crypto.table_key import NotAuthentic, TableKey, file_key
from vsplit.engine.checksum import Checksum
from vsplit.engine.digests import digests_by_day
from vsplit.engine.histograms import Histograms
from vsplit.engine.implicit import ImplicitLinks
from vsplit.engine.masks import RowMask
from vsplit.format.manifest import BatchRecord, Removed
from vsplit.format.padding import padded_size, seal_part, unseal_part
from vsplit.format.pseudonyms import pseudonyms_of
from vsplit.format.stamp import Stamp, read_stamp
from vsplit.table.windows import days_in
from vsplit_connectors.stores import open_store

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text(encoding="utf-8"))
KEY, BATCH = TableKey(bytes.fromhex(VECTORS["table_key"])), VECTORS["batch"]


def array(name, values):
    """Decode values as the file's `about` says."""
    kind = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(VECTORS["types"][name])))[0].type
    if "binary" in name or "uuid" in name:
        return pa.array([value and bytes.fromhex(value) if value != "" else b"" for value in values], kind)
    return pa.array(values).cast(kind) if any(isinstance(v, str) for v in values) else pa.array(values, kind)


def checksum(columns):
    own = Checksum(len(columns))
    own.add(pa.record_batch(columns, [str(index) for index in range(len(columns))]))
    return own.value().hex()


def stamp_in(folder, text):
    store = open_store(str(folder))
    store.write("frozen/_stamp", bytes.fromhex(text))
    return read_stamp(store, KEY.stamp_key, "frozen")


def test_derived_keys():
    assert VECTORS["derived"] == {
        "stamp": KEY.stamp_key.hex(),
        "spare": KEY.spare_key(BATCH).hex(),
        "spare, part 12": file_key(KEY.spare_key(BATCH), 12).hex(),
        "pseudonym": KEY.pseudonym_key(VECTORS["salt"]).hex(),
    }


def test_pseudonyms():
    for case in VECTORS["pseudonyms"]:
        columns = [array(name, [value]) for name, value in zip(case["types"], case["values"], strict=True)]
        (tag,) = pseudonyms_of(KEY.pseudonym_key(VECTORS["salt"]), columns).to_pylist()
        assert (tag and tag.hex()) == case["tag"], case


def test_the_order_of_implicit_links():
    for case in VECTORS["implicit order"]:
        links = ImplicitLinks(KEY.link_key(BATCH, case["fragment"]), case["numbers"], 1 << 20)
        assert links.take(len(case["order"])).tolist() == case["order"]


def test_padded_sizes():
    for case in VECTORS["padded sizes"]:
        assert padded_size(case["length"], case["decoded"]) == case["size"], case


def test_a_sealed_part(monkeypatch):
    case, key = VECTORS["sealed spare, part 12"], file_key(KEY.spare_key(BATCH), 12)
    monkeypatch.setattr(secrets, "token_bytes", lambda _: bytes.fromhex(case["nonce"]))
    sealed = seal_part(key, bytes.fromhex(case["file"]), case["decoded"])
    assert (len(sealed), hashlib.sha256(sealed).hexdigest()) == (case["size"], case["sha256"])
    assert unseal_part(key, sealed).hex() == case["file"]
    for other_key, data in ((key, sealed[:-1]), (file_key(KEY.vault_key(BATCH), 12), sealed)):
        with pytest.raises(NotAuthentic):
            unseal_part(other_key, data)


def test_checksums():
    for case in VECTORS["checksums"]:
        assert checksum(list(map(array, case["types"], case["columns"]))) == case["checksum"], case
    for case in VECTORS["long checksums"]:
        values = [row if row % case["null every"] else None for row in range(case["rows"])]
        assert checksum([array(case["type"], values)]) == case["checksum"], case


def test_digests_with_their_buckets_and_hashes():
    for case in VECTORS["digests"]:
        values, counts = array(case["type"], [case["value"]]), Histograms()
        digests = digests_by_day(values, "value")
        counts.count(pa.record_batch({"value": values}), ["value"])
        found = f"{digests[0]:016x}", counts["value"].argmax(), days_in(pa.record_batch({"day": digests}), "day")[0]
        assert found == (case["digest"], case["bucket"], case["window hash"]), case


def test_a_stamp(tmp_path):
    case = VECTORS["stamp"]
    assert stamp_in(tmp_path, case["value"]) == Stamp(case["number"], case["event"])


@pytest.mark.parametrize("why", VECTORS["refused stamps"])
def test_refused_stamps(tmp_path, why):
    with pytest.raises(NotAuthentic):
        stamp_in(tmp_path, VECTORS["refused stamps"][why])


def test_removed_rows():
    case = VECTORS["removed"]
    removed = Removed(rows=case["rows"], bits=base64.urlsafe_b64decode(case["bits"]))
    numbers = ((0, case["batch rows"]),)
    mask = RowMask.removed_from(
        BatchRecord(name=BATCH, time="", numbers=numbers, fragments=(), vault=(), removed=removed)
    )
    assert mask.flags(0, mask.rows).nonzero()[0].tolist() == case["positions"]
