"""Converts a source's batches to the settled schema, and fails if a value would change."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES, cast, encoded
from vsplit_connectors.sources.spelling import READ_AS, Spelling, default_spelling, spelling_of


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
        """Raise an error that names the first row that does not convert."""
        start = first_failure(column.convert, array)
        if start is None:  # Only an unused dictionary entry failed to convert.
            return column.convert(array)
        where = f"{self._locate(first_row + start)}, column {column.field.name!r}"
        raise SourceError(f"{where}: {column.explain(array[start : start + 1])}") from None


class _Column:
    def __init__(self, field: pa.Field, declared: bool) -> None:
        read_as = spelling_of(field, READ_AS)
        self.field, self._kind, self._declared = field, arrays.value_type(field.type), declared
        self._spelling: Spelling = read_as or spelling_of(field) or default_spelling(field.type)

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
        return (
            f"the value does not fit the column's type, {kind}, unchanged. "
            "Correct it, or name a type that holds it in `types`, such as string."
        )

    def _parsed(self, texts: pa.Array) -> pa.Array:
        texts = arrays.as_string(texts)
        if not arrays.is_binary(self._kind) and pc.min(pc.binary_length(texts)).as_py() == 0:
            texts = arrays.nulled(texts, [""])
        if texts.null_count == len(texts):
            return pa.nulls(len(texts), self._kind)
        return self._spelling.parse(texts, self._kind)


def converted(array: pa.Array, field: pa.Field) -> pa.Array:
    """Convert one column as `Conformer` would, but raise ValueError or Arrow's error if a value does not fit."""
    return _Column(field, declared=False).convert(array)


def first_failure(attempt: Callable[[pa.Array], object], array: pa.Array) -> int | None:
    """Return the index of the first value on which `attempt` fails, by bisection, or None if it does not fail."""

    def fails(start: int, stop: int) -> bool:
        try:
            attempt(array[start:stop])
        except FAILURES:
            return True
        return False

    start, stop = 0, len(array)
    if not fails(start, stop):
        return None
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (start, middle) if fails(start, middle) else (middle, stop)
    return start


def numbered(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Yield each batch with the index of its first row."""
    done = 0
    for batch in batches:
        yield batch, done
        done += len(batch)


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
