"""A user key is 32 random bytes, from which an X25519 key pair is derived.

The table key is wrapped to the public key (HPKE, RFC 9180), so it can be rotated while a recovery key stays offline.
The public key is kept only inside the encrypted manifest, since anyone who has it could wrap a forged table key.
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
    """Generate a user key, and return its ID and its text."""
    secret = secrets.token_bytes(KEY_BYTES)
    return UserKey(secret).id, _PREFIX + secret.hex()


def parse_key(text: str) -> UserKey | None:
    """Parse 32 bytes in hex or base64, as secret managers give them. Return None for other text, such as a password."""
    text = text.strip().removeprefix(_PREFIX)
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return UserKey(bytes.fromhex(text))
    if re.fullmatch(r"[\w+/-]{43}=", text, re.ASCII):
        return UserKey(base64.urlsafe_b64decode(text))
    return None
