"""The type that stands for each Arrow type in a Parquet file, and conversion in both directions.

A stored type is one that Parquet gives back unchanged and that Arrow can gather and concatenate. It carries no
metadata and no dictionary: either could tell a location about the source.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

_REPLACED = {
    pa.string_view(): pa.string(),
    pa.binary_view(): pa.binary(),
    pa.date64(): pa.date32(),
    pa.time32("s"): pa.time32("ms"),
    pa.month_day_nano_interval(): pa.binary(16),
}
_TEXT = {kind.id for kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())}
_KEPT_EXTENSIONS = ("arrow.uuid", "arrow.json")  # Parquet has types of its own for these.
_LARGE_LISTS = (pa.LargeListType, pa.LargeListViewType)
LISTS = (pa.ListType, pa.ListViewType, pa.FixedSizeListType, pa.MapType, *_LARGE_LISTS)


def stored_field(field: pa.Field) -> pa.Field:
    return pa.field(field.name, stored_type(field.type), field.nullable)


def stored_type(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        storage = stored_type(kind.storage_type)
        return kind if kind.extension_name in _KEPT_EXTENSIONS and storage == kind.storage_type else storage
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return stored_type(kind.value_type)
    if types.is_struct(kind):
        return pa.struct(map(stored_field, kind))
    if types.is_map(kind):
        return pa.map_(stored_type(kind.key_type), stored_field(kind.item_field).with_name("value"))
    if isinstance(kind, LISTS):
        element = stored_field(kind.value_field).with_name("element")
        return pa.large_list(element) if isinstance(kind, _LARGE_LISTS) else pa.list_(element)
    if types.is_timestamp(kind) and kind.unit == "s":
        return pa.timestamp("ms", kind.tz)
    if types.is_decimal(kind) and not 0 <= kind.scale <= kind.precision:
        return pa.decimal256(min(76, max(kind.scale, kind.precision - kind.scale)), max(0, kind.scale))
    return _REPLACED.get(kind, kind)


def is_text(kind: pa.DataType) -> bool:
    """Return whether `kind` is a string or binary type. The engine may hold these as dictionary arrays."""
    return kind.id in _TEXT


def fits_parquet(kind: pa.DataType) -> bool:
    if is_text(kind) or types.is_integer(kind) or types.is_floating(kind):
        return True
    try:
        pq.write_table(pa.table([pa.nulls(1, _all_optional(kind))], ["x"]), pa.MockOutputStream())
    except (pa.ArrowException, OSError):
        return False
    return True


def _all_optional(kind: pa.DataType) -> pa.DataType:
    """Let a struct's fields be null, as they are in a null struct. A field of the type null stays as it is."""
    if isinstance(kind, pa.BaseExtensionType) and kind.storage_type.num_fields:
        return _all_optional(kind.storage_type)
    if not types.is_struct(kind):
        return kind
    return pa.struct(pa.field(f.name, _all_optional(f.type), f.nullable or not types.is_null(f.type)) for f in kind)


def nested_names(kind: pa.DataType) -> Iterator[str]:
    return (path[-1] for path in nested_paths(kind))


def nested_paths(kind: pa.DataType) -> Iterator[tuple[str, ...]]:
    """Yield each struct field, at any depth, as the names that lead to it."""
    if isinstance(kind, pa.BaseExtensionType):
        yield from nested_paths(kind.storage_type)
    elif types.is_map(kind):
        yield from (*nested_paths(kind.key_type), *nested_paths(kind.item_type))
    elif isinstance(kind, (*LISTS, pa.DictionaryType, pa.RunEndEncodedType)):
        yield from nested_paths(kind.value_type)
    elif types.is_struct(kind):
        for field in kind:
            yield from ((field.name, *path) for path in [(), *nested_paths(field.type)])


def convert(array: pa.Array, target: pa.DataType) -> pa.Array:
    """Cast `array`, or raise if a value would change. Arrow's `cast` lacks some conversions and gets others wrong."""
    source = array.type
    if source.equals(target, check_metadata=True):
        return array
    if isinstance(source, pa.BaseExtensionType):
        return convert(array.storage, target)
    if types.is_dictionary(source):
        if not len(array.dictionary):  # Under a null struct, an index may point outside the empty dictionary.
            return convert(pa.nulls(len(array), stored_type(source)), target)
        return convert(convert(array.dictionary, stored_type(source)).take(array.indices), target)
    if types.is_run_end_encoded(source):
        positions = np.arange(array.offset, array.offset + len(array))
        runs = np.searchsorted(array.run_ends.to_numpy(), positions, side="right")
        return convert(convert(array.values, stored_type(source)).take(runs), target)
    if isinstance(target, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(target, convert(array, target.storage_type))
    if types.is_dictionary(target):
        encoded = array.dictionary_encode()
        indices, values = encoded.indices.cast(target.index_type), convert(encoded.dictionary, target.value_type)
        return pa.DictionaryArray.from_arrays(indices, values, ordered=target.ordered)
    if types.is_run_end_encoded(target):
        ends = pa.array(np.arange(1, len(array) + 1), target.run_end_type)
        return pa.RunEndEncodedArray.from_arrays(ends, convert(array, target.value_type), target)
    if types.is_struct(target):
        children = [convert(array.field(index), field.type) for index, field in enumerate(target)]
        return pa.Array.from_buffers(target, len(array), [_validity(array)], children=children)
    if isinstance(target, LISTS):
        return _convert_list(array, target)
    if types.is_interval(source) or types.is_interval(target):
        return array.view(target)
    if array.offset and source in (pa.large_string(), pa.large_binary()):
        array = pa.concat_arrays([array])  # A slice keeps its parent's offsets, which may not fit 32 bits.
    return array.cast(target)


def list_parts(array: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Return the offsets, counted from 0, and the elements of the lists that are not null."""
    if types.is_map(array.type):
        entries = pa.list_(array.type.field(0))
        array = pa.Array.from_buffers(entries, len(array), array.buffers()[:2], -1, array.offset, [array.values])
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]), array.flatten()


def _convert_list(array: pa.Array, target: pa.DataType) -> pa.Array:
    offsets, values = list_parts(array)
    width = pa.int64() if isinstance(target, _LARGE_LISTS) else pa.int32()
    if types.is_fixed_size_list(target):
        values = _pad_null_lists(offsets, values, target.list_size)
        buffers = []
    elif isinstance(target, pa.ListViewType | pa.LargeListViewType):
        buffers = [pa.array(numbers, width).buffers()[1] for numbers in (offsets[:-1], np.diff(offsets))]
    else:
        buffers = [pa.array(offsets, width).buffers()[1]]
    values = convert(values, target.field(0).type)
    if types.is_map(target) and values.offset:  # Arrow finds a map's keys and items without its entries' offset.
        values = pa.StructArray.from_arrays(values.flatten(), fields=list(values.type))
    return pa.Array.from_buffers(target, len(array), [_validity(array), *buffers], children=[values])


def _pad_null_lists(offsets: np.ndarray, values: pa.Array, size: int) -> pa.Array:
    """Insert null elements for each null list, since a fixed-size list takes up its space even when null.

    Under a null struct, a list that allows no null comes from Parquet as an empty one.
    """
    indices = (offsets[:-1, None] + np.arange(size)).reshape(-1)
    return values.take(pa.array(indices, mask=np.repeat(np.diff(offsets) == 0, size)))


def _validity(array: pa.Array) -> pa.Buffer | None:
    return pc.invert(array.is_null()).buffers()[1] if array.null_count else None
