"""The source's types, which the manifest keeps so that readers get them back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from vsplit.errors import UsageError
from vsplit.format.index_types import CategoryCounter, widened
from vsplit.format.manifest import Contents
from vsplit.format.required_fields import lacks_required
from vsplit.format.sections import parsed
from vsplit.format.stored_types import convert, fits_parquet, is_text, stored_field
from vsplit_connectors.sources import Rows

MAX_DEPTH = 32
_MOST_CATEGORIES = 10_000  # A longer unordered dictionary only saves memory, so its values are not kept.


@dataclass
class TableSchema:
    source: pa.Schema
    categories: dict[str, pa.Array] = field(default_factory=dict)  # Each dictionary's values keep the source's order.

    def __post_init__(self) -> None:
        self.source = self.source.remove_metadata()
        for column in self.source:
            if column.type.num_fields and _depth(column.type) > MAX_DEPTH:
                raise UsageError(f"column {column.name!r} is nested over {MAX_DEPTH} levels deep. Flatten or drop it.")

    @cached_property
    def stored(self) -> pa.Schema:
        return pa.schema(map(stored_field, self.source))

    @classmethod
    def of(cls, contents: Contents) -> "TableSchema":
        categories = {name: pa.ipc.open_stream(data).read_next_batch()[0] for name, data in contents.categories.items()}
        return cls(parsed(contents.arrow_schema), categories)

    @property
    def names(self) -> list[str]:
        return list(self.source.names)

    def to_bytes(self) -> tuple[bytes, dict[str, bytes]]:
        source = self._counter().schema()
        return source.serialize().to_pybytes(), {name: _ipc(array) for name, array in self.categories.items()}

    def select(self, columns: Iterable[str]) -> "TableSchema":
        source = pa.schema(map(self.source.field, columns))
        return TableSchema(source, {name: array for name, array in self.categories.items() if name in source.names})

    def check_storable(self) -> None:
        for column in self.stored:
            if not fits_parquet(column.type):
                kind = self.source.field(column.name).type
                raise UsageError(f"Parquet cannot hold column {column.name!r} ({kind}). Cast it or drop it.")

    def to_stored(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Return this schema's columns of `batch` in their stored types. Text may stay dictionary-encoded."""
        arrays = []
        for column, array in zip(self.stored, batch.select(self.stored.names).columns, strict=True):
            if array.null_count and not column.nullable:
                raise UsageError(f"column {column.name!r} has missing values, and its type allows none. Fill them in.")
            try:
                arrays.append(_to_stored(array, column.type))
            except pa.ArrowInvalid:
                raise UsageError(f"column {column.name!r} has a value that Parquet cannot hold. Cast it.") from None
            if lacks_required(arrays[-1]):
                raise UsageError(f"column {column.name!r} lacks a value in a field that allows no null. Fill it in.")
        return pa.RecordBatch.from_arrays(arrays, self.stored.names)

    def note_categories(self, batch: pa.RecordBatch) -> None:
        for index, column in enumerate(self.source):
            if pa.types.is_dictionary(column.type) and pa.types.is_dictionary(batch[column.name].type):
                values = convert(batch[column.name].dictionary, self.stored.field(index).type).drop_null()
                self.add_categories(column.name, values)

    def add_categories(self, name: str, values: pa.Array) -> None:
        merged = pc.unique(pa.chunked_array([self.categories.get(name, values[:0]), values]))
        if self.source.field(name).type.ordered or len(merged) <= _MOST_CATEGORIES:
            self.categories[name] = merged

    def to_table(self, batches: Iterable[pa.RecordBatch]) -> pa.Table:
        """The reverse of `to_stored`, for batches with exactly this schema's columns."""
        counter, held = self._counter(), list(batches)
        for batch in held:
            counter.add_batch(batch)
        source = counter.schema()
        for index, batch in enumerate(held):
            arrays = [_to_source(a, column, self.categories) for column, a in zip(source, batch.columns, strict=True)]
            held[index] = pa.RecordBatch.from_arrays(arrays, schema=source)
        return pa.Table.from_batches(held, source)

    def to_rows(self, batches: Iterable[pa.RecordBatch]) -> Rows:
        """Convert as `to_table` does, but leave text dictionary-encoded, and give all categories wide indices.

        A batch's fields keep their metadata, which may give the batch a spelling of its own.
        """
        wide = [column.with_type(widened(column.type)) for column in self.source]

        def restore(column: pa.Field, array: pa.Array) -> pa.Array:
            if is_text(column.type) and array.type == pa.dictionary(pa.int32(), column.type):
                return array
            return _to_source(array, column, self.categories)

        def restored(batch: pa.RecordBatch) -> pa.RecordBatch:
            arrays = list(map(restore, wide, batch.columns))
            fields = (own.with_type(array.type) for own, array in zip(batch.schema, arrays, strict=True))
            return pa.RecordBatch.from_arrays(arrays, schema=pa.schema(fields))

        return Rows(self.source, map(restored, batches))

    def _counter(self) -> CategoryCounter:
        counter = CategoryCounter(self.source)
        for name, values in self.categories.items():
            counter.add(self.source.get_field_index(name), values)
        return counter


def without_categories(contents: Contents) -> Contents:
    """An unordered list of categories may hold a removed row's value. An ordered one is part of the type."""
    schema = parsed(contents.arrow_schema)
    return contents.but(
        categories={name: data for name, data in contents.categories.items() if schema.field(name).type.ordered}
    )


def _to_stored(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(array.type) and is_text(kind) and not array.dictionary.null_count:
        return pa.DictionaryArray.from_arrays(
            array.indices.cast(pa.int32()), convert(array.dictionary, kind), safe=False
        )
    return convert(array, kind)


def _to_source(array: pa.Array, column: pa.Field, categories: Mapping[str, pa.Array]) -> pa.Array:
    if column.name not in categories:
        return convert(array, column.type)
    plain = convert(array, categories[column.name].type)
    values = pc.unique(pa.chunked_array([categories[column.name], plain.drop_null()]))
    indices = pc.index_in(plain, values).cast(column.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, convert(values, column.type.value_type), ordered=column.type.ordered)


def _depth(kind: pa.DataType) -> int:
    depth, level = 0, [kind]
    while depth <= MAX_DEPTH and (level := [k.field(i).type for k in level for i in range(k.num_fields)]):
        depth += 1
    return depth


def _ipc(array: pa.Array) -> bytes:
    batch, sink = pa.record_batch([array], ["categories"]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue())
