"""Converts Arrow arrays to and from Python and numpy, and tests their types.

`pa.array`, `pa.scalar` and `Array.to_numpy` are avoided: they import pandas, which takes longer than a small run.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def strings(values: Sequence[str | None]) -> pa.Array:
    encoded = [value.encode() if value else b"" for value in values]
    offsets = np.cumsum([0, *map(len, encoded)])
    valid = np.packbits(np.array([value is not None for value in values], bool), bitorder="little")
    buffers = [pa.py_buffer(valid), pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers).cast(pa.string())


@functools.lru_cache(256)
def string_scalar(value: str | None) -> pa.Scalar:
    return strings([value])[0]


def concatenated(*parts: pa.Array | str) -> pa.Array:
    """Join the parts row by row. A row is null if any of its parts is null."""
    operands = [string_scalar(part) if isinstance(part, str) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*operands)  # The last operand is the separator.


def from_numpy(values: NDArray[Any]) -> pa.Array:
    if values.dtype == bool:
        return from_numpy(values.view(np.uint8)).cast(pa.bool_())
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def to_numpy(array: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """Return the values as `dtype`. A null gets an arbitrary value."""
    array = array.cast(pa.from_numpy_dtype(dtype))
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def characters(texts: pa.Array) -> bytes:
    """Return the bytes of all values of a `string` array. Searching them once is faster than searching each value."""
    if not len(texts) or texts.buffers()[2] is None:
        return b""
    offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, texts.offset * 4)
    return bytes(memoryview(texts.buffers()[2])[offsets[0] : offsets[-1]])


def every(mask: pa.Array) -> bool:
    """Return whether all values are true, ignoring nulls."""
    return bool(pc.all(mask, min_count=0).as_py())


def some(mask: pa.Array) -> bool:
    return bool(pc.any(mask, min_count=0).as_py())


def matches(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Return which texts the regular expression is found in. A null gets an arbitrary answer."""
    return to_numpy(pc.match_substring_regex(texts, pattern), np.uint8).astype(np.bool_)


def value_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_string(kind: pa.DataType) -> bool:
    return value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def is_binary(kind: pa.DataType) -> bool:
    kind = value_type(kind)
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def as_string(texts: pa.Array) -> pa.Array:
    """Cast to `string`. A slice is copied first, as Arrow cannot cast one that starts over 2 GiB into its parent."""
    return (pa.concat_arrays([texts]) if texts.offset and texts.type == pa.large_string() else texts).cast(pa.string())


def bytes_per_row(batch: pa.RecordBatch) -> int:
    try:
        size = batch.nbytes
    except pa.ArrowException:  # For some types, Arrow cannot compute the size of a slice.
        size = batch.get_total_buffer_size()
    return int(size // max(len(batch), 1) + 1)


def decoded(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    values = column.dictionary
    takeable = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(values.type)
    return (values.cast(takeable) if takeable else values).take(column.indices)


def nulled(column: pa.Array, markers: Sequence[str]) -> pa.Array:
    """Replace the `markers` in a text column with nulls, and remove them from its dictionary if it has one."""
    if not pa.types.is_dictionary(column.type):
        texts = column.cast(pa.large_string()) if column.type == pa.string_view() else column
        marked = pc.is_in(texts, value_set=strings(markers))
        return pc.if_else(marked, string_scalar(None), texts).cast(column.type) if some(marked) else column
    kept = pc.invert(pc.is_in(column.dictionary.cast(pa.large_string()), value_set=strings(markers)))
    if every(kept):
        return column
    index_type = column.type.index_type
    codes = from_numpy(np.maximum(np.cumsum(to_numpy(kept, np.int64)) - 1, 0)).cast(index_type)
    indices = pc.if_else(kept, codes, pa.nulls(1, index_type)[0]).take(column.indices)
    values = column.dictionary.cast(pa.large_string()).filter(kept).cast(column.type.value_type)
    return pa.DictionaryArray.from_arrays(indices, values, ordered=column.type.ordered)


def leaf_count(kind: pa.DataType) -> int:
    """Return how many Parquet leaf columns a column of this type is stored in."""
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    return sum(leaf_count(kind.field(position).type) for position in range(kind.num_fields)) or 1
