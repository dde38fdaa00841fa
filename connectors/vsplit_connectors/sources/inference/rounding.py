"""Warns if a column that `types` declares a float has a number with more digits than the float holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES
from vsplit_connectors.sources.inference.conform import converted
from vsplit_connectors.sources.inference.declared import declared_names
from vsplit_connectors.sources.inference.number_facts import NumberFacts
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Say

# Each float holds any number that has this many characters and no exponent.
_SAFE_LENGTH = {pa.float32(): 7, pa.float64(): 15}


class Rounding:
    """Watches the rows on their way to conversion, so that the check needs no pass of its own."""

    def __init__(self, schema: pa.Schema, types: Mapping[str, str], surveys: Sequence[Survey], say: Say) -> None:
        declared, self._say = declared_names(types, schema.names), say
        floats = (field for field in schema if field.name in declared and field.type in _SAFE_LENGTH)
        self._doubtful = [field for field in floats if any(_may_round(survey, field) for survey in surveys)]

    def watched(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            self._see(batch)
            yield batch

    def search(self, batches: Iterator[pa.RecordBatch]) -> None:
        """Read only as many batches as it takes to settle every column."""
        while self._doubtful and (batch := next(batches, None)) is not None:
            self._see(batch)

    def _see(self, batch: pa.RecordBatch) -> None:
        for field in [field for field in self._doubtful if field.name in batch.schema.names]:
            if _rounds(batch[field.name], field):
                self._doubtful.remove(field)
                self._say(
                    f"{field.name!r}: some numbers are rounded, since `types` makes the column a float of about "
                    f"{_SAFE_LENGTH[field.type]} digits. `join` cannot give them back as typed, and two may become "
                    "equal. To keep every digit from now on, give the column the type string in `types`, "
                    "or decimal(P,S) in a new table."
                )


def _may_round(survey: Survey, field: pa.Field) -> bool:
    if field.name in survey.schema.names:  # A typed number is cast, and a cast refuses to round.
        return arrays.is_string(survey.schema.field(field.name).type)
    text = survey.texts.get(field.name)
    if not text or text.empty:
        return False
    return not (text.numbers and all(_holds(field.type, facts) for facts in text.numbers.values()))


def _holds(kind: pa.DataType, facts: NumberFacts) -> bool:
    is_short = facts.longest <= _SAFE_LENGTH[kind] and "" in facts.exponents
    return is_short or (kind == pa.float64() and facts.exact and facts.fits_float)


def _rounds(column: pa.Array, field: pa.Field) -> bool:
    """Return whether a text would be written back as another number."""
    if not arrays.is_string(column.type):
        return False
    texts = arrays.as_string(arrays.decoded(column))
    data = arrays.characters(texts)
    if b"e" not in data and b"E" not in data:
        lengths = arrays.to_numpy(pc.binary_length(texts), np.int32)
        texts = texts.filter(arrays.from_numpy(lengths > _SAFE_LENGTH[field.type]))
    try:
        written = converted(texts, field.with_nullable(True)).cast(pa.string())
    except FAILURES:  # The conversion that follows names the row.
        return False
    differs = pc.not_equal(texts, written)
    return arrays.some(differs) and arrays.some(
        pc.not_equal(_significant(texts.filter(differs)), _significant(written.filter(differs)))
    )


def _significant(numbers: pa.Array) -> pa.Array:
    """Return the digits of each number, without its exponent and its outer zeros."""
    return pc.utf8_trim(pc.replace_substring_regex(numbers, r"[eE].*|\D", ""), "0")
