"""The table key. It encrypts nothing itself: each use has a key of its own, derived from it."""

import secrets
from dataclasses import dataclass, field
from typing import Literal

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

KEY_BYTES = 32
_NONCE_BYTES = 12


class NotAuthentic(Exception):
    """The bytes were altered, or were made under another key."""


def derive(secret: bytes, *labels: str) -> bytes:
    """Derive a key. Labels are fixed words, hex or numbers, never a user's text, so joining them is unambiguous."""
    info = "/".join(("vsplit", "1", *labels)).encode()
    return HKDF(SHA256(), KEY_BYTES, salt=None, info=info).derive(secret)


@dataclass(frozen=True)
class TableKey:
    secret: bytes = field(default_factory=lambda: secrets.token_bytes(KEY_BYTES), repr=False)

    def link_key(self, batch: str, fragment: int) -> bytes:
        return derive(self.secret, "link", batch, str(fragment))

    def vault_key(self, batch: str) -> bytes:
        return derive(self.secret, "vault", batch)

    def spare_key(self, batch: str) -> bytes:
        return derive(self.secret, "spare", batch)

    def pseudonym_key(self, salt: str) -> bytes:
        return derive(self.secret, "pseudonym", salt)

    def seal(self, plain: bytes, header: bytes, use: Literal["manifest", "stamp"] = "manifest") -> bytes:
        return seal(derive(self.secret, use), plain, header)

    def unseal(self, sealed: bytes, header: bytes, use: Literal["manifest", "stamp"] = "manifest") -> bytes:
        return unseal(derive(self.secret, use), sealed, header)

    @property
    def stamp_key(self) -> bytes:
        return derive(self.secret, "stamp")


def seal(key: bytes, plain: bytes, header: bytes = b"") -> bytes:
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return nonce + AESGCM(key).encrypt(nonce, plain, header)


def unseal(key: bytes, sealed: bytes, header: bytes = b"") -> bytes:
    try:
        return AESGCM(key).decrypt(sealed[:_NONCE_BYTES], memoryview(sealed)[_NONCE_BYTES:], header)
    except (InvalidTag, ValueError):
        raise NotAuthentic from None


def file_key(vault_key: bytes, part: int) -> bytes:
    """Derive the cipher key of one part in the vault."""
    return derive(vault_key, "part", str(part))
