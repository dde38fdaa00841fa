"""Turns rows that were read on the executors into a DataFrame, in types that Spark has."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyarrow import types
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from vsplit.engine.spark.blocks import for_shares, to_block, unpack
from vsplit.engine.spark.jobs import collect, explained, guarded
from vsplit.errors import UsageError
from vsplit.format.stored_types import LISTS, convert

_MOST_DIGITS = 38
_REPLACED = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.large_string(): pa.string(),
    pa.large_binary(): pa.binary(),
}


def frame_of(session: SparkSession, rows: RDD, schema: pa.Schema) -> DataFrame:
    """`rows` has Arrow batches in the stored types of `schema`."""
    own = pa.schema(map(_field_for_spark, schema))
    if any(_may_not_fit(kind) for kind in schema.types):  # Otherwise the error would come later, in Spark's words.
        collect(rows.mapPartitions(guarded(_converted, own)).mapPartitions(guarded(filter, lambda _: False)))
    with explained():
        blocks = rows.mapPartitions(guarded(map, lambda batch: (to_block(for_shares(batch, 1)),)))
        # Spark reads a dot in a name as a path, and ignores case, so the columns get their names last.
        plain = from_arrow_schema(pa.schema(field.with_name(f"c{index}") for index, field in enumerate(own)), True)
        frame = session.createDataFrame(blocks, "block binary", verifySchema=False)
        return frame.mapInArrow(guarded(_unpacked, own, plain.names), plain).toDF(*schema.names)


def _field_for_spark(field: pa.Field) -> pa.Field:
    return pa.field(field.name, _type_for_spark(field.type))


def _type_for_spark(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return _type_for_spark(kind.storage_type)
    if types.is_struct(kind):
        return pa.struct(map(_field_for_spark, kind))
    if types.is_map(kind):
        return pa.map_(_type_for_spark(kind.key_type), _type_for_spark(kind.item_type))
    if isinstance(kind, LISTS):
        return pa.list_(_field_for_spark(kind.value_field))
    if types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if types.is_duration(kind):
        return pa.duration("us")
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= _MOST_DIGITS else pa.string()
    if types.is_time(kind):
        return pa.string()
    return pa.binary() if types.is_fixed_size_binary(kind) else _REPLACED.get(kind, kind)


def _may_not_fit(kind: pa.DataType) -> bool:
    if types.is_timestamp(kind) or types.is_duration(kind):
        return bool(kind.unit != "us")
    return any(_may_not_fit(kind.field(index).type) for index in range(kind.num_fields))


def _converted(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.Array]]:
    def converted(array: pa.Array, field: pa.Field) -> pa.Array:
        try:
            return convert(array, field.type)
        except pa.ArrowInvalid:
            raise UsageError(
                f"column {field.name!r} has a value that Spark cannot hold, as its times count microseconds. Leave it "
                "out with `columns`, or use the local engine."
            ) from None

    return (list(map(converted, batch.columns, schema)) for batch in batches)


def _unpacked(schema: pa.Schema, names: list[str], batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    rows = (unpack(block.as_py()) for batch in batches for block in batch[0])
    return (pa.RecordBatch.from_arrays(arrays, names) for arrays in _converted(schema, rows))
