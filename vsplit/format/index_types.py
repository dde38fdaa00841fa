"""Widens the index type of a dictionary column whose batches together have more categories than it can number."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from vsplit.format.stored_types import LISTS, convert, list_parts, stored_type

_Path = tuple[int, ...]


class CategoryCounter:
    """Counts the distinct values of each dictionary, at any depth, whose indices have under 32 bits."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self._fitting = {index for index, field in enumerate(schema) if widened(field.type) != field.type}
        self._overflowed: set[int] = set()
        self._seen: dict[_Path, pa.Array] = {}

    def add(self, column: int, array: pa.Array) -> None:
        """Count the values of `array`, which may have the column's own, widened or stored type."""
        if column not in self._fitting:
            return
        for path, kind, values in _dictionaries(array, self._schema.field(column).type, (column,)):
            values = convert(values, stored_type(kind)).drop_null()
            self._seen[path] = pc.unique(pa.chunked_array([self._seen.get(path, values[:0]), values]))
            if len(self._seen[path]) > 1 << (kind.index_type.bit_width - types.is_signed_integer(kind.index_type)):
                self._fitting.discard(column)
                self._overflowed.add(column)

    def add_batch(self, batch: pa.RecordBatch) -> None:
        for column in list(self._fitting):
            self.add(column, batch.column(column))

    def schema(self) -> pa.Schema:
        """Return the schema with wider indices in the columns that need them."""
        return pa.schema(_widened(f) if index in self._overflowed else f for index, f in enumerate(self._schema))


def widened(kind: pa.DataType) -> pa.DataType:
    """Give every dictionary in `kind` indices of at least 32 bits."""
    if types.is_dictionary(kind) and kind.index_type.bit_width < 32:
        return pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
    if types.is_struct(kind):
        return pa.struct(map(_widened, kind))
    if types.is_map(kind):
        return pa.map_(_widened(kind.key_field), _widened(kind.item_field), kind.keys_sorted)
    if types.is_fixed_size_list(kind):
        return pa.list_(_widened(kind.value_field), kind.list_size)
    makers = {
        pa.ListType: pa.list_,
        pa.LargeListType: pa.large_list,
        pa.ListViewType: pa.list_view,
        pa.LargeListViewType: pa.large_list_view,
    }
    return makers[type(kind)](_widened(kind.value_field)) if type(kind) in makers else kind


def _widened(field: pa.Field) -> pa.Field:
    return field.with_type(widened(field.type))


def _dictionaries(array: pa.Array, kind: pa.DataType, path: _Path) -> Iterator[tuple[_Path, pa.DataType, pa.Array]]:
    if widened(kind) == kind:
        return
    if types.is_dictionary(kind):
        yield path, kind, array.dictionary if types.is_dictionary(array.type) else array
    elif isinstance(kind, LISTS):
        yield from _dictionaries(list_parts(array)[1], kind.field(0).type, path)
    else:
        for index, field in enumerate(kind):
            yield from _dictionaries(array.field(index), field.type, (*path, index))
