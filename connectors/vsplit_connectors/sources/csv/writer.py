"""Writes CSV with UTF-8, commas, LF and minimal quoting. A null is an empty cell, and empty text is `""`."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime.arrays import bytes_per_row, characters, concatenated, string_scalar, strings
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.sources.base import Rows
from vsplit_connectors.sources.spelling import as_typed, spelling_of

_SLICE_BYTES = 8 << 20  # Text is several times larger than the values, and a string array holds at most 2 GiB.
_SLICE_ROWS = 1 << 16


def write_csv(rows: Rows, sink: BinaryIO, null_values: Sequence[str] = ()) -> None:
    """Write the rows. A value that reads like one of `null_values` is quoted, so that it is read back as a value.

    If a batch's own field has a spelling, that is used in place of the schema's.
    """
    fields = list(rows.schema)
    for field in fields:
        spelling_of(field)  # A spelling that this version lacks is refused before anything is written.

    def lines(batch: pa.RecordBatch) -> bytes:
        spelled = (own if spelling_of(own) else field for own, field in zip(batch.schema, fields, strict=True))
        pairs = zip(batch.columns, spelled, strict=True)
        return _lines([_cells(column, field, null_values) for column, field in pairs])

    if fields:
        # The header also quotes other common separators, so that a reader does not guess the wrong one.
        names = _quoted(strings(rows.schema.names), '",\r\n;\t|\ufeff')
        sink.write(f"{','.join(names.to_pylist())}\n".encode())
        for text in in_parallel(lines, (part for batch in rows.batches for part in _slices(batch))):
            sink.write(text)


def _slices(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    longest = sum(
        pc.max(pc.binary_length(column.dictionary)).as_py() or 0
        for column in batch.columns
        if pa.types.is_dictionary(column.type) and column.type.value_type in (pa.string(), pa.large_string())
    )
    step = max(1, min(_SLICE_ROWS, _SLICE_BYTES // (bytes_per_row(batch) + longest)))
    return (batch.slice(start, step) for start in range(0, len(batch), step))


def _cells(column: pa.Array, field: pa.Field, markers: Sequence[str]) -> pa.Array:
    if pa.types.is_dictionary(column.type) and len(column.dictionary) <= len(column):
        return _cells(column.dictionary, field, markers).take(column.indices)
    return _quoted(as_typed(column, field), '",\r\n', markers)


def _quoted(texts: pa.Array, special: str, markers: Sequence[str] = ()) -> pa.Array:
    data = characters(texts)
    present = [mark for mark in special if mark.encode() in data]
    markers = [marker for marker in markers if marker and marker.encode() in data]
    if not present and not markers and pc.min(pc.binary_length(texts)).as_py() != 0:
        return texts
    needed = pc.is_in(texts, value_set=strings(["", *markers]))
    for mark in present:
        needed = pc.or_(needed, pc.match_substring(texts, mark))
    return pc.if_else(needed, concatenated('"', pc.replace_substring(texts, '"', '""'), '"'), texts)


def _lines(cells: list[pa.Array]) -> bytes:
    missing = '""' if len(cells) == 1 else ""  # Readers would skip an empty line.
    rows = pc.binary_join_element_wise(*cells, string_scalar(","), null_handling="replace", null_replacement=missing)
    return characters(concatenated(rows, "\n"))
