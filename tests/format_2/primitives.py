"""The keys, links, padding and hashes of format 2, written from docs/format.md alone, one value at a time."""

import math
import struct
import zlib
from base64 import urlsafe_b64decode
from datetime import date, timedelta
from decimal import Decimal
from hashlib import sha256

import pyarrow as pa
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import cmac, hashes
from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pyarrow import types

G = 0x9E3779B97F4A7C15
TEXT = (pa.string(), pa.large_string())
BINARY = (pa.binary(), pa.large_binary())
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def check(condition, problem):
    if not condition:
        raise ValueError(problem)


def derive(secret, labels):
    return HKDF(hashes.SHA256(), 32, None, f"vsplit/1/{labels}".encode()).derive(secret)


def encrypt(key, nonce, plain, associated=None):
    return nonce + aead.AESGCM(key).encrypt(nonce, plain, associated)


def decrypt(key, data, associated=None):
    try:
        return aead.AESGCM(key).decrypt(data[:12], data[12:], associated)
    except InvalidTag:
        raise ValueError("a ciphertext does not open") from None


def padded_size(length, decoded):
    size = max(length, 2**16, min(1 << (2 * decoded).bit_length(), 2**20))
    exponent = size.bit_length() - 1
    return size + -size % 2 ** (exponent - exponent.bit_length())


def seal(key, nonce, file, decoded):
    plain = len(file).to_bytes(8, "big") + file
    return encrypt(key, nonce, plain.ljust(padded_size(len(plain), decoded), b"\0"))


def unseal(key, data):
    plain = decrypt(key, data)
    end = 8 + int.from_bytes(plain[:8], "big")
    # The writer's `decoded` is not stored, so the size may be any that some value of it gives.
    check(len(plain) in {padded_size(end, 2**n) for n in range(20)}, "a sealed part has the wrong padded size")
    check(not any(plain[end:]), "a sealed part's padding is not zero")
    return plain[8:end]


def stamp(key, nonce, name, number, event):
    return encrypt(key, nonce, number.to_bytes(8, "big") + bytes.fromhex(event), name.encode())


def open_stamp(key, name, data):
    check(len(data) == 52, "a stamp does not have 52 bytes")
    plain = decrypt(key, data, name.encode())
    return int.from_bytes(plain[:8], "big"), plain[8:].hex()


def link(key, number):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(number.to_bytes(8, "big") + bytes(8))


def implicit_order(key, runs):
    """Return the record numbers of the [first, count] runs, in the order of a fragment's rows."""
    return sorted((first + i for first, count in runs for i in range(count)), key=lambda number: link(key, number))


def removed_rows(bits):
    """Return the positions that a bitmap marks, given its text in the manifest."""
    bitmap = zlib.decompress(urlsafe_b64decode(bits))
    return [i for i in range(8 * len(bitmap)) if bitmap[i // 8] >> i % 8 & 1]


def layout(value):
    """Return the bytes of a scalar that is text, binary or of a fixed width, as Arrow lays them out."""
    if value.type in TEXT + BINARY:
        return value.as_buffer().to_pybytes()
    return pa.repeat(value, 1).buffers()[1].to_pybytes()[: value.type.byte_width]


def cell(value):
    """Return a scalar as a fingerprint encodes it, with its length."""
    if not value.is_valid:
        return struct.pack("<q", -1)
    if isinstance(value, pa.ExtensionScalar):
        return cell(value.value)
    if types.is_boolean(value.type):
        data = bytes([value.as_py()])
    elif types.is_floating(value.type):
        data = struct.pack("<d", math.nan if math.isnan(value.as_py()) else value.as_py())
    elif types.is_nested(value.type):
        data = b"".join(map(cell, value.values() if types.is_struct(value.type) else value.values))
    else:
        data = layout(value)
    return struct.pack("<q", len(data)) + data


def checksum(table):
    chunks = []
    for start in range(0, max(len(table), 1), 65536):
        digests = b""
        for column in table.slice(start, 65536).columns:
            kind = column.type
            fixed = types.is_integer(kind) or types.is_floating(kind) or types.is_temporal(kind)
            cells = [layout(v) if fixed or kind in TEXT + BINARY else cell(v) for v in column if v.is_valid]
            nulls = [struct.pack("<q", i) for i, value in enumerate(column) if not value.is_valid]
            lengths = [] if fixed else [struct.pack("<I", len(data)) for data in cells]
            digests += b"".join(sha256(b"".join(pieces)).digest() for pieces in (nulls, lengths, cells))
        chunks.append(sha256(digests).digest()[:16])
    return chunks[0] if len(chunks) == 1 else sha256(b"".join(chunks)).digest()[:16]


def mix(a, b):
    x = (a + b + G) % 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def digest(value):
    """Return a scalar's digest. Text or a number that looks like a time must be reduced to its day beforehand."""
    if not value.is_valid:
        return G
    if types.is_timestamp(value.type):
        return digest(value.cast(pa.date32()))
    if types.is_integer(value.type) or types.is_temporal(value.type):
        return int.from_bytes(layout(value), "little")
    if types.is_floating(value.type):
        return int.from_bytes(cell(value)[8:], "little") if value.as_py() else 0
    data = layout(value) if value.type in TEXT + BINARY or types.is_fixed_size_binary(value.type) else cell(value)
    if len(data) > 256:
        return int.from_bytes(sha256(data).digest()[:8], "big")
    result = mix(0, len(data))
    for i in range(0, len(data), 8):
        result = mix(result, int.from_bytes(data[i : i + 8], "little"))
    return result


def bucket(value):
    return digest(value) * G % 2**64 >> 56


def window_hash(value):
    return mix(0, digest(value)) >> 32


def pseudonym_text(value):
    """Return the text of one column of a key, as bytes, or None if it counts as null."""
    kind = value.type
    if not value.is_valid or (types.is_floating(kind) and math.isnan(value.as_py())):
        return None
    if kind == pa.json_():
        return layout(value.value)
    if kind in TEXT + BINARY or types.is_fixed_size_binary(kind):
        return layout(value)
    if types.is_duration(kind):
        return pseudonym_text(pa.scalar(Decimal(value.value * NANOSECONDS[kind.unit]) / 10**9))
    if types.is_boolean(kind) or types.is_date(kind) or kind == pa.uuid():
        return str(value.as_py()).lower().encode()
    if types.is_integer(kind) or types.is_decimal(kind) or types.is_floating(kind):
        number = value.as_py()
        if math.isinf(number):
            return repr(number).encode()
        return (str(int(number)) if number == int(number) else f"{Decimal(str(number)):f}".rstrip("0")).encode()
    if types.is_time(kind) or types.is_timestamp(kind):
        seconds, nanos = divmod(value.value * NANOSECONDS[kind.unit], 10**9)
        clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" + f".{nanos:09}".rstrip("0")
        day = f"{date(1970, 1, 1) + timedelta(seconds // 86400)} " if types.is_timestamp(kind) else ""
        return (day + clock).removesuffix(".").removesuffix(" 00:00:00").encode()
    return cell(value)


def pseudonym(key, values):
    """Return the pseudonym of a key's scalars, or None."""
    texts = [pseudonym_text(value) for value in values]
    if None in texts:
        return None
    mac = cmac.CMAC(algorithms.AES(key))
    mac.update(b"".join(struct.pack("<q", len(text)) + text for text in texts))
    return mac.finalize()
