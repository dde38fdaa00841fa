"""Batch names are 12 random bytes and a 4-byte tag, in hex.

The tag lets clean-up tell a folder that this table wrote, however long ago, from one that only looks like it.
It guards against accidents and keeps nothing secret.
"""

import secrets

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC


def new_table_id() -> str:
    return secrets.token_hex(16)


def new_batch_name(table_id: str) -> str:
    return _tagged(table_id, secrets.token_hex(12))


def is_own_batch(table_id: str, name: str) -> bool:
    return name == _tagged(table_id, name[:24])


def _tagged(table_id: str, random: str) -> str:
    tag = HMAC(table_id.encode(), SHA256())
    tag.update(random.encode())
    return random + tag.finalize()[:4].hex()
