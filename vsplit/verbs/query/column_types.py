"""Chooses the Arrow type in which DuckDB gets each column.

The choice depends only on the stored type, so a query sees the same types with the key and without it.
"""

import pyarrow as pa
from pyarrow import types

from vsplit.format.stored_types import LISTS, stored_type

_MOST_DIGITS = 38  # This is the precision of DuckDB's widest DECIMAL.


def sql_schema(schema: pa.Schema) -> pa.Schema:
    """Return the schema that DuckDB sees. `schema` may have the source's types or the stored ones."""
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
    if types.is_decimal(kind):  # A wider decimal becomes text, because a double would lose digits.
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= _MOST_DIGITS else pa.string()
    return pa.float32() if types.is_float16(kind) else kind


def may_be_interval(stored: pa.DataType) -> bool:
    """Tell whether a column could hold intervals. They are stored as bytes, so only the manifest can say for sure."""
    inner = (stored.field(index).type for index in range(stored.num_fields))
    return bool(stored == stored_type(pa.month_day_nano_interval())) or any(map(may_be_interval, inner))


def duckdb_reads(stored: pa.DataType) -> bool:
    """Tell whether DuckDB's Parquet reader returns the same values as Arrow's for this type."""
    return not (
        stored.num_fields or types.is_duration(stored) or types.is_decimal256(stored) or may_be_interval(stored)
    )
