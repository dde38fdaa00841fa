"""Turns batches as a source has them into batches of the settled schema, or fails if a value would change."""

from collections.abc import Callable, Collection, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import (
    as_string,
    decoded,
    every,
    is_binary,
    is_number,
    is_string,
    nulled,
    strings,
    value_type,
)
from vsplit_connectors.sources.spelling import READ_AS, Spelling, Standard, default_spelling, spelling_of

_FAILURES = (ValueError, pa.ArrowNotImplementedError, pa.ArrowTypeError)


class Conformer:
    def __init__(self, schema: pa.Schema, declared: Collection[str], locate: Callable[[int], str]) -> None:
        """`locate` words the place of a row, given its number from 0, such as "a.csv, line 7"."""
        self._columns = [_Column(field, field.name in declared) for field in schema]
        self._locate = locate

    def __call__(self, batch: pa.RecordBatch, first_row: int) -> pa.RecordBatch:
        have = dict(zip(batch.schema.names, batch.columns, strict=True))
        arrays, fields = [], []
        for column in self._columns:
            field = column.field
            array = have[field.name] if field.name in have else pa.nulls(len(batch))
            try:
                array = column.convert(array)
            except _FAILURES:
                array = self._convert_or_explain(column, decoded(array), first_row)
            arrays.append(array)
            fields.append(field if array.type == field.type else field.with_type(array.type))
        return pa.RecordBatch.from_arrays(arrays, schema=pa.schema(fields))

    def _convert_or_explain(self, column: "_Column", array: pa.Array, first_row: int) -> pa.Array:
        def fails(start: int, stop: int) -> bool:
            try:
                column.convert(array[start:stop])
            except _FAILURES:
                return True
            return False

        start, stop = 0, len(array)
        if not fails(start, stop):  # the misfit was an unused entry of the dictionary
            return column.convert(array)
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if fails(start, middle) else (middle, stop)
        place = f"{self._locate(first_row + start)}, column {column.field.name!r}"
        raise SourceError(f"{place}: {column.explain(array[start:stop])}") from None


class _Column:
    def __init__(self, field: pa.Field, declared: bool) -> None:
        read_as = spelling_of(field, READ_AS)
        self.field, self._kind, self._declared = field, value_type(field.type), declared
        self._spelling: Spelling = read_as or spelling_of(field) or default_spelling(field.type)
        self._as_typed = read_as is not None and not declared and not isinstance(read_as, Standard)

    def convert(self, array: pa.Array) -> pa.Array:
        wanted = self.field.type
        if array.type == wanted:
            return self._refuse_nulls(array)
        if array.null_count == len(array):
            array = pa.nulls(len(array), wanted)
        elif pa.types.is_dictionary(array.type) and _may_stay_encoded(array.type, wanted):
            array = pa.DictionaryArray.from_arrays(array.indices, array.dictionary.cast(wanted), safe=False)
        elif pa.types.is_dictionary(array.type) and is_string(array.type) and not is_string(wanted):
            array = _encoded(self._parsed(array.dictionary).take(array.indices), wanted)
        else:
            array = decoded(array)
            parse = is_string(array.type) and not is_string(wanted)
            array = _encoded(self._parsed(array) if parse else _cast(array, self._kind), wanted)
        return self._refuse_nulls(array)

    def _refuse_nulls(self, array: pa.Array) -> pa.Array:
        if array.null_count and not self.field.nullable:
            raise ValueError("null")
        return array

    def explain(self, cell: pa.Array) -> str:
        kind = self.field.type
        if cell.null_count:
            return "the value is missing, but the table's column takes no nulls. Fill it in, or run without --append."
        if self._declared:
            return (
                f"the value is no {kind}. Correct it, list it in `null_values`, or change `types` "
                "(where a date takes its form, such as date:%d/%m/%Y) or `decimal`."
            )
        if self._as_typed and parse_values(cell.to_pylist(), self.field)[0].is_valid:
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
        texts = as_string(texts)
        if not is_binary(self._kind) and pc.min(pc.binary_length(texts)).as_py() == 0:
            texts = nulled(texts, [""])
        values = self._spelling.parse(texts, self._kind)
        if self._as_typed and not every(pc.equal(self._spelling.format(values), texts)):
            raise ValueError("spelled otherwise")
        return values


def parse_values(texts: Sequence[str], field: pa.Field) -> pa.Array:
    """Values of the field's type from what a user typed, in the column's spelling or the standard one; else null."""
    kind = value_type(field.type)
    spellings = [own] if (own := spelling_of(field)) and not is_string(kind) else []
    spellings.append(default_spelling(kind))

    def parsed(part: pa.Array) -> list[pa.Array]:
        # The standard spelling gets a turn only cell by cell, so that a text's meaning owes nothing to its neighbours.
        for spelling in spellings if len(part) == 1 else spellings[:1]:
            try:
                return [spelling.parse(part, kind)]
            except _FAILURES:
                continue
        half = len(part) // 2
        return [*parsed(part[:half]), *parsed(part[half:])] if half else [pa.nulls(len(part), kind)]

    return _encoded(pa.concat_arrays(parsed(strings(texts))), field.type)


def _encoded(values: pa.Array, kind: pa.DataType) -> pa.Array:
    return values.dictionary_encode().cast(kind) if pa.types.is_dictionary(kind) else values


def _may_stay_encoded(have: pa.DataType, wanted: pa.DataType) -> bool:
    plain = [(pa.string(), pa.large_string()), (pa.binary(), pa.large_binary())]
    return have.index_type == pa.int32() and any(have.value_type in kinds and wanted in kinds for kinds in plain)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrow's "safe" cast rounds floats, cuts the time off a timestamp and drops a struct's fields. This does not."""
    have = array.type
    if have == kind or (is_string(have) and is_string(kind)):
        return as_string(array) if kind == pa.string() else array.cast(kind)
    if is_string(kind) and not is_binary(have):
        return Standard().format(array).cast(kind)
    if _family(have) != _family(kind) and not (is_string(kind) and is_binary(have)):
        raise ValueError("another kind of value")
    if is_number(have) and (pa.types.is_decimal(have) or pa.types.is_decimal(kind)):
        digits = default_spelling(have)
        result = digits.parse(digits.format(array), kind)
        same = digits.format(result).equals(digits.format(array))
    else:
        result = array.cast(kind)
        back = result.cast(have)
        same = back.equals(array) or Standard().format(back).equals(Standard().format(array))  # NaN equals nothing
    if not same:
        raise ValueError("changed")
    return result


def _family(kind: pa.DataType) -> str:
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    families = {
        "number": is_number(kind),
        "instant": pa.types.is_timestamp(kind) and kind.tz,
        "date": pa.types.is_timestamp(kind) or pa.types.is_date(kind),
        "time": pa.types.is_time(kind),
        "duration": pa.types.is_duration(kind),
        "binary": is_binary(kind),
        "text": is_string(kind),
        "nested": pa.types.is_nested(kind),
    }
    return next((family for family, member in families.items() if member), str(kind))
