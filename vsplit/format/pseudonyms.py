"""Writes keys as bytes that stay the same when a type widens, and makes pseudonyms of those."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.crypto.pseudonyms import PSEUDONYM_BYTES, cmacs
from vsplit.format.cells import row_bytes
from vsplit.format.stored_types import convert, is_text, stored_type

PSEUDONYM_TYPE = pa.binary(PSEUDONYM_BYTES)

_ROWS_AT_ONCE = 1 << 15  # Temporary arrays of this length stay in the CPU cache.
_FRACTION_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def pseudonym_field(name: str) -> pa.Field:
    return pa.field(name, PSEUDONYM_TYPE)


def pseudonyms_of(cipher_key: bytes, columns: Sequence[pa.Array]) -> pa.Array:
    """Return each row's pseudonym. It is null where a part of the key is."""
    keys, tags = key_bytes(columns), []
    for start in range(0, len(keys), _ROWS_AT_ONCE):
        piece = keys[start : start + _ROWS_AT_ONCE]
        _, offsets, data = piece.buffers()
        bounds = np.frombuffer(offsets, np.int64)[piece.offset : piece.offset + len(piece) + 1]
        tags.append(cmacs(cipher_key, bytes(memoryview(data or b"")[bounds[0] : bounds[-1]]), bounds - bounds[0]))
    valid = keys.is_valid().buffers()[1] if keys.null_count else None
    return pa.Array.from_buffers(PSEUDONYM_TYPE, len(keys), [valid, pa.py_buffer(b"".join(tags))])


def key_bytes(columns: Sequence[pa.Array]) -> pa.Array:
    """Return each row's key as bytes, or null where a part of it is null. Equal bytes mean that a reference holds."""
    texts = list(map(key_text, columns))
    keys = row_bytes(texts)
    for text in texts:
        keys = pc.if_else(text.is_valid(), keys, None) if text.null_count else keys
    return keys


def key_text(values: pa.Array) -> pa.Array:
    """Write values so that 7, 7.0 and "7" are one key. Text stays as it is, so "007" is another."""
    values = convert(values, kind := stored_type(values.type))
    if kind == pa.uuid():
        return _uuid_text(values.storage)
    if isinstance(kind, pa.BaseExtensionType):
        return key_text(values.storage)
    if is_text(kind):
        return values
    if pa.types.is_fixed_size_binary(kind):
        return values.cast(pa.large_binary())
    if pa.types.is_floating(kind):
        return _float_text(values.cast(pa.float64()))
    if pa.types.is_duration(kind):
        ticks = values.view(pa.int64()).cast(pa.decimal128(19, 0))
        return key_text(ticks.view(pa.decimal128(19, _FRACTION_DIGITS[kind.unit])))
    if pa.types.is_decimal(kind) or pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        texts = (values.cast(pa.timestamp(kind.unit)) if pa.types.is_timestamp(kind) else values).cast(pa.string())
        texts = _without_exponents(texts, Decimal) if pa.types.is_decimal(kind) else texts
        texts = pc.replace_substring_regex(texts, r"\.0*$|(\.\d*[1-9])0+$", r"\1")
        return pc.replace_substring_regex(texts, " 00:00:00$", "")
    if pa.types.is_integer(kind) or pa.types.is_date(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return values.cast(pa.string())
    return pc.if_else(values.is_valid(), row_bytes([values]), None)


def _float_text(values: pa.Array) -> pa.Array:
    def number(text: str) -> Decimal:
        return Decimal(value if (value := float(text)).is_integer() else text)

    is_int64 = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
    digits = pc.if_else(is_int64, values, 0.0).cast(pa.int64(), safe=False).cast(pa.string())
    texts = pc.if_else(is_int64, digits, pc.if_else(pc.is_nan(values), None, values.cast(pa.string())))
    return _without_exponents(texts, number)


def _without_exponents(texts: pa.Array, number: Callable[[str], Decimal]) -> pa.Array:
    """Write numbers out in full. Whether Arrow uses an exponent depends on their type, and may change."""
    has_exponent = pc.match_substring_regex(texts, "[eE]").fill_null(False)
    if not has_exponent.true_count:
        return texts
    plain = [f"{number(text):f}" for text in texts.filter(has_exponent).to_pylist()]
    return pc.replace_with_mask(texts, has_exponent, pa.array(plain, pa.string()))


def _uuid_text(values: pa.Array) -> pa.Array:
    data = memoryview(values.buffers()[1] or b"")[16 * values.offset :][: 16 * len(values)]
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    dashed = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1)
    texts = pa.Array.from_buffers(pa.binary(36), len(values), [None, pa.py_buffer(dashed.tobytes())])
    return pc.if_else(values.is_valid(), texts.cast(pa.binary()).cast(pa.string()), None)
