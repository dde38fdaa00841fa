"""Batch names: 7 random bytes, a masked manifest number of 5 bytes, and a 4-byte tag, in hex.

The tag lets clean-up tell a folder that this table wrote, however long ago, from one that only looks like it. The
number is that of the manifest which announced the batch, so a vault from a backup can tell that a batch is newer than
it is. Both guard against accidents, and keep nothing secret.
"""

import secrets
from functools import lru_cache

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

# Release 1.0 made all 12 bytes random. Such a name falls within this distance of a given number once in 2**28.
_HORIZON = 4096
_NAMES_KEPT = 1 << 14  # A command asks about each batch many times, for each store.


def new_table_id() -> str:
    return secrets.token_hex(16)


def new_batch_name(table_id: str, number: int) -> str:
    random = secrets.token_hex(7)
    return _tagged(table_id, f"{random}{number ^ _mask(table_id, random):010x}")


@lru_cache(_NAMES_KEPT)
def is_own_batch(table_id: str, name: str) -> bool:
    return name == _tagged(table_id, name[:24])


def is_later_batch(table_id: str, name: str, number: int) -> bool:
    """Tell whether this table announced the batch in a manifest after `number`."""
    return is_own_batch(table_id, name) and 0 < announced_in(table_id, name) - number <= _HORIZON


@lru_cache(_NAMES_KEPT)
def announced_in(table_id: str, name: str) -> int:
    """Return the number of the manifest that announced a batch of this table."""
    return int(name[14:24], 16) ^ _mask(table_id, name[:14])


def _tagged(table_id: str, start: str) -> str:
    return start + _hmac(table_id, start)[:4].hex()


def _mask(table_id: str, random: str) -> int:
    return int.from_bytes(_hmac(table_id, random)[:5])


def _hmac(table_id: str, text: str) -> bytes:
    tag = HMAC(table_id.encode(), SHA256())
    tag.update(text.encode())
    return tag.finalize()
