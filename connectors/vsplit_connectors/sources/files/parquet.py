"""Reads Parquet files."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_string, leaf_count, to_numpy
from vsplit_connectors.runtime.page_headers import dictionary_of
from vsplit_connectors.runtime.parquet import column_chunks, read_leaves
from vsplit_connectors.runtime.threads import parser_threads
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import distinct_names
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece
from vsplit_connectors.sources.inference.declared import declared_types
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Say
from vsplit_connectors.sources.pandas_index import pandas_index
from vsplit_connectors.warnings import warn

_PIECE_BYTES = 256 << 20
_MAX_ROWS = 1 << 18
_COLUMN_BYTES = 1 << 15  # Each column of a batch has a fixed cost, so many columns get larger batches.
_LONG_CELL = 64
_SKEW = 16
_LONG_ROW = 1024  # Shorter rows seldom fill more than the usual page of 1 MB.
_BEYOND_MEMORY = 100_000_000  # The documented ceiling leaves room for a page that passes --memory by this much.
_USUAL_DICTIONARY = 2 << 20
_TEXT_OR_BYTES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())

_Chunks = dict[int, pq.ColumnChunkMetaData]  # The keys are leaves.


@dataclass(frozen=True)
class ParquetPiece(Piece):
    groups: range
    first_row: int

    def _survey(self, memory: int, keep: Callable[[pa.RecordBatch], None]) -> Survey:
        with _opened(self.file) as (raw, metadata):
            schema = _reader(raw, metadata, self._int96_unit(raw, metadata)).schema_arrow
            fields = pandas_index(schema, metadata.num_rows).fields(schema)
            rows = sum(metadata.row_group(group).num_rows for group in self.groups)
        return Survey(pa.schema([f.with_name(name) for f, name in zip(fields, self.names, strict=True)]), rows=rows)

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        with _opened(self.file) as (raw, metadata):
            unit = self._int96_unit(raw, metadata)
            schema = _reader(raw, metadata, unit).schema_arrow
            index = pandas_index(schema, metadata.num_rows)
            groups = [metadata.row_group(group) for group in self.groups]
            if any(_may_have_huge_page(group, memory) for group in groups):
                warn(
                    "memory",
                    f"{self.file.label} has long cells in large row groups. A page of those is read whole, and may "
                    "take more than --memory. Allow more memory, or export the file with smaller row groups.",
                )
            repetitive = partial(_repetitive, raw, metadata, schema)
            usual = cache(lambda: _reader(raw, metadata, unit, list(repetitive(self.groups)), memory))
            done = self.first_row
            for number, group in zip(self.groups, groups, strict=True):
                expected, most = done + group.num_rows, max(memory // 16, _USUAL_DICTIONARY)
                if _has_long_cells(group) and group.total_byte_size > most:
                    encoded, hidden = _encodings(raw, repetitive(range(number, number + 1)), most)
                    reader = _reader(raw, metadata, unit, encoded, memory)
                else:
                    reader, hidden = usual(), 0
                for batch in reader.iter_batches(_batch_rows(group, hidden, memory), row_groups=[number]):
                    for column in batch.columns:
                        if is_string(column.type):
                            column.validate(full=True)  # The Parquet reader does not check that text is UTF-8.
                    yield pa.RecordBatch.from_arrays(index.arrays(batch, done), self.names)
                    done += len(batch)
                if done != expected:
                    raise pa.ArrowInvalid("rows are missing")

    def _locate(self, row: int) -> str:
        return f"row {self.first_row + row + 1}"

    def _int96_unit(self, raw: pa.NativeFile, metadata: pq.FileMetaData) -> str:
        """Choose the unit for INT96 timestamps. Arrow's nanoseconds silently overflow outside 1677 to 2262."""
        leaves = [metadata.schema.column(position) for position in range(metadata.num_columns)]
        int96 = [position for position, leaf in enumerate(leaves) if leaf.physical_type == "INT96"]
        wraps, fine = False, set()
        for group in self.groups if int96 else ():
            tables = (read_leaves(_reader(raw, metadata, unit), group, int96) for unit in ("us", "ns"))
            for position, micro, nano in zip(int96, *map(_ticks, tables), strict=True):
                wraps = wraps or bool((np.abs(micro) >= (2**63 - 1) // 1000).any())
                if (micro * 1000 != nano).any():  # Both sides overflow in the same way, so the test still holds.
                    fine.add(leaves[position].path)
        if wraps and fine:
            named = {name: text for name, text in self.options.types.items() if name in fine}
            if undeclared := sorted(fine - set(declared_types(named, self.names))):
                raise SourceError(
                    f"{self.file.label}, column {undeclared[0]!r}: no type holds both these nanoseconds and the file's "
                    "dates outside 1677 to 2262. To keep microseconds, give the column the type timestamp in `types`."
                )
        return "us" if wraps else "ns"


def parquet_pieces(file: SourceFile, options: SourceOptions, say: Say) -> list[Piece]:
    with _opened(file) as (raw, metadata):
        schema = _reader(raw, metadata, "ns").schema_arrow
        names = distinct_names([field.name for field in pandas_index(schema, metadata.num_rows).fields(schema)], say)
        groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
        # Some old writers left the total at zero, so only a total that is too large shows damage.
        if sum(group.num_rows for group in groups) < metadata.num_rows or any(group.num_rows < 0 for group in groups):
            raise pa.ArrowInvalid("rows are missing")
    pieces: list[Piece] = []
    start, first_row, size, rows = 0, 0, 0, 0
    for number, group in enumerate(groups):
        if size >= _PIECE_BYTES:
            pieces.append(ParquetPiece(file, options, names, range(start, number), first_row))
            start, first_row, size = number, rows, 0
        size, rows = size + group.total_byte_size, rows + group.num_rows
    return [*pieces, ParquetPiece(file, options, names, range(start, len(groups)), first_row)]


@contextmanager
def _opened(file: SourceFile) -> Iterator[tuple[pa.NativeFile, pq.FileMetaData]]:
    with file.open() as raw:
        try:
            yield raw, pq.ParquetFile(raw).metadata
        except MemoryError:
            raise
        except (OSError, ValueError, pa.ArrowException) as error:
            cause = "damaged, cut short or not Parquet. Copy or export it again, or set `format`"
            if "crypt" in str(error):
                cause = "encrypted. Decrypt it first"
            elif isinstance(error, pa.ArrowNotImplementedError) or "deep" in str(error):
                cause = "nested too deeply, or uses a part of Parquet that pyarrow cannot read. Export it another way"
            raise SourceError(f"{file.label} is {cause}.") from None


def _reader(
    raw: pa.NativeFile, metadata: pq.FileMetaData, unit: str, encoded: list[int] | None = None, memory: int = 1 << 30
) -> pq.ParquetFile:
    return pq.ParquetFile(
        raw,
        metadata=metadata,
        read_dictionary=encoded,
        coerce_int96_timestamp_unit=unit,
        page_checksum_verification=True,
        pre_buffer=False,  # Pre-buffering would hold a whole row group in memory, however large it is.
        buffer_size=max(min(4 << 20, memory // (8 * max(metadata.num_columns, 1))), 4096),
    )


def _batch_rows(group: pq.RowGroupMetaData, hidden: int, memory: int) -> int:
    """Return how many rows to read at once. Each may have `hidden` bytes, though the footer tells of fewer."""
    mean = group.total_byte_size // max(group.num_rows, 1)
    size = max(min(memory // (8 * parser_threads()), 256 << 20), min(memory // 4, _COLUMN_BYTES * group.num_columns))
    if _has_long_cells(group) and group.total_byte_size > memory:
        size //= _SKEW  # The footer does not tell whether a few neighbouring rows have all these bytes.
    return max(1, min(_MAX_ROWS, max(size, 1 << 16) // (max(mean, hidden) + 8 * group.num_columns)))


def _has_long_cells(group: pq.RowGroupMetaData) -> bool:
    return bool(group.total_byte_size > _LONG_CELL * group.num_columns * max(group.num_rows, 1))


def _may_have_huge_page(group: pq.RowGroupMetaData, memory: int) -> bool:
    """The footer gives no page's size, but one page can hold most of a row group. A source has half of --memory."""
    is_long = _has_long_cells(group) and group.total_byte_size > group.num_rows * _LONG_ROW
    return bool(is_long and group.total_byte_size > 2 * memory + _BEYOND_MEMORY)


def _repetitive(raw: pa.NativeFile, metadata: pq.FileMetaData, schema: pa.Schema, groups: range) -> _Chunks:
    """Return the leaves of text columns that are mostly dictionary-encoded in the largest of the row groups."""
    largest = max(groups, key=lambda group: metadata.row_group(group).num_rows, default=None)
    if largest is None or not metadata.row_group(largest).num_rows:
        return {}
    starts = itertools.accumulate(map(leaf_count, schema.types), initial=0)
    leaves = [leaf for kind, leaf in zip(schema.types, starts, strict=False) if kind in _TEXT_OR_BYTES]
    chunks = column_chunks(raw, metadata, largest, leaves)
    return {leaf: chunk for leaf, chunk in zip(leaves, chunks, strict=True) if _is_mostly_coded(chunk)}


def _encodings(raw: pa.NativeFile, repetitive: _Chunks, most: int) -> tuple[list[int], int]:
    """Return the leaves to read with their dictionaries, and the bytes that a row takes in the others.

    Arrow gives every batch a copy of the whole dictionary, so one of over `most` bytes is decoded instead.
    """
    encoded, hidden = [], 0
    for leaf, chunk in repetitive.items():
        size, entries = dictionary_of(raw, chunk) if chunk.total_uncompressed_size > most else (0, 0)
        if size > most:
            hidden += size // max(entries, 1)
        else:
            encoded.append(leaf)
    return encoded, hidden


def _is_mostly_coded(chunk: pq.ColumnChunkMetaData) -> bool:
    entries = chunk.data_page_offset - chunk.dictionary_page_offset if chunk.has_dictionary_page else 0
    is_small = chunk.total_uncompressed_size < 4 * chunk.num_values  # A plain value takes over four bytes.
    return bool(entries and (is_small or 2 * entries > chunk.total_compressed_size))


def _ticks(table: pa.Table) -> Iterator[np.ndarray]:
    def leaves(array: pa.Array) -> Iterator[pa.Array]:
        if pa.types.is_struct(array.type):
            for child in array.flatten():
                yield from leaves(child)
        else:
            yield from leaves(array.values) if pa.types.is_nested(array.type) else [array]

    for column in table.columns:
        for leaf in leaves(column.combine_chunks()):
            yield to_numpy(leaf.drop_null(), np.int64)
