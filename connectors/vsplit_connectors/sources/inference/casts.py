"""Casts arrays from one type to another, and fails if a value would change."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.spelling import Standard, default_spelling

FAILURES = (ValueError, pa.ArrowNotImplementedError, pa.ArrowTypeError)


def cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Cast without loss. Arrow's "safe" cast would round floats, truncate timestamps and drop a struct's fields."""
    have = array.type
    if have == kind or (arrays.is_string(have) and arrays.is_string(kind)):
        return arrays.as_string(array) if kind == pa.string() else array.cast(kind)
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if arrays.is_string(kind) and not arrays.is_binary(have):
        return Standard().format(array).cast(kind)
    if family(have) != family(kind) and not (arrays.is_string(kind) and arrays.is_binary(have)):
        raise ValueError("another kind of value")
    if pa.types.is_struct(have) and pa.types.is_struct(kind):
        return _cast_struct(array, kind)
    if is_list(have) and is_list(kind):
        return _cast_list(array, kind)
    if arrays.is_number(have) and (pa.types.is_decimal(have) or pa.types.is_decimal(kind)):
        digits = default_spelling(have)
        result = digits.parse(digits.format(array), kind)
        same = digits.format(result).equals(digits.format(array))
    else:
        result = array.cast(kind)
        back = result.cast(have)
        same = back.equals(array) or Standard().format(back).equals(Standard().format(array))  # NaN != NaN
    if not same:
        raise ValueError("changed")
    return result


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind))


def _cast_struct(array: pa.Array, kind: pa.DataType) -> pa.Array:
    have = dict(zip(array.type.names, array.flatten(), strict=True))
    if len(have) < array.type.num_fields:
        raise ValueError("fields share a name")
    members = [cast_part(have.pop(field.name, pa.nulls(len(array))), field, array.null_count) for field in kind]
    if any(member.null_count < len(member) for member in have.values()):
        raise ValueError("a field would be lost")
    for position, field in enumerate(kind):
        if not field.nullable and array.null_count:  # Parquet refuses a null there, even under a null struct.
            rows = np.maximum(np.cumsum(arrays.to_numpy(array.is_valid(), np.int64)) - 1, 0)
            members[position] = members[position].drop_null().take(arrays.from_numpy(rows))
    return pa.StructArray.from_arrays(members, fields=list(kind), mask=array.is_null())


def _cast_list(array: pa.Array, kind: pa.DataType) -> pa.Array:
    lengths = arrays.to_numpy(pc.list_value_length(array), np.int64) * arrays.to_numpy(array.is_valid(), np.int64)
    large = pa.types.is_large_list(kind)
    offsets = arrays.from_numpy(np.append(0, np.cumsum(lengths))).cast(pa.int64() if large else pa.int32())
    items = cast_part(array.flatten(), kind.value_field, 0)
    return (pa.LargeListArray if large else pa.ListArray).from_arrays(offsets, items, kind, mask=array.is_null())


def cast_part(array: pa.Array, field: pa.Field, null_parents: int) -> pa.Array:
    """Cast a struct's member or a list's items. Unlike a whole column, they do not turn into text."""
    if array.null_count > null_parents and not field.nullable:
        raise ValueError("null")
    if array.type == field.type:
        return array
    values = arrays.decoded(array)
    if values.null_count < len(values) and arrays.is_string(field.type) and not arrays.is_string(values.type):
        raise ValueError("another kind of value")
    return encoded(cast(values, arrays.value_type(field.type)), field.type)


def encoded(values: pa.Array, kind: pa.DataType) -> pa.Array:
    if not pa.types.is_dictionary(kind):
        return values
    coded = values.dictionary_encode()
    try:
        return coded.cast(kind)
    except pa.ArrowInvalid:  # There are more categories than the index type can number.
        return coded.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))


def family(kind: pa.DataType) -> str:
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    families = {
        "number": arrays.is_number(kind),
        "instant": pa.types.is_timestamp(kind) and kind.tz,
        "date": pa.types.is_timestamp(kind) or pa.types.is_date(kind),
        "time": pa.types.is_time(kind),
        "duration": pa.types.is_duration(kind),
        "binary": arrays.is_binary(kind),
        "text": arrays.is_string(kind),
        "nested": pa.types.is_nested(kind),
    }
    return next((name for name, member in families.items() if member), str(kind))
