"""The oracles are written from docs/format.md, with `hmac` and bare ciphers."""

import base64
import hmac

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from vsplit.crypto.batch_names import is_later_batch, is_own_batch, new_batch_name
from vsplit.crypto.links import to_links, to_numbers
from vsplit.crypto.table_key import NotAuthentic, TableKey, file_key
from vsplit.crypto.user_key import UserKey, parse_key, wrap

SECRET = bytes(range(224, 256))
KEY = TableKey(SECRET)


def hkdf(secret, info):
    return hmac.digest(hmac.digest(bytes(32), secret, "sha256"), b"vsplit/1/" + info + b"\1", "sha256")


def alterations(data):
    flipped = [data[:i] + bytes([data[i] ^ 2]) + data[i + 1 :] for i in range(len(data))]
    return [*flipped, data[:-1], data + b"\0", b""]


def test_each_use_has_its_own_derived_key():
    assert KEY.link_key("ab", 3) == hkdf(SECRET, b"link/ab/3")
    assert file_key(KEY.vault_key("ab"), 7) == hkdf(hkdf(SECRET, b"vault/ab"), b"part/7")


def test_a_manifest_is_sealed_with_aes_gcm_and_a_fresh_nonce():
    sealed = KEY.seal(b"body", b"header")
    assert AESGCM(hkdf(SECRET, b"manifest")).decrypt(sealed[:12], sealed[12:], b"header") == b"body"
    assert KEY.seal(b"body", b"header")[:12] != sealed[:12]


def test_a_sealed_manifest_opens_only_unaltered_and_with_its_key_and_header():
    sealed = KEY.seal(b"body", b"header")
    assert KEY.unseal(sealed, b"header") == b"body"
    cases = [(KEY, data, b"header") for data in alterations(sealed)]
    for key, data, header in [*cases, (KEY, sealed, b"Header"), (TableKey(bytes(32)), sealed, b"header")]:
        with pytest.raises(NotAuthentic):
            key.unseal(data, header)


def test_a_wrapped_key_opens_only_unaltered_and_for_its_user():
    user = UserKey(bytes(32))
    wrapped = wrap(KEY, user.public)
    assert user.unwrap(wrapped) == KEY and SECRET not in wrapped
    for key, data in [*((user, data) for data in alterations(wrapped)), (UserKey(SECRET), wrapped)]:
        with pytest.raises(NotAuthentic):
            key.unwrap(data)


def test_a_link_is_one_aes_block_and_one_altered_link_is_noticed():
    numbers = [0, 5, 2**64 - 1]
    blocks = b"".join(number.to_bytes(8) + bytes(8) for number in numbers)
    links = to_links(SECRET, np.array(numbers, np.uint64))
    assert links.tobytes() == Cipher(algorithms.AES(SECRET), modes.ECB()).encryptor().update(blocks)
    assert to_numbers(SECRET, links).tolist() == numbers
    links[1, 1] ^= 1
    with pytest.raises(NotAuthentic):
        to_numbers(SECRET, links)


@pytest.mark.parametrize("encode", [base64.b16encode, base64.b64encode, base64.urlsafe_b64encode])
def test_a_user_key_is_the_same_in_every_encoding(encode):
    assert parse_key(f" {encode(SECRET).decode()}\n").id == hkdf(SECRET, b"key-id")[:8].hex()


@pytest.mark.parametrize("text", ["", "a password", "0" * 63, "0" * 65, "é" * 43 + "=", "vsplit-key-2:" + "0" * 64])
def test_other_text_is_no_key(text):
    assert parse_key(text) is None


def test_a_batch_name_is_tagged_for_its_table():
    name = new_batch_name("table", 7)
    assert name[24:] == hmac.digest(b"table", name[:24].encode(), "sha256")[:4].hex()
    assert is_own_batch("table", name) and not is_own_batch("other", name) and not is_own_batch("table", name[:24])
    assert [is_later_batch("table", name, number) for number in (0, 6, 7, 8)] == [True, True, False, False]
    assert not is_later_batch("other", name, 6)
