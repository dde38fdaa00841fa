"""A link is one AES-256 block: the record number (8 bytes, big-endian) and 8 zero bytes, encrypted.

ECB is safe here: no block repeats under one key, so AES acts as a keyed permutation of the record numbers.
"""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from numpy.typing import NDArray

from vsplit.crypto.table_key import NotAuthentic

Numbers = NDArray[np.uint64]
Links = NDArray[np.uint64]  # The shape is (rows, 2). The halves are big-endian, so they compare as the 16 bytes do.

LINK_BYTES = 16


def to_links(key: bytes, numbers: Numbers) -> Links:
    blocks = np.zeros((len(numbers), 2), ">u8")
    blocks[:, 0] = numbers
    return apply_cipher(Cipher(algorithms.AES256(key), modes.ECB()).encryptor(), blocks)


def to_numbers(key: bytes, links: Links) -> Numbers:
    """Decrypt links, or raise `NotAuthentic`. A forged or foreign link passes with probability 2**-64."""
    blocks = apply_cipher(Cipher(algorithms.AES256(key), modes.ECB()).decryptor(), links)
    if blocks[:, 1].view(np.uint64).any():
        raise NotAuthentic
    return blocks[:, 0].astype(np.uint64)


def apply_cipher(cipher: CipherContext, blocks: Links) -> Links:
    output = np.empty((len(blocks) + 1, 2), ">u8")  # `update_into` needs one spare block.
    cipher.update_into(blocks.reshape(-1).view(np.uint8).data, output.reshape(-1).view(np.uint8).data)
    return output[:-1]
