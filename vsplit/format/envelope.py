"""A manifest file: the format version and the wrapped table keys in the clear, and all else encrypted."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass

from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.errors import UsageError
from vsplit.format.manifest import Manifest
from vsplit.format.versions import check_format, dump_manifest, load_manifest


@dataclass(frozen=True)
class WrappedKey:
    id: str
    kind: str  # "x25519" or "kms"
    wrapped: bytes


@dataclass(frozen=True)
class Envelope:
    """Its fields are not authenticated until `open` has returned."""

    format: int
    keys: tuple[WrappedKey, ...]
    sealed: bytes

    @classmethod
    def seal(cls, manifest: Manifest, keys: Sequence[WrappedKey], key: TableKey, table: str, number: int) -> "Envelope":
        header = _header(manifest.format, keys, table, number)
        return cls(manifest.format, tuple(keys), key.seal(dump_manifest(manifest), header))

    def open(self, key: TableKey, table: str, number: int) -> Manifest:
        body = key.unseal(self.sealed, _header(self.format, self.keys, table, number))
        try:
            return load_manifest(self.format, body)
        except ValueError:
            raise UsageError(f"the table {table!r} was written by a later release. Upgrade vsplit.") from None

    def to_bytes(self) -> bytes:
        return _json({"format": self.format, "keys": _listed(self.keys), "manifest": _text(self.sealed)})

    @classmethod
    def from_bytes(cls, data: bytes, url: str) -> "Envelope":
        try:
            fields = json.loads(data)
            version = check_format(fields["format"], url)
            keys = (WrappedKey(str(k["id"]), str(k["kind"]), base64.b64decode(k["wrapped"])) for k in fields["keys"])
            envelope = cls(version, tuple(keys), base64.b64decode(fields["manifest"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise NotAuthentic from None
        if envelope.to_bytes() != data:  # The tag does not cover other ways to write the same JSON or base64.
            raise NotAuthentic
        return envelope


def _header(version: int, keys: Sequence[WrappedKey], table: str, number: int) -> bytes:
    """The header is authenticated, so that a manifest cannot pass for another table's or for a later one."""
    return _json({"format": version, "keys": _listed(keys), "table": table, "number": number})


def _listed(keys: Sequence[WrappedKey]) -> list[dict[str, str]]:
    return [{"id": key.id, "kind": key.kind, "wrapped": _text(key.wrapped)} for key in keys]


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
