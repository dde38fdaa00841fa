"""Encodes values as byte strings that are equal exactly when the values are, including NaN and nested values."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.format.stored_types import LISTS, convert, is_text, list_parts

_BYTES = pa.large_binary()
_ROWS_AT_ONCE = 1 << 16


def row_bytes(columns: Sequence[pa.Array]) -> pa.Array:
    """Encode rows of stored types. Each cell gives its length (int64, little-endian, -1 for null) and its bytes."""
    pieces = []
    for column in columns:
        cells = _cell_bytes(column)
        pieces += [_cell_bytes(pc.binary_length(cells).fill_null(-1)), cells.fill_null(b"")]
    return pc.binary_join_element_wise(*pieces, pa.scalar(b"", _BYTES))


def comparable(values: pa.Array) -> pa.Array:
    """Turn -0.0 into 0.0, for a comparison that goes by value."""
    return pc.add(values.cast(pa.float64()), 0.0) if pa.types.is_floating(values.type) else values


def fingerprint(batch: pa.RecordBatch) -> int:
    """Sum the rows' SHA-256 digests. A sum ignores batch boundaries and row order, which a database does not keep."""
    total, columns = 0, batch.select(sorted(batch.schema.names))
    for start in range(0, len(batch), _ROWS_AT_ONCE):
        rows = row_bytes(columns.slice(start, _ROWS_AT_ONCE).columns).to_pylist()
        total += sum(int.from_bytes(hashlib.sha256(row).digest()) for row in rows)
    return total


def fingerprint_text(total: int) -> str:
    return f"{total % 2**256:064x}"


def _cell_bytes(array: pa.Array) -> pa.Array:
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return _cell_bytes(array.storage)
    if pa.types.is_dictionary(kind) or pa.types.is_null(kind) or is_text(kind):
        return pa.nulls(len(array), _BYTES) if pa.types.is_null(kind) else convert(array, _BYTES)
    if pa.types.is_struct(kind):
        return _where_valid(array, row_bytes(array.flatten()))
    if isinstance(kind, LISTS):
        offsets, values = list_parts(array)
        lists = pa.LargeListArray.from_arrays(offsets, row_bytes([values]))
        return _where_valid(array, pc.binary_join(lists, pa.scalar(b"", _BYTES)))
    if pa.types.is_boolean(kind):
        array = array.cast(pa.uint8())
    elif pa.types.is_floating(kind):
        array = array.cast(pa.float64())
        array = pc.if_else(pc.is_nan(array), np.nan, array)
    return array.view(pa.binary(array.type.byte_width)).cast(_BYTES)


def _where_valid(array: pa.Array, cells: pa.Array) -> pa.Array:
    return pc.if_else(array.is_valid(), cells, pa.scalar(None, _BYTES))
