"""A pseudonym is the AES-256-CMAC (NIST SP 800-38B) of a key's bytes.

The library takes one message in each call, which is too slow for millions of rows. So the same steps run here on all
messages side by side, and a test compares the two.
"""

import secrets

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from vsplit.crypto.links import Links, apply_cipher

PSEUDONYM_BYTES = _BLOCK = 16


def new_salt() -> str:
    return secrets.token_hex(16)


def cmacs(key: bytes, data: bytes, bounds: NDArray[np.int64]) -> bytes:
    """Return the tags of all messages, one after another. Message i is `data[bounds[i]:bounds[i + 1]]`."""
    cipher = Cipher(algorithms.AES256(key), modes.ECB()).encryptor()
    whole = _doubled(int.from_bytes(cipher.update(bytes(_BLOCK))))
    # These two are indexed by the number of bytes left, where 17 stands for any block but the last.
    masks = _blocks([~(-1 << 8 * size) << 8 * (_BLOCK - size) for size in (*range(_BLOCK + 1), _BLOCK)])
    endings = _blocks([*(_doubled(whole) ^ (1 << 127 - 8 * size) for size in range(_BLOCK)), whole, 0])
    blocks = np.ndarray(len(data) + 1, f"V{_BLOCK}", data + bytes(_BLOCK), strides=(1,))  # One starts at every byte.
    tags = np.zeros((len(bounds) - 1, 2), np.uint64)
    rows, starts, left, state = np.arange(len(tags)), bounds[:-1], np.diff(bounds), tags
    while len(rows):
        sizes, block = np.minimum(left, _BLOCK + 1), blocks[starts].view(np.uint64).reshape(-1, 2)
        state = apply_cipher(cipher, state ^ (block & masks.take(sizes, 0)) ^ endings.take(sizes, 0)).view(np.uint64)
        if len(rows) == len(tags):
            tags = state
        else:
            tags[rows] = state
        if not (longer := left > _BLOCK).all():
            rows, starts, left, state = rows[longer], starts[longer], left[longer], state[longer]
        starts, left = starts + _BLOCK, left - _BLOCK
    return tags.tobytes()


def _doubled(block: int) -> int:
    return (block << 1) ^ (block >> 127) * (1 << 128 | 0x87)


def _blocks(numbers: list[int]) -> Links:
    return np.frombuffer(b"".join(number.to_bytes(_BLOCK) for number in numbers), np.uint64).reshape(-1, 2)
