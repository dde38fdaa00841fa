"""A user's key: 32 random bytes that stand for an X25519 key pair.

The table key is wrapped to the public half (HPKE, RFC 9180), so it can be rotated while a recovery key stays in
its safe. The public half is kept only inside the encrypted manifest: who has it could wrap a key of their own.
"""

import base64
import re
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from vsplit.crypto.table_key import KEY_BYTES, NotAuthentic, TableKey, derive

_PREFIX = "vsplit-key-1:"
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)
_INFO = b"vsplit/1/table-key"


class UserKey:
    def __init__(self, secret: bytes) -> None:
        self._private = X25519PrivateKey.from_private_bytes(derive(secret, "x25519"))
        self.public = self._private.public_key().public_bytes_raw()
        self.id = derive(secret, "key-id")[:8].hex()

    def unwrap(self, wrapped: bytes) -> TableKey:
        try:
            return TableKey(_SUITE.decrypt(wrapped, self._private, _INFO))
        except (InvalidTag, ValueError):
            raise NotAuthentic from None


def wrap(table_key: TableKey, public: bytes) -> bytes:
    return _SUITE.encrypt(table_key.secret, X25519PublicKey.from_public_bytes(public), _INFO)


def new_key() -> tuple[str, str]:
    """The key's ID, and the key as text."""
    secret = secrets.token_bytes(KEY_BYTES)
    return UserKey(secret).id, _PREFIX + secret.hex()


def parse_key(text: str) -> UserKey | None:
    """Takes 32 bytes in hex or base64, as secret managers give them. A password is no key."""
    text = text.strip().removeprefix(_PREFIX)
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return UserKey(bytes.fromhex(text))
    if re.fullmatch(r"[\w+/-]{43}=", text, re.ASCII):
        return UserKey(base64.urlsafe_b64decode(text))
    return None
