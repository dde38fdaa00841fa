"""Reads CSV, TSV and other delimited text."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from vsplit_connectors.errors import SourceError
from vsplit_connectors.names import match_name
from vsplit_connectors.runtime.arrays import nulled, some, strings
from vsplit_connectors.runtime.threads import in_parallel, parser_threads
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import check_width
from vsplit_connectors.sources.csv.backslashes import ESCAPE_FIX, KEPT_ESCAPES, escapes_syntax, shows_escapes
from vsplit_connectors.sources.csv.dialect import find_dialect, given_delimiter, given_marks
from vsplit_connectors.sources.csv.nulls import NullRules, has_bare, null_rules
from vsplit_connectors.sources.csv.records import BadRecord, Block, Dialect, Verbatim, blocks, first_records, records
from vsplit_connectors.sources.csv.stray_quotes import MAYBE_SWALLOWED, SWALLOWED, Swallowing, swallowing, swallowing_in
from vsplit_connectors.sources.files.header import EMPTY_ROWS, SAMPLE_ROWS, Cells, find_header, is_blank
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import TextPiece, with_dictionaries
from vsplit_connectors.sources.files.text import LONGEST_RECORD, line_ends, utf8_chunks
from vsplit_connectors.sources.inference.declared import declared_types
from vsplit_connectors.sources.notes import Say, ignore

HEAD = 1 << 20
_BLOCK = 8 << 20
_BLOCK_PER_COLUMN = 8 << 10  # Each column of a batch has a fixed cost, so wide tables get larger blocks.
_SEP_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """What the blocks of one pass over a file share."""

    say: Say
    varied: set[int] = field(default_factory=set)  # the columns that are not worth a dictionary
    said: set[str] = field(default_factory=set)

    def note(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            self.say(message)


@dataclass(frozen=True)
class DelimitedPiece(TextPiece):
    dialect: Dialect
    start: int  # the number of empty cells before the first column
    width: int  # the number of cells in a typical row, including empty ones at either edge
    offset: int  # the byte offset of the first data row, after decoding to UTF-8
    line: int
    nulls: NullRules

    @property
    def _stop(self) -> int:
        return self.start + len(self.names)

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        reading = Reading(say)
        with _explained(self.file):
            yield from in_parallel(lambda block: self.parsed(block, reading), self._blocks(memory, say))

    def _cleaned(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        """The parsers have applied the markers that are not quoted. This applies the quoted ones that mean null."""
        markers, bare = self.nulls.quoted, self.nulls.bare
        if self.nulls.quotes_everything:
            with _explained(self.file):
                if not any(has_bare(block, self.dialect, bare) for block in self._blocks(memory, ignore)):
                    markers += bare
        own_types = {name: kind for name, kind in self.options.types.items() if len(match_name(name, self.names)) == 1}
        declared = declared_types(own_types, self.names)
        typed = {name for name, wanted in declared.items() if wanted.kind != pa.string()}
        each = [markers + bare if name in typed else markers for name in self.names]
        for batch in filter(len, self._batches(memory, say)):
            if any(each):
                columns = [nulled(column, own) if own else column for column, own in zip(batch, each, strict=True)]
                batch = pa.RecordBatch.from_arrays(columns, self.names)
            yield batch

    def _locate(self, row: int) -> str:
        for block in self._blocks(_BLOCK, ignore):
            count = len(self.parsed(block, Reading(ignore)))
            if row < count:
                return f"line {next(itertools.islice(self._rows(block, ignore), row, None))[0]}"
            row -= count
        return "near its end"

    def _blocks(self, memory: int, say: Say) -> Iterator[Block]:
        # Each thread of each stage holds a block and a batch.
        size = min(max(_BLOCK, _BLOCK_PER_COLUMN * self.width), memory // (16 * parser_threads()))
        return blocks(_chunks_from(self.file, self.options, self.offset, say), self.dialect, size, self.line)

    def parsed(self, block: Block, reading: Reading) -> pa.RecordBatch:
        guessing = self.options.escape is None
        if guessing and KEPT_ESCAPES not in reading.said and shows_escapes(block, self.dialect, self.nulls.bare):
            reading.note(KEPT_ESCAPES)
        columns = self._by_arrow(block, reading)
        if columns is None:
            try:
                rows = [cells for _, cells in self._rows(block, reading.note)]
            except BadRecord as error:
                if guessing and escapes_syntax(block.data, self.dialect):
                    raise BadRecord(error.line, f"{error.problem} {ESCAPE_FIX}") from None
                raise
            columns = [strings([cells[position] for cells in rows]) for position in range(len(self.names))]
        return pa.RecordBatch.from_arrays(columns, self.names)

    def _by_arrow(self, block: Block, reading: Reading) -> list[pa.Array] | None:
        """Return None if the block needs the Python parser."""
        empty = [] if self.nulls.empty_is_text else [""]
        columns = _arrow_columns(block, self.dialect, self.width, [*empty, *self.nulls.bare])
        if columns is None or any(
            edge.null_count < len(edge) for edge in columns[: self.start] + columns[self._stop :]
        ):
            return None
        if self.options.quote is None and len(columns[0]) < block.lines:
            verdict = swallowing_in(columns, self.dialect, self._stop)
            if verdict == Swallowing.LIKELY:
                return None  # The Python parser knows the line.
            if verdict == Swallowing.MAYBE:
                reading.note(MAYBE_SWALLOWED)
        if empty and (filled := _filled(columns)) is not None:
            if self.nulls.bare:  # A row of markers is a row of nulls, and is not empty.
                filled = _filled(_arrow_columns(block, self.dialect, self.width, empty) or columns)
            if filled is not None:
                reading.note(EMPTY_ROWS)
                columns = [column.filter(filled) for column in columns]
        # Arrow's CSV reader would take twice as long to make the dictionaries.
        return with_dictionaries(columns[self.start : self._stop], reading.varied)

    def _rows(self, block: Block, say: Say) -> Iterator[tuple[int, Cells]]:
        stop, text, bare = self._stop, str(block.data, "utf-8"), frozenset(self.nulls.bare)
        begin, quote = 0, self.dialect.quote if self.options.quote is None else ""
        for line, cells, end in records(text, self.dialect, block.first_line):
            typed, begin, kept = text[begin:end].rstrip("\r\n"), end, cells[self.start : stop]
            if (len(cells) < stop and is_blank(cells)) or typed == f"{self.dialect.escape}." != ".":
                continue  # COPY may end its data with an escaped full stop.
            if quote and quote in typed and ("\n" in typed or "\r" in typed):
                quoted = cells if not self.dialect.escape else _as_typed(typed, self.dialect)
                if (verdict := swallowing(quoted, self.dialect, stop)) == Swallowing.LIKELY:
                    raise BadRecord(line, SWALLOWED)
                if verdict == Swallowing.MAYBE:
                    say(MAYBE_SWALLOWED)
            # An escaped separator moves the later cells into other columns, even if only an empty one falls off.
            shifted = len(cells) > self.width and self.options.escape is None and any(map(_ends_in_escape, kept[:-1]))
            if len(cells) < stop or shifted or not is_blank(cells[: self.start] + cells[stop:]):
                raise BadRecord(line, self._ragged(cells))
            if self.nulls.empty_is_text:
                kept = ["" if cell is None else cell for cell in kept]
            if all(cell is None for cell in kept):
                say(EMPTY_ROWS)
            elif bare:
                yield line, [None if cell in bare and not isinstance(cell, Verbatim) else cell for cell in kept]
            else:
                yield line, kept

    def _ragged(self, cells: Cells) -> str:
        if len(cells) == self.width:
            return (
                "there is a value in a column that has no name, and that is empty in the first rows. "
                "Name the column in the header, or give all names in `columns` along with `header_row`."
            )
        expected = f"{'`columns` names' if self.options.columns else 'the header has'} {self._stop}"
        return (
            f"the row has {len(cells)} cell(s), but {expected}. Correct the row, and put cells that hold the separator "
            "in quotes. If the whole file is misread, set `delimiter`, `quote` or `header_row`."
        )


def _ends_in_escape(cell: str | None) -> bool:
    return cell is not None and not isinstance(cell, Verbatim) and cell.endswith("\\")


def _as_typed(record: str, dialect: Dialect) -> Cells:
    """Parse a record with a letter for each escape, because an escaped line break or separator is no sign of a row."""
    return next(records(re.sub(f"(?s){re.escape(dialect.escape)}.", "x", record), dialect))[1]


def _arrow_columns(block: Block, dialect: Dialect, width: int, null_values: Sequence[str]) -> list[pa.Array] | None:
    """Parse the block into strings, or return None if Arrow fails or could get it wrong."""
    data = block.data
    marked = data[:3] == "\ufeff".encode()  # Arrow would drop this character as a byte-order mark.
    escaped = dialect.escape and re.search(re.escape(dialect.escape.encode()) + b"[^N]", data)
    if marked or escaped or not block.regular or dialect.spaced or not dialect.delimiter.isascii():
        return None
    kinds = {str(position): pa.string() for position in range(width)}
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=len(data) + 1),
            # Arrow always parses quoted line breaks. `newlines_in_values` only affects how it cuts blocks.
            csv.ParseOptions(
                delimiter=dialect.delimiter, quote_char=dialect.quote or False, ignore_empty_lines=width > 1
            ),
            csv.ConvertOptions(
                column_types=kinds,
                null_values=null_values,
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


def _filled(columns: Sequence[pa.Array]) -> pa.Array | None:
    """Return which rows have a value, or None if all do."""
    if not all(column.null_count for column in columns):
        return None
    filled = pc.is_valid(columns[0])
    for column in columns[1:]:
        filled = pc.or_(filled, pc.is_valid(column))
    return filled if some(pc.invert(filled)) else None


def delimited_piece(
    file: SourceFile, options: SourceOptions, say: Say, usual: str, top: tuple[str, bool]
) -> DelimitedPiece:
    """Detect the dialect and the header. `top` is what `head` returns for the size `HEAD`."""
    known = given_delimiter(options.delimiter) if options.delimiter else None
    marks, size = given_marks(options, usual), HEAD
    while True:
        text, complete = top if size == HEAD else head(file, options, size, say)
        skipped = 0
        if (declared := _SEP_LINE.match(text)) and options.header_row != 1:
            skipped, known = declared.end(), known or declared[1]
        # Skip the lines above `header_row` without parsing them, since they need not be valid CSV.
        above = re.match(rf"(?:[^\r\n]*+(?:\r\n|\r|\n)){{0,{min((options.header_row or 1) - 1, size)}}}", text)
        skipped = max(skipped, above.end() if above else 0)
        if not options.header_row:
            skipped = len(text) - len(text[skipped:].lstrip("\r\n"))
        body, line = text[skipped:], line_ends(text[:skipped].encode()) + 1
        _check_width(body, known, marks.quote)
        pending: list[str] = []
        dialect = find_dialect(body, known, marks, pending.append)
        rows, failure = first_records(body, dialect, SAMPLE_ROWS, line)
        if complete or len(rows) > 2 or size > LONGEST_RECORD:
            break
        if failure and size == HEAD:
            _check_first_rows(file, options, dialect, len(text[:skipped].encode()), line)
        size *= 4
    with _explained(file):
        if all(is_blank(cells) for _, cells, _ in rows) and (failure or not complete):
            raise failure or BadRecord(line, f"there is no row in {LONGEST_RECORD >> 20} MiB. Check that this is CSV.")
    for note in pending:
        say(note)
    header = find_header([(number, cells) for number, cells, _ in rows], options, file.label, "line", say)
    above_data, data = rows[: header.first_data], [cells for _, cells, _ in rows[header.first_data :]]
    stop = header.start + len(header.names)
    if options.quote is None:
        _check_header(file, above_data, dialect, stop)
        if dialect.escape and dialect.delimiter == "\t" and re.search(r'(?m)(?:^|\t)"', body):
            say(
                "quotes around a cell are left out. If they are text, as MySQL and COPY mean them, set `quote` to none."
            )
    widths = Counter(len(cells) for cells in data if is_blank(cells[stop:]) and not is_blank(cells))
    width = max(stop, min(widths, key=lambda count: (-widths[count], count), default=0))
    before = text[: skipped + (above_data[-1][2] if above_data else 0)].encode()
    nulls = null_rules(options.null_values, dialect, above_data[-1][1] if above_data else [], data)
    line = line_ends(before) + 1
    return DelimitedPiece(file, options, header.names, dialect, header.start, width, len(before), line, nulls)


def _check_header(file: SourceFile, above: Sequence[tuple[int, Cells, int]], dialect: Dialect, width: int) -> None:
    """Refuse a header that has swallowed rows, since their cells would become the names of columns."""
    with _explained(file):
        for line, cells, _ in above:
            if width > 1 and swallowing(cells, dialect, width):
                raise BadRecord(line, SWALLOWED)


def _check_first_rows(file: SourceFile, options: SourceOptions, dialect: Dialect, offset: int, line: int) -> None:
    """Refuse a quoted cell that is too long. Cutting blocks finds one far sooner than trying each dialect on it."""
    with _explained(file):
        for _ in itertools.islice(blocks(_chunks_from(file, options, offset, ignore), dialect, HEAD, line), 3):
            pass


def _chunks_from(file: SourceFile, options: SourceOptions, offset: int, say: Say) -> Iterator[bytes]:
    for chunk in utf8_chunks(file, options.encoding, say):
        yield chunk[offset:]
        offset = max(offset - len(chunk), 0)


def head(file: SourceFile, options: SourceOptions, size: int, say: Say) -> tuple[str, bool]:
    """Return the whole lines in about the first `size` bytes, and whether they are the entire file."""
    held, complete = bytearray(), True
    for chunk in utf8_chunks(file, options.encoding, say):
        if len(held) >= size and chunk:
            del held[max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1 :]
            complete = False
            break
        held += chunk
    data = bytes(held)
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", data[:2000])) > 100:
        raise SourceError(
            f"{file.label} is not text. If it is a table, set `format` or `encoding`, or export it as CSV."
        )
    if re.match(r"\s*(?:```|<!doctype html|<html|<\?xml )", data[:200].decode(errors="ignore"), re.IGNORECASE):
        raise SourceError(f"{file.label} starts with a code fence, HTML or XML. Save only the table, as CSV.")
    return data.decode(), complete


def _check_width(text: str, delimiter: str | None, quote: str) -> None:
    """Refuse a first line that has too many cells, before any time is spent on parsing it."""
    first = text.partition("\n")[0].partition("\r")[0]
    bare = "".join(first.split(quote)[::2]) if quote else first
    check_width(max(bare.count(mark) for mark in delimiter or ",;\t|") + 1)


@contextmanager
def _explained(file: SourceFile) -> Iterator[None]:
    try:
        yield
    except BadRecord as error:
        raise SourceError(f"{file.label}, line {error.line}: {error.problem}") from None
