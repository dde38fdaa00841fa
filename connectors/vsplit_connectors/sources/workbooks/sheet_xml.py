"""Cuts a sheet's XML into blocks of rows, and those into cells, if it is laid out as nearly all programs write it.

Given a whole sheet, calamine would hold every cell in memory, with room for each empty one between them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from openpyxl.utils import column_index_from_string
from openpyxl.xml.constants import SHEET_MAIN_NS

from vsplit_connectors.runtime.arrays import characters, every, from_numpy, to_numpy
from vsplit_connectors.sources.files.text import LONGEST_RECORD
from vsplit_connectors.sources.workbooks.sheet import MAX_ROWS, CellBlock, Irregular

ESCAPED_TEXT = r"(?:[^<>&\x00-\x08\x0b-\x1f\x{fffe}\x{ffff}]|&(?:amp|lt|gt|quot|apos);)*"

_LONGEST_HEAD = 4 << 20
_HEAD = re.compile(
    rb"""(?:\xef\xbb\xbf)?(?:<\?xml version=.1\.0.(?i: encoding=.utf-8.)?(?: standalone=.\w+.)? ?\?>)?\s*"""
    rb'<worksheet(?=[^>]*\sxmlns="%b")[^>]*>(?:<(?![!?]|row\b)[^<]*+)*?<sheetData>\s*' % SHEET_MAIN_NS.encode()
)
_ROW, _CELL, _END = '<row r="', '<c r="', b"</sheetData>"
_SPACE = " \t\r\n"
_ATTRIBUTES = r'(?: (?:[a-w]\w*|x14ac:\w+)="[\w:. -]*")* ?'
_FORMULA = rf"<f{_ATTRIBUTES}(?:/>|>{ESCAPED_TEXT}</f>)"


def row_blocks(xml: IO[bytes], size: int) -> Iterator[bytes]:
    """Yield whole rows, about `size` bytes at a time. What surrounds them is only checked to be XML."""
    if not (head := _HEAD.match(held := xml.read(_LONGEST_HEAD))):
        raise Irregular
    around, held = expat.ParserCreate(), held[head.end() :]
    around.Parse(head[0])
    while (end := held.find(_END)) < 0:
        cut = max(held.rfind(_ROW.encode()), 0)
        yield from _slices(held, cut, size)
        if len(held) - cut > LONGEST_RECORD or not (more := xml.read(max(size, len(held) - cut))):
            raise Irregular
        held = held[cut:] + more
    yield from _slices(held, end, size)
    around.Parse(held[end:])
    around.ParseFile(xml)


def _slices(data: bytes, end: int, size: int) -> Iterator[bytes]:
    start = 0
    while start < end:
        stop = data.find(_ROW.encode(), start + size, end)
        yield data[start : end if stop < 0 else stop]
        start = end if stop < 0 else stop


@dataclass(frozen=True)
class XmlCells:
    first_row: int
    last_row: int
    rows: NDArray[np.int64]  # This and the next two have an entry for each cell.
    columns: NDArray[np.int64]
    codes: NDArray[np.int64]  # indices into `distinct`
    distinct: pa.Array  # a cell's XML after its reference, such as ` s="1"><v>7</v></c>`

    def with_texts(self, texts: pa.Array) -> CellBlock:
        """`texts` has one text for each of `distinct`."""
        filled = (to_numpy(pc.binary_length(texts), np.int32) > 0)[self.codes]
        return CellBlock(self.rows[filled], self.columns[filled], self.codes[filled], texts)


def cells_in(data: bytes, after: int) -> XmlCells:
    """Return the cells of a block that lie below the row `after`. Their own XML is not checked yet."""
    buffers = [None, pa.py_buffer(np.array([0, len(data)], np.int32)), pa.py_buffer(data)]
    try:
        text = pa.Array.from_buffers(pa.binary(), 1, buffers).cast(pa.string())
    except pa.ArrowInvalid:
        raise Irregular from None
    _require(data.startswith(_ROW.encode()))
    rows = pc.ascii_rtrim(pc.split_pattern(text, _ROW).values[1:], _SPACE)
    _require(_all_match(rows, rf'^[1-9]\d{{0,6}}"{_ATTRIBUTES}(?:/>$|>[{_SPACE}]*(?:{_CELL}|</row>$))'))
    closed = pc.ends_with(rows, "</row>")
    rows = pc.if_else(closed, pc.binary_slice(rows.view(pa.binary()), 0, -len("</row>")).view(pa.string()), rows)
    # Each row's list starts with its own tag. An item's reference ends at its first quote.
    items = pc.split_pattern(rows, _CELL)
    starts = to_numpy(items.offsets, np.int64)
    _require(bool((to_numpy(closed, np.uint8) | (np.diff(starts) == 1)).all()))
    halves = pc.split_pattern(items.values, '"', max_splits=1).values
    _require(len(halves) == 2 * len(items.values))
    numbers = to_numpy(halves.take(from_numpy(2 * starts[:-1])), np.int64)
    _require(bool((np.diff(numbers) > 0).all()) and numbers[-1] <= MAX_ROWS)
    owners = np.repeat(numbers, np.diff(starts))
    wanted = owners > after
    wanted[starts[:-1]] = False
    at, owners = 2 * np.flatnonzero(wanted), owners[wanted]
    columns = _columns(halves.take(from_numpy(at)))
    _require(bool(((np.diff(columns) > 0) | (np.diff(owners) > 0)).all()))
    return XmlCells(int(numbers[0]), int(numbers[-1]), owners, columns, *_coded(halves.take(from_numpy(at + 1))))


def _coded(cells: pa.Array) -> tuple[NDArray[np.int64], pa.Array]:
    """Return a code for each cell, and the distinct cells. Formulas are emptied, so that only their results differ."""
    coded = cells.dictionary_encode()
    codes, distinct = to_numpy(coded.indices, np.int64), pc.ascii_rtrim(coded.dictionary, _SPACE)
    if b"<f" not in (xml := characters(distinct)):
        return codes, distinct
    _require(b"<![CDATA[" not in xml)
    coded = pc.replace_substring_regex(distinct, _FORMULA, "<f/>").dictionary_encode()
    return to_numpy(coded.indices, np.int64)[codes], coded.dictionary


def _columns(references: pa.Array) -> NDArray[np.int64]:
    letters = pc.ascii_rtrim(references, "0123456789").dictionary_encode()
    _require(_all_match(letters.dictionary, "^[A-Z]{1,3}$"))
    indices = [column_index_from_string(own) - 1 for own in letters.dictionary.to_pylist()]
    return np.array(indices, np.int64).take(to_numpy(letters.indices, np.int64))


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return every(pc.match_substring_regex(texts, pattern))


def _require(regular: bool) -> None:
    if not regular:
        raise Irregular
