"""Turns a source's batches into rows of the table: under its names, in its stored types, and with all its columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.engine.arrays import bounded
from vsplit.engine.histograms import Histograms
from vsplit.engine.masks import Flags, without
from vsplit.engine.sorter import ROW_OVERHEAD
from vsplit.errors import UsageError
from vsplit.format import cells
from vsplit.format.schema import TableSchema
from vsplit.format.stored_types import convert, stored_type
from vsplit_connectors.sources.inference.conform import converted
from vsplit_connectors.sources.spelling import Standard

_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0", "")
_FEW_ROWS = 4096


@dataclass
class Counts:
    """What has been read so far."""

    rows: int = 0  # Flagged rows are included.
    flagged: int = 0
    fingerprint: int = 0
    filled: set[str] = field(default_factory=set)  # These columns have had a value.
    histograms: Histograms = field(default_factory=Histograms)

    def add(self, other: "Counts") -> None:
        self.rows += other.rows
        self.flagged += other.flagged
        self.fingerprint += other.fingerprint
        self.filled |= other.filled
        self.histograms += other.histograms


def row_label(index: int) -> str:
    return f"row {index + 1:,}"


@dataclass
class Intake:
    schema: TableSchema  # It has all the table's columns, in the types and spellings of this batch.
    names: Mapping[str, str]  # It maps each column that the source has to the source's name for it.
    flag: str | None = None  # It is the source's name for the `delete_flag`.
    fingerprinted: bool = False
    watched: Sequence[str] = ()  # These columns get a histogram.
    counts: Counts = field(default_factory=Counts)
    locate: Callable[[int], str] = row_label  # It tells an error's reader where the row with that index is.

    def rows(self, batches: Iterable[pa.RecordBatch], size: int) -> Iterator[tuple[pa.RecordBatch, Flags]]:
        """Yield pieces of about `size` bytes, and which of their rows are flagged for deletion."""
        for batch in _lengthened(batches, size):
            rows = pa.RecordBatch.from_arrays([self._column(batch, f) for f in self.schema.source], self.schema.names)
            flags = self._flags(batch[self.flag]) if self.flag else np.zeros(len(batch), np.bool_)
            self._note_categories(rows, flags)
            step = max(1, len(rows) * size // max(1, rows.get_total_buffer_size() + ROW_OVERHEAD * len(rows)))
            for start in range(0, len(rows), step):  # A caller's table may be one huge batch.
                for piece in bounded(self.schema.to_stored(rows.slice(start, step)), 2 * size):
                    own, flags = flags[: len(piece)], flags[len(piece) :]
                    self._count(piece, own)
                    yield piece, own

    def kept(self, batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.RecordBatch]:
        """Yield the rows that are not flagged."""
        return (without(rows, flags) for rows, flags in self.rows(batches, size))

    def _column(self, batch: pa.RecordBatch, column: pa.Field) -> pa.Array:
        if column.name not in self.names:
            return pa.nulls(len(batch), stored_type(column.type))
        return batch[self.names[column.name]]

    def _note_categories(self, rows: pa.RecordBatch, flags: Flags) -> None:
        if flags.any():  # The categories go into the manifest, which must not keep a deleted person's value.
            listed = [f.name for f in self.schema.source if pa.types.is_dictionary(f.type) and not f.type.ordered]
            arrays = [pa.nulls(len(rows)) if name in listed else rows[name] for name in self.schema.names]
            rows = pa.RecordBatch.from_arrays(arrays, self.schema.names)
        self.schema.note_categories(rows)

    def _flags(self, values: pa.Array) -> Flags:
        values = convert(values, stored_type(values.type))
        if not pa.types.is_boolean(values.type):
            words = pc.utf8_lower(pc.utf8_trim_whitespace(Standard().format(values))).fill_null("")
            if (row := pc.index(pc.is_in(words, pa.array(_TRUE + _FALSE)), False).as_py()) >= 0:
                raise UsageError(
                    f"{self.locate(self.counts.rows + row)}: the `delete_flag` column {self.flag!r} is neither true "
                    "nor false. It takes true, t, yes, y or 1; and false, f, no, n, 0 or nothing."
                )
            values = pc.is_in(words, pa.array(_TRUE))
        flags: Flags = values.fill_null(False).to_numpy(zero_copy_only=False)
        return flags

    def _count(self, rows: pa.RecordBatch, flags: Flags) -> None:
        counts, kept = self.counts, without(rows, flags)
        counts.rows += len(rows)
        counts.flagged += len(rows) - len(kept)
        counts.filled.update(n for n, a in zip(self.schema.names, kept.columns, strict=True) if a.null_count < len(a))
        counts.histograms.count(kept, self.watched)
        if self.fingerprinted:
            counts.fingerprint += cells.fingerprint(kept) - cells.fingerprint(without(rows, ~flags))


def _lengthened(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.RecordBatch]:
    """Join short batches, up to `size` bytes. Each column of each batch has a fixed cost."""
    held: list[pa.RecordBatch] = []
    rows = used = 0
    for batch in batches:
        own = batch.get_total_buffer_size()
        if held and (len(batch) >= _FEW_ROWS or used + own > size or batch.schema != held[0].schema):
            yield from _joined(held)
            held, rows, used = [], 0, 0
        held.append(batch)
        rows, used = rows + len(batch), used + own
        if rows >= _FEW_ROWS or used >= size:
            yield from _joined(held)
            held, rows, used = [], 0, 0
    yield from _joined(held)


def _joined(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    try:
        return [pa.concat_batches(batches)] if len(batches) > 1 else batches
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Arrow cannot merge all dictionaries.
        return batches


class Reread(Intake):
    """Reads a batch again in the types that it was stored in, though `types` may have made a column text since."""

    def _column(self, batch: pa.RecordBatch, column: pa.Field) -> pa.Array:
        values = super()._column(batch, column)
        if stored_type(values.type) == column.type:
            return values
        try:
            return converted(values, column)
        except (ValueError, NotImplementedError, TypeError):
            self.counts.fingerprint += 1  # These are other rows, so any other fingerprint will do.
            return pa.nulls(len(batch), column.type)
