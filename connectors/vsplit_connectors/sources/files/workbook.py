"""Reads XLSX workbooks. Each cell becomes text, and column types are then inferred as they are for CSV."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.names import match_name
from vsplit_connectors.runtime.arrays import strings
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.extras import driver
from vsplit_connectors.sources.files.archive import MAX_UNPACKED
from vsplit_connectors.sources.files.header import EMPTY_ROWS, SAMPLE_ROWS, Cells, find_header, is_blank
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece, TextPiece
from vsplit_connectors.sources.notes import Say, ignore, quoted_names

_MAX_ROWS = 1 << 20  # Excel's own limit
_BATCH_CELLS = 1 << 17
_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f])_")  # A workbook escapes control characters, such as CR, in this way.


@dataclass(frozen=True)
class SheetPiece(TextPiece):
    sheet: str
    start: int
    header_row: int

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        rows = self._rows(say)
        while part := list(itertools.islice(rows, _BATCH_CELLS // len(self.names) + 1)):
            columns = zip(*(cells for _, cells in part), strict=True)
            yield pa.RecordBatch.from_arrays([strings(column) for column in columns], self.names)

    def _locate(self, row: int) -> str:
        return f"row {next(itertools.islice(self._rows(ignore), row, None))[0]}"

    def _rows(self, say: Say) -> Iterator[tuple[int, Cells]]:
        stop, last = self.start + len(self.names), self.header_row
        with _opened(self.file) as values, _opened(self.file, formulas=True) as formulas:
            both = zip(_cells(values[self.sheet]), _cells(formulas[self.sheet]), strict=True)
            for (number, row), (_, written) in both:
                if number <= self.header_row:
                    continue
                for cell, formula in zip(row, written, strict=True):
                    if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                        raise SourceError(
                            f"{self.file.label}, cell {formula.coordinate}: the formula has no stored result. "
                            "Open the workbook in a spreadsheet program, and save it."
                        )
                    if formula.data_type == "e" and cell.value == "#VALUE!" and "y" in cell.number_format.lower():
                        raise SourceError(  # openpyxl has replaced the number with #VALUE!.
                            f"{self.file.label}, cell {formula.coordinate}: it is formatted as a date, but is none. "
                            "Correct its value or its format."
                        )
                cells = _texts(row)
                if not is_blank(cells[: self.start] + cells[stop:]):
                    raise SourceError(
                        f"{self.file.label}, row {number}: there is a value outside the table's columns. "
                        "Give its column a name in the header or in `columns`, or remove it."
                    )
                if any(cells[self.start : stop]):
                    if number > last + 1:
                        say(EMPTY_ROWS)
                    last = number
                    yield number, (cells + [None] * stop)[self.start : stop]


def sheet_piece(file: SourceFile, options: SourceOptions, say: Say) -> Piece:
    with _opened(file) as book:
        sheet = _chosen(book, file, options.sheet, say)
        rows = _first_rows(sheet, SAMPLE_ROWS + (options.header_row or 0))
    header = find_header(rows, options, file.label, "row", say)
    header_row = rows[header.first_data - 1][0] if header.first_data else 0
    return SheetPiece(file, options, header.names, sheet.title, header.start, header_row)


@contextmanager
def _opened(file: SourceFile, *, formulas: bool = False) -> Iterator[Any]:
    openpyxl = driver("openpyxl", "xlsx")
    # openpyxl's warnings quote cells. This uses a filter, because catch_warnings is not safe around a generator.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    with file.open() as raw:
        try:
            packed = io.BytesIO(raw.read()) if raw.size() <= MAX_UNPACKED else None
            if packed is None or sum(entry.file_size for entry in zipfile.ZipFile(packed).infolist()) > MAX_UNPACKED:
                limit = f"{MAX_UNPACKED >> 30} GiB"
                raise SourceError(f"{file.label} unpacks to more than {limit}, the limit. Export it as CSV.")
            book = openpyxl.load_workbook(packed, read_only=True, data_only=not formulas, keep_links=False)
            with closing(book):
                yield book
        except (SourceError, StoreError, MemoryError):
            raise
        except Exception:  # A damaged workbook can fail in zipfile, zlib, the XML parser or anywhere in openpyxl.
            raise SourceError(f"{file.label} is damaged, or is no XLSX workbook. Save it again as .xlsx.") from None


def _chosen(book: Any, file: SourceFile, wanted: str | None, say: Say) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted:
        matches = match_name(wanted, sheets)
        if len(matches) != 1:
            raise SourceError(f"{file.label} has the sheets {quoted_names(list(sheets))}. Set `sheet` to one of them.")
        return sheets[matches[0]]
    rows = {title: [cells for _, cells in _first_rows(sheet, 50) if cells] for title, sheet in sheets.items()}

    def rank(title: str) -> tuple[bool, ...]:
        wide = [cells for cells in rows[title] if sum(map(bool, cells)) > 1]
        return bool(rows[title]), sheets[title].sheet_state == "visible", len(wide) > 1

    best = max(sheets, key=rank)
    if others := [title for title in sheets if rows[title] and title != best]:
        say(f"reading the sheet {best!r}, and not {quoted_names(others)}. To choose another, set `sheet`.")
    return sheets[best]


def _first_rows(sheet: Any, count: int) -> list[tuple[int, Cells]]:
    """Return the numbered rows from the top of the sheet, until `count` of them are not empty."""
    rows: list[tuple[int, Cells]] = []
    for number, row in _cells(sheet):
        rows.append((number, _texts(row)))
        count -= bool(rows[-1][1])
        if not count:
            break
    return rows


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs store A1 as the size of every sheet.
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MAX_ROWS:
            raise ValueError("more rows than a sheet can have")
        yield number, row


def _texts(row: Any) -> Cells:
    cells = [None if cell.value is None else _text(cell.value, cell.number_format or "") or None for cell in row]
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def _text(value: Any, number_format: str) -> str:
    if isinstance(value, str):
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        digits = str(value) if isinstance(value, int) else np.format_float_positional(value, trim="-")
        # A sheet keeps the leading zero of 02134 only through a format such as 00000.
        return digits.zfill(len(number_format)) if digits.isdigit() and not number_format.strip("0") else digits
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value), datetime.timedelta(minutes=1))
        clock = _trimmed((datetime.datetime.min + seconds).time().isoformat())[6:]
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{clock}"
    if not isinstance(value, datetime.datetime):
        return _trimmed(value.isoformat())
    shows_time = "h" in re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format).lower()
    return _trimmed(value.isoformat(" ")) if shows_time or value.time() != datetime.time() else value.date().isoformat()


def _trimmed(moment: str) -> str:
    return moment.rstrip("0") if "." in moment else moment
