"""Reads one sheet of a workbook. Each cell becomes text, and column types are then inferred as they are for CSV."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.names import match_name
from vsplit_connectors.runtime.arrays import decoded, from_numpy, is_number, some, strings
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.extras import driver
from vsplit_connectors.sources.files.archive import MAX_UNPACKED
from vsplit_connectors.sources.files.formats import XLS
from vsplit_connectors.sources.files.header import EMPTY_ROWS, SAMPLE_ROWS, Cells, find_header, is_blank
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece, TextPiece
from vsplit_connectors.sources.notes import Say, ignore, quoted_names
from vsplit_connectors.sources.spelling import READ_AS, Number, spelling_of
from vsplit_connectors.sources.workbooks.cell_text import NumberText
from vsplit_connectors.sources.workbooks.sheet import CellBlock, Irregular, Sheet
from vsplit_connectors.sources.workbooks.xls import XLS_LOSSES, xls_sheets

_BATCH_CELLS = 1 << 17
_LOCATE_MEMORY = 256 << 20
_EITHER_MARK = r"^-?\d{1,3}\.\d{3}$"
_Numbered = tuple[Sequence[int], pa.RecordBatch]  # rows, with their numbers in the sheet


@dataclass(frozen=True)
class SheetPiece(TextPiece):
    sheet: str
    start: int
    header_row: int

    @property
    def _stop(self) -> int:
        return self.start + len(self.names)

    @property
    def _batch_rows(self) -> int:
        return _BATCH_CELLS // len(self.names) + 1

    def conformed(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        commas = [field.name for field in schema if field.name in self.names and _has_decimal_comma(field)]
        return super().conformed(self._checked(batches, commas), schema)

    def _checked(self, batches: Iterable[pa.RecordBatch], commas: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Refuse the number 1.125 in a column with decimal commas, where the text 1.125 rightly means 1125."""
        for batch in batches:
            if any(some(pc.match_substring_regex(decoded(batch[name]), _EITHER_MARK)) for name in commas):
                self._refuse_fractions(commas)
                commas = ()
            yield batch

    def _refuse_fractions(self, names: Sequence[str]) -> None:
        """Read the sheet again row by row, since only that tells a number from text."""
        positions = {name: self.names.index(name) for name in names}
        with _opened(self.file) as sheets:
            for number, cells in self._rows(sheets[self.sheet], self.header_row):
                for name, position in positions.items():
                    cell = cells[position]
                    if isinstance(cell, NumberText) and "." in cell and cell not in self.options.null_values:
                        raise SourceError(
                            f"{self.file.label}, row {number}, column {name!r}: the cell is a number with a fraction, "
                            "but `decimal` or the sheet's text cells give the column a decimal comma. Store all "
                            'amounts as numbers and set `decimal` to ".", or export the sheet as CSV.'
                        )

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        last = self.header_row
        for numbers, batch in self._numbered(memory):
            if numbers[-1] > last + len(numbers):
                say(EMPTY_ROWS)
            last = numbers[-1]
            yield batch

    def _locate(self, row: int) -> str:
        numbers = itertools.chain.from_iterable(own for own, _ in self._numbered(_LOCATE_MEMORY))
        return f"row {next(itertools.islice(numbers, row, None))}"

    def _numbered(self, memory: int) -> Iterator[_Numbered]:
        last = self.header_row
        with _opened(self.file) as sheets:
            with suppress(Irregular):
                for block in sheets[self.sheet].blocks(last, memory):
                    for numbers, batch in self._tabled(block):
                        last = numbers[-1]
                        yield numbers, batch
                return
            rows = self._rows(sheets[self.sheet], last)
            while part := list(itertools.islice(rows, self._batch_rows)):
                columns = [strings(column) for column in zip(*(cells for _, cells in part), strict=True)]
                yield [number for number, _ in part], pa.RecordBatch.from_arrays(columns, self.names)

    def _tabled(self, block: CellBlock) -> Iterator[_Numbered]:
        inside = (block.columns >= self.start) & (block.columns < self._stop)
        if not is_blank(block.texts.take(from_numpy(np.unique(block.codes[~inside]))).to_pylist()):
            raise Irregular
        cells = np.flatnonzero(inside)
        numbers, rows = np.unique(block.rows[cells], return_inverse=True)
        texts = pa.concat_arrays([block.texts, strings([None])])
        for first in range(0, len(numbers), self._batch_rows):
            own = numbers[first : first + self._batch_rows]
            part = slice(*rows.searchsorted([first, first + len(own)]))
            grid = np.full((len(self.names), len(own)), len(texts) - 1)
            grid[block.columns[cells[part]] - self.start, rows[part] - first] = block.codes[cells[part]]
            yield own.tolist(), pa.RecordBatch.from_arrays([texts.take(from_numpy(at)) for at in grid], self.names)

    def _rows(self, sheet: Sheet, after: int) -> Iterator[tuple[int, Cells]]:
        for number, cells in sheet.rows(after):
            if not is_blank(cells[: self.start] + cells[self._stop :]):
                raise SourceError(
                    f"{self.file.label}, row {number}: there is a value outside the table's columns. "
                    "Give its column a name in the header or in `columns`, or remove it."
                )
            if any(cells[self.start : self._stop]):
                yield number, (cells + [None] * self._stop)[self.start : self._stop]


