"""Nested fields that allow no null.

Under a null struct, Arrow lets such a field be null all the same, but its Parquet writer refuses that.
"""

import pyarrow as pa
from pyarrow import types

from vsplit.format.stored_types import LISTS, list_parts


def writable(array: pa.Array, *, required: bool = False) -> pa.Array:
    """Mark required fields as valid. Parquet stores nothing of a field whose parent is null, so no value changes."""
    kind = array.type
    unmask = required and array.null_count and not types.is_null(kind)
    if not unmask and not has_required(kind):
        return array
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, writable(array.storage, required=required))
    if types.is_dictionary(kind):
        values = array.dictionary if len(array.dictionary) else writable(pa.nulls(1, kind.value_type), required=True)
        return pa.DictionaryArray.from_arrays(array.indices.fill_null(0), values, ordered=kind.ordered)
    if types.is_struct(kind):
        fields = [writable(array.field(index), required=not field.nullable) for index, field in enumerate(kind)]
        validity = None if unmask or not array.null_count else array.is_valid().buffers()[1]
        return pa.Array.from_buffers(kind, len(array), [validity], children=fields)
    children = [writable(array.values, required=not kind.field(0).nullable)] if isinstance(kind, LISTS) else None
    validity, *others = array.buffers()[: kind.num_buffers if children else None]
    return pa.Array.from_buffers(kind, len(array), [None if unmask else validity, *others], -1, array.offset, children)


def has_required(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return has_required(kind.storage_type)
    return any(not field.nullable or has_required(field.type) for field in map(kind.field, range(kind.num_fields)))


def lacks_required(array: pa.Array) -> bool:
    """Return whether a required field is null where its parent is not. `array` has a stored type."""
    if not has_required(array.type):
        return False
    if types.is_struct(array.type):
        children, allowed = array.flatten(), array.null_count
    else:
        children, allowed = [list_parts(array)[1]], 0
    return any(
        (not array.type.field(index).nullable and child.null_count > allowed) or lacks_required(child)
        for index, child in enumerate(children)
    )
