"""A manifest file: the format version and the wrapped table keys in the clear, and all else encrypted."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import ValidationError

from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.errors import UsageError
from vsplit.format.layout import FORMAT
from vsplit.format.manifest import Manifest


@dataclass(frozen=True)
class WrappedKey:
    id: str
    kind: str  # "x25519" or "kms"
    wrapped: bytes


@dataclass(frozen=True)
class Envelope:
    """Nothing in it is authentic until `open` has returned."""

    keys: tuple[WrappedKey, ...]
    sealed: bytes

    @classmethod
    def seal(cls, manifest: Manifest, keys: Sequence[WrappedKey], key: TableKey, table: str, number: int) -> "Envelope":
        return cls(tuple(keys), key.seal(manifest.model_dump_json().encode(), _header(keys, table, number)))

    def open(self, key: TableKey, table: str, number: int) -> Manifest:
        body = key.unseal(self.sealed, _header(self.keys, table, number))
        try:
            return Manifest.model_validate_json(body)
        except ValidationError:
            raise UsageError(f"the table {table!r} was written by a later release. Upgrade vsplit.") from None

    def to_bytes(self) -> bytes:
        return _json({"format": FORMAT, "keys": _listed(self.keys), "manifest": _text(self.sealed)})

    @classmethod
    def from_bytes(cls, data: bytes, url: str) -> "Envelope":
        try:
            fields = json.loads(data)
            refuse_other_format(fields["format"], url)
            keys = (WrappedKey(str(k["id"]), str(k["kind"]), base64.b64decode(k["wrapped"])) for k in fields["keys"])
            envelope = cls(tuple(keys), base64.b64decode(fields["manifest"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise NotAuthentic from None
        if envelope.to_bytes() != data:  # JSON and base64 both forgive changes that the tag would not cover
            raise NotAuthentic
        return envelope


def refuse_other_format(version: object, url: str) -> None:
    if isinstance(version, int) and version != FORMAT:
        raise UsageError(f"{url} is in format {version}, and this release reads format {FORMAT}. Upgrade vsplit.")


def _header(keys: Sequence[WrappedKey], table: str, number: int) -> bytes:
    """Authenticated with the manifest, so that it cannot pass for another table's or for a later one."""
    return _json({"format": FORMAT, "keys": _listed(keys), "table": table, "number": number})


def _listed(keys: Sequence[WrappedKey]) -> list[dict[str, str]]:
    return [{"id": key.id, "kind": key.kind, "wrapped": _text(key.wrapped)} for key in keys]


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
