"""Finds a type that holds both a table's values and a later batch's."""

import pyarrow as pa

from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES, cast, cast_part, encoded, family, is_list

_UNITS = ("s", "ms", "us", "ns")


def holding(kind: pa.DataType, values: pa.Array) -> pa.DataType:
    """Return `kind` if it holds the values unchanged, and else a wider type that does. Raise ValueError if none."""
    if values.null_count == len(values):
        return kind
    if pa.types.is_struct(kind) and pa.types.is_struct(values.type) and kind != values.type:
        return _struct_holding(kind, values)
    if is_list(kind) and is_list(values.type):
        item = _part_holding(kind.value_field, values.flatten(), 0)
        return pa.large_list(item) if pa.types.is_large_list(kind) else pa.list_(item)
    try:
        return encoded(cast(values, arrays.value_type(kind)), kind).type
    except FAILURES:
        wide = wider(arrays.value_type(kind), values.type)
    return cast(values, wide).type


def wider(kind: pa.DataType, other: pa.DataType) -> pa.DataType:
    """Return the type to which a column of `kind` widens for values of `other`. Raise ValueError if there is none."""
    kinds = (kind, other)
    if pa.types.is_null(kind):
        return other
    if family(kind) != family(other):
        raise ValueError("another kind of value")
    if all(map(pa.types.is_integer, kinds)):
        signed = any(map(pa.types.is_signed_integer, kinds))
        bits = max(each.bit_width * (2 if signed and pa.types.is_unsigned_integer(each) else 1) for each in kinds)
        return pa.type_for_alias(f"{'' if signed else 'u'}int{bits}") if bits <= 64 else decimal(20, 0)
    if all(pa.types.is_integer(each) or pa.types.is_floating(each) for each in kinds):
        return pa.float64()
    if all(pa.types.is_integer(each) or pa.types.is_decimal(each) for each in kinds):
        scale = max(getattr(each, "scale", 0) for each in kinds)
        return decimal(max(map(whole_digits, kinds)) + scale, scale)
    units = [each.unit for each in kinds if hasattr(each, "unit")]
    if units and (unit := max(units, key=_UNITS.index)):
        if pa.types.is_time(kind):
            return pa.time32(unit) if unit in _UNITS[:2] else pa.time64(unit)
        return pa.duration(unit) if pa.types.is_duration(kind) else pa.timestamp(unit, getattr(kind, "tz", None))
    if arrays.is_binary(kind):
        return pa.large_binary()
    raise ValueError("no wider type")


def decimal(precision: int, scale: int) -> pa.DataType:
    return (pa.decimal128 if precision <= 38 else pa.decimal256)(min(precision, 76), scale)


def whole_digits(kind: pa.DataType) -> int:
    """Return how many digits an integer or decimal type has before the point."""
    if pa.types.is_decimal(kind):
        return int(kind.precision - kind.scale)
    return len(str(2 ** (kind.bit_width - pa.types.is_signed_integer(kind))))


def _struct_holding(kind: pa.DataType, values: pa.Array) -> pa.DataType:
    have = dict(zip(values.type.names, values.flatten(), strict=True))
    known = [_part_holding(field, have.get(field.name, pa.nulls(len(values))), values.null_count) for field in kind]
    return pa.struct([*known, *(field.with_nullable(True) for field in values.type if field.name not in kind.names)])


def _part_holding(field: pa.Field, values: pa.Array, null_parents: int) -> pa.Field:
    """Widen a struct's member or a list's item."""
    field, values = field.with_nullable(field.nullable or values.null_count > null_parents), arrays.decoded(values)
    if field.type == pa.string() and values.null_count < len(values) and not arrays.is_string(values.type):
        # JSON gives this type to the items of `[]` and to a member that is always null. Only the stored rows can show
        # whether there is text after all, and then `widen` refuses them.
        return field.with_type(values.type)
    field = field.with_type(holding(field.type, values))
    if arrays.is_string(field.type):
        cast_part(values, field, null_parents)
    return field
