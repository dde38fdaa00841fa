"""Manifests and pointers, checked against the frozen table's bytes and against altered copies of them."""

import base64
import json

import pyarrow as pa
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tests.projects import ROOT
from vsplit.crypto.table_key import NotAuthentic, derive
from vsplit.crypto.user_key import parse_key
from vsplit.errors import UsageError
from vsplit.format import versions
from vsplit.format.envelope import Envelope
from vsplit.format.manifest import Manifest
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.stored_types import stored_type
from vsplit_connectors.stores import open_store

FROZEN = ROOT / "tests" / "format_1" / "table"
STORED = (FROZEN / "vault/frozen/manifests/000000000008.json").read_bytes()
POINTER = (FROZEN / "north/frozen/_current.json").read_bytes()
FIELDS = json.loads(STORED)
USER = parse_key((FROZEN / "first.testkey").read_text())
KEY = USER.unwrap(base64.b64decode(next(key["wrapped"] for key in FIELDS["keys"] if key["id"] == USER.id)))


def compact(fields):
    return json.dumps(fields, separators=(",", ":")).encode()


HEADER = compact({"format": 1, "keys": FIELDS["keys"], "table": "frozen", "number": 8})


def opened(data=STORED, table="frozen", number=8):
    return Envelope.from_bytes(data, "url").open(KEY, table, number)


def decrypted(data):
    sealed = base64.b64decode(json.loads(data)["manifest"])
    return AESGCM(derive(KEY.secret, "manifest")).decrypt(sealed[:12], sealed[12:], HEADER)


def test_the_frozen_manifest_is_written_again_byte_for_byte():
    assert versions.dump_manifest(opened()) == decrypted(STORED)
    sealed = Envelope.seal(opened(), Envelope.from_bytes(STORED, "url").keys, KEY, "frozen", 8)
    assert decrypted(sealed.to_bytes()) == decrypted(STORED)


@pytest.mark.parametrize(("table", "number"), [("other", 8), ("frozen", 9)])
def test_a_manifest_cannot_pass_for_another(table, number):
    with pytest.raises(NotAuthentic):
        opened(STORED, table, number)


ALTERED = {
    "a key removed": compact(FIELDS | {"keys": FIELDS["keys"][:1]}),
    "keys reordered": compact(FIELDS | {"keys": FIELDS["keys"][::-1]}),
    "a field added": compact(FIELDS | {"note": ""}),
    "fields reordered": compact(dict(reversed(FIELDS.items()))),
    "spaces in the JSON": json.dumps(FIELDS).encode(),
    "a space in the base64": compact(FIELDS | {"manifest": " " + FIELDS["manifest"]}),
    "format true": compact(FIELDS | {"format": True}),
    "format 1.0": compact(FIELDS | {"format": 1.0}),
    "cut short": STORED[:-1],
    "a list": b"[]",
}


@pytest.mark.parametrize("how", ALTERED)
def test_an_altered_manifest_is_refused(how):
    with pytest.raises(NotAuthentic):
        opened(ALTERED[how])


def test_an_unknown_format_asks_for_an_upgrade_and_a_known_one_is_authenticated():
    relabelled = compact(FIELDS | {"format": 99})
    with pytest.raises(UsageError, match=r"format 99.*Upgrade"):
        opened(relabelled)
    with pytest.raises(NotAuthentic):
        opened(compact(FIELDS | {"format": 2}))


def test_an_unknown_stored_field_asks_for_an_upgrade():
    sealed = KEY.seal(compact(json.loads(decrypted(STORED)) | {"later": 1}), HEADER)
    with pytest.raises(UsageError, match="later release"):
        opened(compact(FIELDS | {"manifest": base64.b64encode(sealed).decode()}))


def test_a_field_that_format_1_lacks_is_refused_on_writing():
    class LaterManifest(Manifest):
        later: int = 0

    assert b"later" not in versions.dump_manifest(LaterManifest(table_id="t"))
    with pytest.raises(ValueError, match="later"):
        versions.dump_manifest(LaterManifest(table_id="t", later=1))


def pointer_from(folder, data):
    store = open_store(str(folder))
    store.write("frozen/_current.json", data)
    return read_pointer(store, "frozen")


def test_the_frozen_pointer_follows_from_the_manifest(tmp_path):
    assert Pointer.of("frozen", opened(), 0).to_bytes() == pointer_from(tmp_path, POINTER).to_bytes() == POINTER


@pytest.mark.parametrize(
    "change",
    [
        {"files": [f"../other/{'0' * 32}/part-00000.parquet"]},
        {"files": ["/elsewhere.parquet"]},
        {"table": "other"},
        {"rows": "7"},
        {"rows": float("inf")},
        {"format": "1"},
        {"note": ""},
        {"earlier": [1]},
    ],
    ids=str,
)
def test_a_forged_pointer_is_ignored(tmp_path, change):
    def written(fields):
        return json.dumps(fields, indent=1).encode() + b"\n"

    assert written(json.loads(POINTER)) == POINTER
    assert pointer_from(tmp_path, written(json.loads(POINTER) | change)) is None


PRINTED = {
    "halffloat": pa.float16(),
    "double": pa.float64(),
    "large_string": pa.large_string(),
    "fixed_size_binary[16]": pa.binary(16),
    "decimal128(5, 2)": pa.decimal128(5, 2),
    "date32[day]": pa.date32(),
    "time64[us]": pa.time64("us"),
    "duration[s]": pa.duration("s"),
    "timestamp[ms, tz=UTC]": pa.timestamp("s", "UTC"),
    "extension<arrow.uuid>": pa.uuid(),
    "extension<arrow.json>": pa.json_(),
    "list<element: int8>": pa.list_(pa.int8()),
    "map<string, bool>": pa.map_(pa.string(), pa.bool_()),
    "struct<a: uint8 not null>": pa.struct([pa.field("a", pa.uint8(), nullable=False)]),
}


def test_arrow_prints_types_as_stored_pointers_have_them():
    """If it stops doing so, those pointers no longer agree with their own schemas, and count as damaged."""
    assert [str(stored_type(kind)) for kind in PRINTED.values()] == list(PRINTED)
