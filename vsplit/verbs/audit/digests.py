"""Reduces each cell to 64 bits, so that all types are counted alike and long values cost no more than short ones.

Equal values have equal digests, and a missing value is a value like any other. Among ten million different values,
the chance that any two share a digest is three in a million.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vsplit.format.cells import row_bytes
from vsplit.format.stored_types import convert, is_text, stored_type
from vsplit.verbs.audit.database import Database

Digests = NDArray[np.uint64]

_MISSING = np.uint64(0x9E3779B97F4A7C15)
# DuckDB's `hash` is faster, but collides on texts that differ in only a few characters.
_MD5 = f"SELECT coalesce(md5_number_lower(value), {_MISSING}::UBIGINT) FROM rows"


def unwrapped(array: pa.Array) -> pa.Array:
    """Convert `array` to its stored type, with no dictionary or extension type around it."""
    kind = stored_type(array.type)
    return convert(array, kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind)


def digests_of(arrays: Sequence[pa.Array], database: Database) -> list[Digests]:
    short = {index: _bits(array) for index, array in enumerate(arrays) if _is_short(stored_type(array.type))}
    coded = {index: _distinct_bytes(array) for index, array in enumerate(arrays) if index not in short}
    if coded:  # One query hashes all columns, since a table may have thousands.
        values = pa.chunked_array([values for values, _ in coded.values()])
        hashed, start = database.ask(_MD5, pa.table([values], ["value"]))[0].to_numpy(), 0
        for index, (values, positions) in coded.items():
            short[index] = hashed[start : start + len(values)][positions]
            start += len(values)
    return [short[index] for index in range(len(arrays))]


def combined(columns: Iterable[Digests], rows: int) -> Digests:
    """Mix the columns into one evenly spread digest for each row, with SplitMix64's finaliser."""
    keys = np.zeros(rows, np.uint64)
    for column in columns:
        keys += column + _MISSING
        keys ^= keys >> np.uint64(30)
        keys *= np.uint64(0xBF58476D1CE4E5B9)
        keys ^= keys >> np.uint64(27)
        keys *= np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


def _is_short(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_temporal(kind))


def _bits(array: pa.Array) -> Digests:
    array = unwrapped(array)
    if pa.types.is_floating(array.type):
        array = pc.add(array.cast(pa.float64()), 0.0)  # Adding zero turns -0.0 into 0.0.
        array = pc.if_else(pc.is_nan(array), np.nan, array)
    bits = array.view(pa.type_for_alias(f"uint{array.type.bit_width}")).cast(pa.uint64())
    return np.asarray(bits.fill_null(int(_MISSING)))


def _distinct_bytes(array: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return the distinct values as bytes, and each row's index into them."""
    kind = array.type
    if not (pa.types.is_dictionary(kind) and is_text(kind.value_type) and len(array.dictionary) <= len(array)):
        array = _as_bytes(array).dictionary_encode()
    values = pa.concat_arrays([array.dictionary.cast(pa.large_binary()), pa.nulls(1, pa.large_binary())])
    return values, array.indices.cast(pa.int32()).fill_null(len(values) - 1).to_numpy()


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
