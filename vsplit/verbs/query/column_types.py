"""The Arrow type in which DuckDB is given each column.

It comes from the stored type, which is all that a reader without the key knows. So it is the same on every route.
"""

import pyarrow as pa
from pyarrow import types

from vsplit.format.stored_types import LISTS, stored_type

_MOST_DIGITS = 38  # of a DECIMAL in DuckDB


def sql_schema(schema: pa.Schema) -> pa.Schema:
    """`schema` has either the source's types or the stored ones."""
    return pa.schema((field.name, _sql_type(field.type)) for field in schema)


def _sql_type(kind: pa.DataType) -> pa.DataType:
    if types.is_interval(kind):
        return kind
    if types.is_struct(kind):
        return pa.struct(list(sql_schema(kind)))
    if types.is_map(kind):
        return pa.map_(_sql_type(kind.key_type), _sql_type(kind.item_type))
    if isinstance(kind, LISTS):
        return pa.large_list(_sql_type(kind.value_type))
    if (stored := stored_type(kind)) != kind:
        return _sql_type(stored)
    if types.is_decimal(kind):  # text, unlike a double, keeps every digit
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= _MOST_DIGITS else pa.string()
    return pa.float32() if types.is_float16(kind) else kind


def may_be_interval(stored: pa.DataType) -> bool:
    """An interval is stored as plain bytes, and only the manifest says that it is one."""
    inner = (stored.field(index).type for index in range(stored.num_fields))
    return bool(stored == stored_type(pa.month_day_nano_interval())) or any(map(may_be_interval, inner))


def duckdb_reads(stored: pa.DataType) -> bool:
    """Whether DuckDB's own Parquet reader finds the same values as Arrow's does."""
    return not (
        stored.num_fields or types.is_duration(stored) or types.is_decimal256(stored) or may_be_interval(stored)
    )