def _has_decimal_comma(field: pa.Field) -> bool:
    spelling = spelling_of(field, READ_AS) or spelling_of(field)
    return is_number(field.type) and isinstance(spelling, Number) and spelling.decimal == ","


def sheet_piece(file: SourceFile, options: SourceOptions, say: Say) -> Piece:
    with _opened(file, say) as sheets:
        sheet = _chosen(sheets, file, options.sheet, say)
        rows = _first_rows(sheet, SAMPLE_ROWS + (options.header_row or 0))
    header = find_header(rows, options, file.label, "row", say)
    header_row = rows[header.first_data - 1][0] if header.first_data else 0
    return SheetPiece(file, options, header.names, sheet.title, header.start, header_row)


@contextmanager
def _opened(file: SourceFile, say: Say = ignore) -> Iterator[dict[str, Sheet]]:
    driver("openpyxl", "xlsx")
    driver("python_calamine", "xlsx")
    from vsplit_connectors.sources.workbooks.xlsx import xlsx_sheets

    # openpyxl's warnings quote cells. This uses a filter, because catch_warnings is not safe around a generator.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    with file.open() as raw:
        try:
            _check_size(file, raw.size())
            if (content := raw.read()).startswith(XLS):
                sheets = xls_sheets(content, file.label)
                say(XLS_LOSSES)
            else:
                _check_size(file, sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()))
                sheets = xlsx_sheets(io.BytesIO(content), file.label)
            yield {sheet.title: sheet for sheet in sheets}
        except (SourceError, StoreError, MemoryError):
            raise
        except Exception:  # A damaged workbook can fail in zipfile, zlib, the XML parser or anywhere in openpyxl.
            raise SourceError(f"{file.label} is damaged, or is no XLSX workbook. Save it again as .xlsx.") from None


def _check_size(file: SourceFile, size: int) -> None:
    if size > MAX_UNPACKED:
        raise SourceError(f"{file.label} unpacks to more than {MAX_UNPACKED >> 30} GiB, the limit. Export it as CSV.")


def _chosen(sheets: dict[str, Sheet], file: SourceFile, wanted: str | None, say: Say) -> Sheet:
    if wanted:
        matches = match_name(wanted, sheets)
        if len(matches) != 1:
            raise SourceError(f"{file.label} has the sheets {quoted_names(list(sheets))}. Set `sheet` to one of them.")
        return sheets[matches[0]]
    rows = {title: [cells for _, cells in _first_rows(sheet, 50) if cells] for title, sheet in sheets.items()}

    def rank(title: str) -> tuple[bool, ...]:
        wide = [cells for cells in rows[title] if sum(map(bool, cells)) > 1]
        return bool(rows[title]), sheets[title].visible, len(wide) > 1

    best = max(sheets, key=rank)
    if others := [title for title in sheets if rows[title] and title != best]:
        say(f"reading the sheet {best!r}, and not {quoted_names(others)}. To choose another, set `sheet`.")
    return sheets[best]


def _first_rows(sheet: Sheet, count: int) -> list[tuple[int, Cells]]:
    """Return the numbered rows from the top of the sheet, until `count` of them are not empty."""
    rows: list[tuple[int, Cells]] = []
    for number, cells in sheet.rows():
        rows += [(empty, []) for empty in range(len(rows) + 1, number)]
        rows.append((number, cells))
        count -= bool(cells)
        if not count:
            break
    return rows
