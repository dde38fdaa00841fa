"""Opens an XLSX workbook, and reads single cells with openpyxl, which is slow but knows their formats.

Every use of openpyxl's internals is here. Its public reader would parse all shared strings before the first row, and
each sheet twice to find the formulas that have no result.
"""

import zipfile
from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any, BinaryIO

import pyarrow as pa
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import fromstring, iterparse

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import strings
from vsplit_connectors.runtime.threads import in_parallel, parser_threads
from vsplit_connectors.sources.files.header import Cells
from vsplit_connectors.sources.workbooks.cell_text import cell_text, shows_time, shows_zeros
from vsplit_connectors.sources.workbooks.plain_cells import Kind, plain_texts
from vsplit_connectors.sources.workbooks.sheet import MAX_ROWS, CellBlock, Irregular, Sheet, trimmed
from vsplit_connectors.sources.workbooks.sheet_xml import XmlCells, cells_in, row_blocks

_BLOCK = 4 << 20
_ITEM_TAG, _TEXT_TAG = f"{{{SHEET_MAIN_NS}}}si", f"{{{SHEET_MAIN_NS}}}t"
_TEXT_KINDS = {"s": Kind.SHARED, "str": Kind.RESULT, "inlineStr": Kind.INLINE}
_NO_RESULT = "the formula has no stored result. Open the workbook in a spreadsheet program, and save it."
_OUT_OF_ORDER = "it is stored twice, or after a later row. Open the workbook in a spreadsheet program, and save it."
_NO_DATE = "it is formatted as a date, but is none. Correct its value or its format."


def xlsx_sheets(packed: BinaryIO, label: str) -> list[Sheet]:
    book = _Book(packed, read_only=True, data_only=True, keep_links=False)
    book.read()
    return [
        XlsxSheet(book, label, sheet.name, sheet.state == "visible", link.target)
        for sheet, link in book.parser.find_sheets()
        if link.target in book.valid_files and "chartsheet" not in link.Type
    ]


class _Book(ExcelReader):  # type: ignore[misc]
    def read_strings(self) -> None:
        part = self.package.find(SHARED_STRINGS)
        self.shared_strings = _SharedStrings(_items(self.archive, part.PartName[1:]) if part else iter(()))

    def read_worksheets(self) -> None:
        """`XlsxSheet` reads them instead."""

    def read_workbook(self) -> None:
        super().read_workbook()
        self.parser.assign_names = lambda: None  # Named ranges would look for the sheets.


class _SharedStrings:
    """Parses only as many strings as are asked for, since a header needs few of them."""

    def __init__(self, items: Iterator[str]) -> None:
        self._items, self._parsed = items, list[str]()

    def __getitem__(self, index: int) -> str:
        while len(self._parsed) <= index and (item := next(self._items, None)) is not None:
            self._parsed.append(item)
        return self._parsed[index]

    def texts(self) -> pa.Array:
        self._parsed.extend(self._items)
        return strings([cell_text(item, "") if "_x" in item else item for item in self._parsed])


def _items(archive: zipfile.ZipFile, path: str) -> Iterator[str]:
    with archive.open(path) as xml:
        for _, item in iterparse(xml):
            if item.tag == _ITEM_TAG:
                plain = len(item) == 1 and item[0].tag == _TEXT_TAG
                yield (item[0].text or "") if plain else Text.from_tree(item).content
                item.clear()


class _Parser(WorkSheetParser):  # type: ignore[misc]
    def parse_cell(self, element: Any) -> dict[str, Any]:
        """Add what is wrong with the cell, if anything."""
        cell: dict[str, Any] = super().parse_cell(element)
        if cell["value"] is None and cell["data_type"] != "str" and element.find(FORMULA_TAG) is not None:
            cell["problem"] = _NO_RESULT
        elif cell["data_type"] == "e" != element.get("t"):  # openpyxl has replaced the number with #VALUE!.
            cell["problem"] = _NO_DATE
        return cell


class XlsxSheet(Sheet):
    def __init__(self, book: _Book, label: str, title: str, visible: bool, path: str) -> None:
        self.title, self.visible = title, visible
        self._book, self._label, self._path = book, label, path

    def rows(self, after: int | None = None) -> Iterator[tuple[int, Cells]]:
        parser, last = self._parser(), 0
        with self._book.archive.open(self._path) as xml:
            for row in (element for _, element in iterparse(xml) if element.tag == ROW_TAG):
                number, cells = parser.parse_row(row)
                row.clear()
                parser.row_dimensions.clear()
                if number > MAX_ROWS:
                    raise ValueError("more rows than a sheet can have")
                if number > max(last, after or 0):
                    yield number, self._texts(number, cells, strict=after is not None)
                elif number <= last and after is not None and self._texts(number, cells, strict=True):
                    raise SourceError(f"{self._label}, row {number}: {_OUT_OF_ORDER}")
                last = max(last, number)

    def _texts(self, number: int, cells: list[dict[str, Any]], *, strict: bool) -> Cells:
        texts: Cells = [None] * max((cell["column"] for cell in cells), default=0)
        for cell in cells:
            if strict and "problem" in cell:
                raise SourceError(f"{self._label}, cell {get_column_letter(cell['column'])}{number}: {cell['problem']}")
            texts[cell["column"] - 1] = self._text(cell) or None
        return trimmed(texts)

    def blocks(self, after: int, memory: int) -> Iterator[CellBlock]:
        shared, last = self._book.shared_strings.texts(), 0

        def read(data: bytes) -> tuple[XmlCells, CellBlock]:
            cells = cells_in(data, after)
            texts = plain_texts(cells.distinct, self._kind, self._odd_text, shared, self._book.wb.epoch)
            return cells, cells.with_texts(texts)

        with self._book.archive.open(self._path) as xml:
            for cells, block in in_parallel(read, row_blocks(xml, min(_BLOCK, memory // (32 * parser_threads()) + 1))):
                if cells.first_row <= last:
                    raise Irregular
                last = cells.last_row
                yield block

    def _kind(self, attributes: str) -> Kind:
        cell = _element(f"{attributes}/>")
        stored, style = cell.get("t", "n"), cell.get("s", "0")
        if not (style.isdecimal() and int(style) < len(self._formats)):
            return Kind.ODD
        if stored != "n":
            return _TEXT_KINDS.get(stored, Kind.ODD)
        number_format = self._formats[int(style)]
        if shows_zeros(number_format) or int(style) in self._book.wb._timedelta_formats:
            return Kind.ODD
        if int(style) in self._book.wb._date_formats:
            return Kind.MOMENT if shows_time(number_format) else Kind.DATE
        return Kind.NUMBER

    def _odd_text(self, xml: str) -> str:
        cell = self._odd_parser.parse_cell(_element(xml))
        if "problem" in cell:
            raise Irregular
        return self._text(cell)

    def _text(self, cell: dict[str, Any]) -> str:
        return "" if cell["value"] is None else cell_text(cell["value"], self._formats[cell["style_id"]])

    @cached_property
    def _formats(self) -> list[str]:
        """The number format of each style."""
        sheet, styles = SimpleNamespace(parent=self._book.wb), range(len(self._book.wb._cell_styles))
        return [ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format or "" for style in styles]

    @cached_property
    def _odd_parser(self) -> _Parser:
        return self._parser()

    def _parser(self) -> _Parser:
        book = self._book.wb
        return _Parser(None, self._book.shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats)


def _element(xml: str) -> Any:
    """Parse a cell, given what follows its reference."""
    try:
        return fromstring(f'<c xmlns="{SHEET_MAIN_NS}"{xml}')
    except SyntaxError:
        raise Irregular from None
