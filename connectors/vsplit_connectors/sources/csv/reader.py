"""Reads CSV, TSV and other delimited text."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import some, strings
from vsplit_connectors.runtime.threads import in_parallel, parser_threads
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import check_width
from vsplit_connectors.sources.csv.dialect import find_dialect, given_delimiter
from vsplit_connectors.sources.csv.records import BadRecord, Block, Dialect, blocks, first_records, records
from vsplit_connectors.sources.files.header import EMPTY_ROWS, SAMPLE_ROWS, Cells, find_header, is_blank
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece, TextPiece
from vsplit_connectors.sources.files.text import LONGEST_RECORD, line_ends, utf8_chunks
from vsplit_connectors.sources.notes import Say, ignore

_HEAD = 1 << 20
_BLOCK = 8 << 20
_BLOCK_PER_COLUMN = 8 << 10  # Each column of a batch has a fixed cost, so wide tables get larger blocks.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SEP_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)


@dataclass(frozen=True)
class DelimitedPiece(TextPiece):
    dialect: Dialect
    start: int  # the number of empty cells before the first column
    width: int  # the number of cells in a typical row, including empty ones at either edge
    offset: int  # the byte offset of the first data row, after decoding to UTF-8
    line: int

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        varied: set[int] = set()
        with _explained(self.file):
            yield from in_parallel(lambda block: self._parsed(block, varied, say), self._blocks(memory, say))

    def _locate(self, row: int) -> str:
        for block in self._blocks(_BLOCK, ignore):
            count = len(self._parsed(block, set(), ignore))
            if row < count:
                return f"line {next(itertools.islice(self._rows(block, ignore), row, None))[0]}"
            row -= count
        return "near its end"

    def _blocks(self, memory: int, say: Say) -> Iterator[Block]:
        def after_header() -> Iterator[bytes]:
            skip = self.offset
            for chunk in utf8_chunks(self.file, self.options.encoding, say):
                yield chunk[skip:]
                skip = max(skip - len(chunk), 0)

        # Each thread of each stage holds a block and a batch.
        size = min(max(_BLOCK, _BLOCK_PER_COLUMN * self.width), memory // (16 * parser_threads()))
        return blocks(after_header(), self.dialect, size, self.line)

    def _parsed(self, block: Block, varied: set[int], say: Say) -> pa.RecordBatch:
        columns = self._by_arrow(block, varied)
        if columns is None:
            rows = [cells for _, cells in self._rows(block, say)]
            columns = [strings([cells[position] for cells in rows]) for position in range(len(self.names))]
        batch = pa.RecordBatch.from_arrays(columns, self.names)
        if all(column.null_count for column in columns):
            filled = pc.is_valid(columns[0])
            for column in columns[1:]:
                filled = pc.or_(filled, pc.is_valid(column))
            if some(pc.invert(filled)):
                say(EMPTY_ROWS)
                return batch.filter(filled)
        return batch

    def _by_arrow(self, block: Block, varied: set[int]) -> list[pa.Array] | None:
        """Return None if the block needs the Python parser. `varied` collects columns not worth a dictionary."""
        data, delimiter = block.data, self.dialect.delimiter
        marked = data[:3] == "\ufeff".encode()  # Arrow would drop this character as a byte-order mark.
        if marked or not block.regular or self.dialect.spaced or not delimiter.isascii():
            return None
        kinds = {str(position): pa.string() for position in range(self.width)}
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=len(data) + 1),
                # Arrow always parses quoted line breaks. `newlines_in_values` only affects how it cuts blocks.
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=self.width > 1),
                csv.ConvertOptions(
                    column_types=kinds,
                    null_values=[""],
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=False,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
        for position, column in enumerate(columns):
            if position not in varied and len(column):
                if (encoded := _as_dictionary(column)) is None:
                    varied.add(position)
                else:
                    columns[position] = encoded
        stop = self.start + len(self.names)
        edges = [*columns[: self.start], *columns[stop:]]
        return columns[self.start : stop] if all(edge.null_count == len(edge) for edge in edges) else None

    def _rows(self, block: Block, say: Say) -> Iterator[tuple[int, Cells]]:
        stop = self.start + len(self.names)
        for line, cells, _ in records(str(block.data, "utf-8"), self.dialect, block.first_line):
            kept = cells[self.start : stop]
            if len(cells) < stop and is_blank(cells):
                continue
            if len(cells) < stop or not is_blank(cells[: self.start] + cells[stop:]):
                raise BadRecord(line, self._ragged(cells))
            if any(cell is not None for cell in kept):
                yield line, kept
            else:
                say(EMPTY_ROWS)

    def _ragged(self, cells: Cells) -> str:
        if len(cells) == self.width:
            return (
                "there is a value in a column that has no name, and that is empty in the first rows. "
                "Name the column in the header, or give all names in `columns` along with `header_row`."
            )
        expected = f"{'`columns` names' if self.options.columns else 'the header has'} {self.start + len(self.names)}"
        return (
            f"the row has {len(cells)} cell(s), but {expected}. Correct the row, and put cells that hold the separator "
            "in quotes. If the whole file is misread, set `delimiter` or `header_row`."
        )


def _as_dictionary(column: pa.Array) -> pa.Array | None:
    """Dictionary-encode the column, or return None if that is not worth it. Arrow's CSV reader takes twice as long."""
    if _ISO_DATE.fullmatch(column[0].as_py() or ""):  # Parsing an ISO date is faster than a dictionary lookup.
        return None
    encoded = column.dictionary_encode()
    return encoded if 2 * len(encoded.dictionary) <= len(column) else None


