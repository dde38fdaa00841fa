"""Reduces cells and rows to 64 bits, so that all types are counted alike and long values cost no more than short ones.

Equal values have equal digests, and a missing value is a value like any other. Among ten million different values,
the chance that any two share a digest is three in a million. So digests serve to count and to sort, and never decide
whether a row is stored. They are not secret, and no location gets one.

A manifest's `histograms` and `windows` are made from `digests_by_day` and `combined`, and later runs add to them.
So a value's digest must stay the same from release to release.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vsplit.engine import times
from vsplit.format.cells import row_bytes
from vsplit.format.stored_types import convert, is_text, stored_type

Digests = NDArray[np.uint64]

MISSING = np.uint64(0x9E3779B97F4A7C15)

_DIGITS_OF_TIMES = (19000101_000000, 21000101_000000)  # A source reads 20240105133000 as a number.
_WORD = 8
_LONG = 256  # A longer text is hashed on its own, and not word by word beside the others.
_ROWS_AT_ONCE = 1 << 15  # Temporary arrays of this length stay in the CPU cache.
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], np.uint64)


def unwrapped(array: pa.Array) -> pa.Array:
    """Convert `array` to its stored type, with no dictionary or extension type around it."""
    kind = stored_type(array.type)
    return convert(array, kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind)


def digests_of(array: pa.Array) -> Digests:
    """Return a digest for each cell. Only `combined` spreads them evenly."""
    if has_short_dictionary(array):
        return _decoded(array, digests_of(array.dictionary))
    kind = stored_type(array.type)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind):
        return _bits(unwrapped(array))
    texts = _as_bytes(array).cast(pa.large_binary())
    pieces = (_hashed(texts[start : start + _ROWS_AT_ONCE]) for start in range(0, len(texts), _ROWS_AT_ONCE))
    digests = np.concatenate([np.zeros(0, np.uint64), *pieces])
    if array.null_count or texts.null_count:
        digests[pc.or_(array.is_null(), texts.is_null()).to_numpy(zero_copy_only=False)] = MISSING
    return digests


def digests_by_day(array: pa.Array, name: str) -> Digests:
    """Return digests as `digests_of` does, except that all times of one day are one value, also as text or numbers.

    `name` is the column's. Unless the column is text, a later day has a greater digest.
    """
    if has_short_dictionary(array):
        return _decoded(array, digests_by_day(array.dictionary, name))
    kind, numbers = stored_type(array.type), None
    if pa.types.is_timestamp(kind):
        array = _days(unwrapped(array))
    elif kind in (pa.string(), pa.large_string()):
        array, numbers = times.without_times(unwrapped(array))
    elif pa.types.is_integer(kind) or pa.types.is_decimal(kind) or kind in (pa.float32(), pa.float64()):
        array = numbers = unwrapped(array)
        least, most = _DIGITS_OF_TIMES
        if kind == pa.int64() and (pc.max(array).as_py() or 0) >= least:
            is_time = pc.and_(pc.greater_equal(array, least), pc.less(array, most))
            array = numbers = pc.if_else(is_time, pc.divide(array, 1_000_000), array)
    if numbers is None or (days := times.days_of(numbers, name)) is None:
        return digests_of(array)
    return np.where(np.isnan(days), digests_of(array), days.view(np.uint64))


def _days(timestamps: pa.Array) -> pa.Array:
    """Return the days in the column's zone, or in UTC if this machine does not know that zone."""
    if timestamps.type.tz:
        try:
            timestamps = pc.local_timestamp(timestamps)
        except pa.ArrowInvalid:
            timestamps = timestamps.view(pa.timestamp(timestamps.type.unit))
    return timestamps.cast(pa.date32())


def has_short_dictionary(array: pa.Array) -> bool:
    """Tell whether it is less work to digest the array's dictionary than its cells."""
    return pa.types.is_dictionary(array.type) and len(array.dictionary) <= len(array)


def codes_of(array: pa.Array) -> NDArray[np.int32]:
    """Return a dictionary array's indices. A null has the one after the last."""
    codes = array.indices.cast(pa.int32())
    return np.asarray(codes.fill_null(len(array.dictionary)) if codes.null_count else codes)


def _decoded(array: pa.Array, known: Digests) -> Digests:
    return np.asarray(np.append(known, MISSING).take(codes_of(array)))


def combined(columns: Iterable[Digests], rows: int) -> Digests:
    """Mix the columns into one evenly spread digest for each row."""
    keys, columns = np.zeros(rows, np.uint64), list(columns)
    for start in range(0, rows, _ROWS_AT_ONCE):
        piece = keys[start : start + _ROWS_AT_ONCE]
        for column in columns:
            _mix(piece, column[start : start + _ROWS_AT_ONCE])
    return keys


def _mix(state: Digests, words: Digests) -> Digests:
    """Add `words` to `state` in place, and scramble it with SplitMix64's finaliser."""
    state += words
    state += MISSING
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    return state


def _bits(array: pa.Array) -> Digests:
    if pa.types.is_floating(array.type):
        array = pc.add(array.cast(pa.float64()), 0.0)  # Adding zero turns -0.0 into 0.0.
        array = pc.if_else(pc.is_nan(array), np.nan, array)
    bits = array.view(pa.type_for_alias(f"uint{array.type.bit_width}")).cast(pa.uint64())
    return np.asarray(bits.fill_null(int(MISSING)) if bits.null_count else bits)


def _hashed(texts: pa.Array) -> Digests:
    """Hash all texts at once, eight bytes at a time, since Arrow has no function for it."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    padded = bytes(memoryview(data or b"")[bounds[0] : bounds[-1]]) + bytes(_WORD)
    words = np.ndarray(len(padded) - _WORD + 1, "<u8", padded, strides=(1,))  # A word starts at every byte.
    starts, left = bounds[:-1] - bounds[0], np.diff(bounds)
    digests = _mix(np.zeros(len(texts), np.uint64), left.astype(np.uint64))
    for row in np.flatnonzero(left > _LONG).tolist():
        digests[row] = int.from_bytes(hashlib.sha256(padded[starts[row] : starts[row] + left[row]]).digest()[:_WORD])
    shortest, longest = int(left.min()), int(left.max())
    for _ in range(0, shortest if longest <= _LONG else 0, _WORD):  # While all texts go on, none need be picked out.
        _mix(digests, words[starts] & _LOW_BYTES.take(np.minimum(left, _WORD)))
        starts, left = starts + _WORD, left - _WORD
    rows = np.flatnonzero((left > 0) & (left <= _LONG))
    starts, left = starts[rows], left[rows]
    while len(rows):
        digests[rows] = _mix(digests[rows], words[starts] & _LOW_BYTES[np.minimum(left, _WORD)])
        if not (longer := left > _WORD).all():
            rows, starts, left = rows[longer], starts[longer], left[longer]
        starts, left = starts + _WORD, left - _WORD
    return digests


def _as_bytes(array: pa.Array) -> pa.Array:
    try:
        stored = unwrapped(array)
        cells = stored if is_text(stored.type) else row_bytes([stored])
        if isinstance(cells, pa.Array):
            return cells
    except (ValueError, NotImplementedError):
        pass
    # Unions and structs with no fields cannot be stored, but a rule may name one that is dropped.
    return pa.array([repr(value).encode() for value in array.to_pylist()], pa.large_binary())
