"""Draws a seeded sample from a stream. The same rows give the same sample, however they are cut into batches."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.engine.digests import digests_of, unwrapped
from vsplit.format.stored_types import is_text
from vsplit.verbs.audit.guessing import SampledColumn
from vsplit_connectors.sources.spelling import Standard

MOST_ROWS = 100_000
_MOST_CELLS = 2_000_000
_LEAST_ROWS = 2_000
_TEXT_ROWS = 1_000
_TEXT_LENGTH = 200
_JSON_LENGTH = 10_000  # A nested value that is cut short cannot be taken apart.
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)$"


@dataclass(frozen=True)
class Sample:
    """Has many rows as digests and numbers for inference, and a few as text to recognise identifiers and copies."""

    rows: int
    measured: Mapping[str, Sequence[pa.ChunkedArray]]  # Each column has what `measures_of` returns.
    texts: Mapping[str, pa.ChunkedArray]  # All columns are in the same random order. Values with no text are null.
    _columns: dict[str, SampledColumn] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.rows

    def __contains__(self, name: str) -> bool:
        return name in self.measured

    def column(self, name: str) -> SampledColumn:
        if name not in self._columns:
            digests, numbers, present = self.measured[name]
            numeric = numbers.null_count < len(numbers) and numbers.is_valid().equals(present)
            self._columns[name] = SampledColumn.of(digests.to_numpy(), numbers.to_numpy() if numeric else None)
        return self._columns[name]

    def missing(self, name: str) -> int:
        return self.rows - (pc.sum(self.measured[name][2]).as_py() or 0)

    def values(self, name: str) -> list[str]:
        return [text for text in self.texts[name].to_pylist() if text] if name in self else []


class Sampler:
    """Samples one table. `all_columns` counts those of all tables, which share the limit on cells."""

    def __init__(self, columns: Sequence[str], all_columns: int) -> None:
        self._columns = list(columns)
        size = min(MOST_ROWS, max(_LEAST_ROWS, _MOST_CELLS // max(1, all_columns)))
        self._many = Reservoir(size, lambda arrays: [part for array in arrays for part in measures_of(array)])
        self._few = Reservoir(_TEXT_ROWS, lambda arrays: list(map(texts_of, arrays)))

    def add(self, rows: pa.RecordBatch) -> None:
        rows = rows.select(self._columns)
        self._many.add(rows)
        self._few.add(rows)

    def sample(self) -> Sample:
        names = list(enumerate(self._columns)) if len(self._many) else []
        measured = {name: [self._many.column(3 * index + part) for part in range(3)] for index, name in names}
        return Sample(len(self._many), measured, {name: self._few.column(index) for index, name in names})


def measures_of(array: pa.Array) -> list[pa.Array]:
    """Return each cell's digest, its number, and whether it has a value."""
    return [pa.array(digests_of(array)), _numbers(array), pc.is_valid(array)]


class Reservoir:
    """Keeps the rows that draw the lowest random tickets. `prepare` converts their columns before they are kept."""

    def __init__(self, size: int, prepare: Callable[[Sequence[pa.Array]], list[pa.Array]]) -> None:
        self._size, self._prepare = size, prepare
        self._random, self._bar = np.random.default_rng(0), 1.0
        self._held: list[pa.Table] = []
        self._settled = True

    def add(self, rows: pa.RecordBatch) -> None:
        tickets = self._random.random(len(rows))
        if len(chosen := np.flatnonzero(tickets < self._bar)):
            arrays = [*self._prepare([taken(array, chosen) for array in rows.columns]), pa.array(tickets[chosen])]
            self._held.append(pa.table(arrays, list(map(str, range(len(arrays))))))
            self._settled = False
        if sum(map(len, self._held)) > self._size * 3 // 2:
            self._settle()

    def __len__(self) -> int:
        return min(self._size, sum(map(len, self._held)))

    def column(self, index: int) -> pa.ChunkedArray:
        if not self._settled:
            self._settle()
        return self._held[0].column(index)

    def _settle(self) -> None:
        rows = pa.concat_tables(self._held)
        tickets = rows.column(rows.num_columns - 1).to_numpy()
        order = np.argsort(tickets)[: self._size]
        self._held, self._settled = [rows.take(order)], True
        if len(order) == self._size:
            self._bar = tickets[order[-1]]


def taken(array: pa.Array, rows: np.ndarray) -> pa.Array:
    try:
        return unwrapped(array.take(rows))
    except NotImplementedError:  # Arrow cannot take from view or run-end arrays, even nested ones.
        return unwrapped(array).take(rows)


def _numbers(array: pa.Array) -> pa.Array:
    """Convert to floats, with null for non-numbers. Text is parsed too, since a source may keep numbers as text."""
    kind = array.type
    if pa.types.is_temporal(kind):
        array = array.view(pa.type_for_alias(f"int{kind.bit_width}"))
    elif is_text(kind):
        array = pc.if_else(pc.match_substring_regex(array, _NUMBER), array, pa.scalar(None, kind))
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return pa.nulls(len(array), pa.float64())
    return array.cast(pa.float64(), safe=False)


def texts_of(array: pa.Array) -> pa.Array:
    """Convert to text. Durations and times of day become null, since they would look like serial numbers."""
    if not (pa.types.is_duration(array.type) or pa.types.is_time(array.type)):
        with suppress(pa.ArrowInvalid, NotImplementedError):  # Binary values may not be valid UTF-8.
            if pa.types.is_nested(array.type):
                return pc.utf8_slice_codeunits(Standard().format(array).cast(pa.large_string()), 0, _JSON_LENGTH)
            texts = array.cast(pa.large_string())
            long, short = (pc.utf8_slice_codeunits(texts, 0, length) for length in (_JSON_LENGTH, _TEXT_LENGTH))
            return pc.if_else(pc.match_substring_regex(short, r"^[{\[]"), long, short)
    return pa.nulls(len(array), pa.large_string())
