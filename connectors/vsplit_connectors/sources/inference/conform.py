"""Converts a source's batches to the settled schema, and fails if a value would change."""

from collections.abc import Callable, Collection, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES, cast, encoded
from vsplit_connectors.sources.spelling import READ_AS, Spelling, Standard, default_spelling, spelling_of


class Conformer:
    def __init__(self, schema: pa.Schema, declared: Collection[str], locate: Callable[[int], str]) -> None:
        """`locate` takes a row's index and describes it for an error message, such as "a.csv, line 7"."""
        self._columns = [_Column(field, field.name in declared) for field in schema]
        self._locate = locate

    def __call__(self, batch: pa.RecordBatch, first_row: int) -> pa.RecordBatch:
        have = dict(zip(batch.schema.names, batch.columns, strict=True))
        converted, fields = [], []
        for column in self._columns:
            field = column.field
            array = have[field.name] if field.name in have else pa.nulls(len(batch))
            try:
                array = column.convert(array)
            except FAILURES:
                array = self._convert_or_explain(column, arrays.decoded(array), first_row)
            converted.append(array)
            fields.append(field if array.type == field.type else field.with_type(array.type))
        return pa.RecordBatch.from_arrays(converted, schema=pa.schema(fields))

    def _convert_or_explain(self, column: "_Column", array: pa.Array, first_row: int) -> pa.Array:
        """Find the first row that does not convert, by bisection, and raise an error that names it."""

        def fails(start: int, stop: int) -> bool:
            try:
                column.convert(array[start:stop])
            except FAILURES:
                return True
            return False

        start, stop = 0, len(array)
        if not fails(start, stop):  # Only an unused dictionary entry failed to convert.
            return column.convert(array)
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if fails(start, middle) else (middle, stop)
        where = f"{self._locate(first_row + start)}, column {column.field.name!r}"
        raise SourceError(f"{where}: {column.explain(array[start:stop])}") from None


class _Column:
    def __init__(self, field: pa.Field, declared: bool) -> None:
        read_as = spelling_of(field, READ_AS)
        self.field, self._kind, self._declared = field, arrays.value_type(field.type), declared
        self._spelling: Spelling = read_as or spelling_of(field) or default_spelling(field.type)
        self._must_round_trip = read_as is not None and not declared and not isinstance(read_as, Standard)

    def convert(self, array: pa.Array) -> pa.Array:
        wanted = self.field.type
        if array.type == wanted:
            pass
        elif array.null_count == len(array):
            array = pa.nulls(len(array), wanted)
        elif pa.types.is_dictionary(array.type) and _may_stay_encoded(array.type, wanted):
            array = pa.DictionaryArray.from_arrays(array.indices, array.dictionary.cast(wanted), safe=False)
        elif pa.types.is_dictionary(array.type) and arrays.is_string(array.type) and not arrays.is_string(wanted):
            array = encoded(self._parsed(array.dictionary).take(array.indices), wanted)
        else:
            array = arrays.decoded(array)
            parse = arrays.is_string(array.type) and not arrays.is_string(wanted)
            array = encoded(self._parsed(array) if parse else cast(array, self._kind), wanted)
        if array.null_count and not self.field.nullable:
            raise ValueError("null")
        return array

    def explain(self, cell: pa.Array) -> str:
        kind = self.field.type
        if cell.null_count:
            return "the value is missing, but the table's column takes no nulls. Fill it in."
        if self._declared:
            return (
                f"the value is no {kind}. Correct it, list it in `null_values`, or change `types` "
                "(where a date takes its form, such as date:%d/%m/%Y) or `decimal`."
            )
        if self._must_round_trip and parse_values(cell.to_pylist(), self.field)[0].is_valid:
            return (
                f"the table's column is {kind}, and would not give this value back as it is typed here. "
                "If the spelling does not matter, name the column's type in `types`. "
                "If it does, rebuild the table with the type string."
            )
        return (
            f"the value does not fit the table's type, {kind}, unchanged. "
            "Correct it, or rebuild the table with a wider type in `types`."
        )

    def _parsed(self, texts: pa.Array) -> pa.Array:
        texts = arrays.as_string(texts)
        if not arrays.is_binary(self._kind) and pc.min(pc.binary_length(texts)).as_py() == 0:
            texts = arrays.nulled(texts, [""])
        values = self._spelling.parse(texts, self._kind)
        if self._must_round_trip and not arrays.every(pc.equal(self._spelling.format(values), texts)):
            raise ValueError("spelled otherwise")
        return values


def with_nulls(batch: pa.RecordBatch, markers: Sequence[str]) -> pa.RecordBatch:
    """Apply `null_values` to the text columns."""
    if not markers:
        return batch
    columns = [arrays.nulled(column, markers) if arrays.is_string(column.type) else column for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)


def parse_values(texts: Sequence[str], field: pa.Field) -> pa.Array:
    """Parse what a user typed, in the column's spelling or the default one. A text that fits neither becomes null."""
    kind = arrays.value_type(field.type)
    spellings = [own] if (own := spelling_of(field)) and not arrays.is_string(kind) else []
    spellings.append(default_spelling(kind))

    def parsed(part: pa.Array) -> list[pa.Array]:
        # The default spelling is tried only on single texts, so that other texts cannot change what one means.
        for spelling in spellings if len(part) == 1 else spellings[:1]:
            try:
                return [spelling.parse(part, kind)]
            except FAILURES:
                continue
        half = len(part) // 2
        return [*parsed(part[:half]), *parsed(part[half:])] if half else [pa.nulls(len(part), kind)]

    return encoded(pa.concat_arrays(parsed(arrays.strings(texts))), field.type)


def _may_stay_encoded(have: pa.DataType, wanted: pa.DataType) -> bool:
    plain = [(pa.string(), pa.large_string()), (pa.binary(), pa.large_binary())]
    return have.index_type == pa.int32() and any(have.value_type in kinds and wanted in kinds for kinds in plain)