def delimited_piece(file: SourceFile, options: SourceOptions, say: Say, usual: str) -> Piece:
    known = given_delimiter(options.delimiter) if options.delimiter else None
    size = _HEAD
    while True:
        text, complete = _head(file, options, size, say)
        skipped = 0
        if (declared := _SEP_LINE.match(text)) and options.header_row != 1:
            skipped, known = declared.end(), known or declared[1]
        # Skip the lines above `header_row` without parsing them, since they need not be valid CSV.
        above = re.match(rf"(?:[^\r\n]*+(?:\r\n|\r|\n)){{0,{min((options.header_row or 1) - 1, size)}}}", text)
        skipped = max(skipped, above.end() if above else 0)
        if not options.header_row:
            skipped = len(text) - len(text[skipped:].lstrip("\r\n"))
        body, line = text[skipped:], line_ends(text[:skipped].encode()) + 1
        with _explained(file):
            _check_first_line(body, line, known)
        pending: list[str] = []
        dialect = find_dialect(body, known, usual, pending.append)
        rows, failure = first_records(body, dialect, SAMPLE_ROWS, line)
        if complete or len(rows) > 2 or size > LONGEST_RECORD:
            break
        size *= 4
    with _explained(file):
        if all(is_blank(cells) for _, cells, _ in rows) and (failure or not complete):
            raise failure or BadRecord(line, f"there is no row in {LONGEST_RECORD >> 20} MiB. Check that this is CSV.")
    for note in pending:
        say(note)
    header = find_header([(number, cells) for number, cells, _ in rows], options, file.label, "line", say)
    end = skipped + (rows[header.first_data - 1][2] if header.first_data else 0)
    stop = header.start + len(header.names)
    widths = [len(cells) for _, cells, _ in rows[header.first_data :] if is_blank(cells[stop:]) and not is_blank(cells)]
    before = text[:end].encode()
    width = max(stop, widths[0] if widths else 0)
    return DelimitedPiece(file, options, header.names, dialect, header.start, width, len(before), line_ends(before) + 1)


def _head(file: SourceFile, options: SourceOptions, size: int, say: Say) -> tuple[str, bool]:
    """Return the whole lines in about the first `size` bytes, and whether they are the entire file."""
    data, complete = b"", True
    for chunk in utf8_chunks(file, options.encoding, say):
        if len(data) >= size and chunk:
            data, complete = data[: max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1], False
            break
        data += chunk
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", data[:2000])) > 100:
        raise SourceError(
            f"{file.label} is not text. If it is a table, set `format` or `encoding`, or export it as CSV."
        )
    if re.match(r"\s*(?:```|<!doctype html|<html|<\?xml )", data[:200].decode(errors="ignore"), re.IGNORECASE):
        raise SourceError(f"{file.label} starts with a code fence, HTML or XML. Save only the table, as CSV.")
    return data.decode(), complete


def _check_first_line(text: str, line: int, delimiter: str | None) -> None:
    """Refuse a first line that is too long or has too many cells, before any time is spent on parsing it."""
    first = text.partition("\n")[0].partition("\r")[0]
    if len(first) > LONGEST_RECORD:
        raise BadRecord(line, f"the row is longer than {LONGEST_RECORD >> 20} MiB, the limit. Check that this is CSV.")
    bare = re.sub(r'"[^"]*"', "", first)
    check_width(max(bare.count(mark) for mark in delimiter or ",;\t|") + 1)


@contextmanager
def _explained(file: SourceFile) -> Iterator[None]:
    try:
        yield
    except BadRecord as error:
        raise SourceError(f"{file.label}, line {error.line}: {error.problem}") from None
