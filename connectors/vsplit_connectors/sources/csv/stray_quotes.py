"""Finds a quoted cell that has swallowed rows.

Two stray quotes in one column make valid CSV, in which all rows between them are a single cell. Their secrets would
then be stored wherever that column is. Only the look of the cell's lines tells it from an honest cell.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pyarrow as pa

from vsplit_connectors.runtime.arrays import characters
from vsplit_connectors.sources.csv.records import Dialect
from vsplit_connectors.sources.files.header import Cells, is_blank
from vsplit_connectors.sources.inference.survey import is_date_text, is_number_text

_FIX = "If quotes are plain text in this file, set `quote` to none. If the cell is meant so, set `quote` to '\"'."
SWALLOWED = f"a quote opens a cell that takes in the rows below it. Remove the quote if it is a slip. {_FIX}"
MAYBE_SWALLOWED = f"a quoted cell has a line that could be a row of its own, and is read as one cell. {_FIX}"
_MOST_LINES = 1000  # If a cell has swallowed rows, its first lines show it.


class Swallowing(IntEnum):
    NO = 0
    MAYBE = 1  # A line of the cell has as many cells as a row.
    LIKELY = 2  # That line also has its numbers and dates where the row has them, or it is separated by tabs.


def swallowing(cells: Cells, dialect: Dialect, width: int) -> Swallowing:
    """Judge one record. A row has `width` cells, and perhaps empty ones after them."""
    found = Swallowing.NO
    for position, cell in enumerate(cells):
        if cell and ("\n" in cell or "\r" in cell):
            texts = cell.replace("\r\n", "\n").replace("\r", "\n").split("\n", _MOST_LINES)
            first, *lines, last = (text.split(dialect.delimiter, 2 * width) for text in texts)
            opening, closing = [*cells[:position], *first], [*last, *cells[position + 1 :]]
            rows: list[Cells] = [[*line] for line in lines]
            if len(opening) >= width and not _is_prose([*first, *last[1:]], dialect):
                rows.append(closing)
            for row in rows:
                if len(row) >= width and is_blank(row[width:]) and not is_blank(row) and not _is_prose(row, dialect):
                    tabbed = dialect.delimiter == "\t" and row[0]  # A tab that starts a line may only indent it.
                    # A stray closing quote stands in a row, so a line that is too short for one ends an honest cell.
                    if len(closing) >= width > 1 and (tabbed or _alike(opening, row, position)):
                        return Swallowing.LIKELY
                    found = Swallowing.MAYBE
    return found


def swallowing_in(columns: Sequence[pa.Array], dialect: Dialect, width: int) -> Swallowing:
    """Judge all records of these string columns, and look closely only at the few that could have swallowed a row."""
    found = Swallowing.NO
    for row in sorted({row for column in columns for row in _suspects(column, dialect.delimiter, width)}):
        found = max(found, swallowing([column[row].as_py() for column in columns], dialect, width))
        if found == Swallowing.LIKELY:
            break
    return found


def _suspects(column: pa.Array, delimiter: str, width: int) -> list[int]:
    """Return the rows whose cell has a line break, and enough separators, one of them with no space after it."""
    data = characters(column)
    if (b"\n" not in data and b"\r" not in data) or (width > 1 and delimiter.encode() not in data):
        return []
    offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, column.offset * 4)
    codes = np.frombuffer(data, np.uint8)

    def per_cell(positions: np.ndarray) -> np.ndarray:
        return np.asarray(np.diff(np.searchsorted(positions, offsets - offsets[0])))

    marks = np.flatnonzero(codes == ord(delimiter))
    tight = marks if delimiter == "\t" else marks[codes.take(marks + 1, mode="clip") != ord(" ")]
    if width > 1 and not len(tight):
        return []
    enough = (per_cell(marks) >= width - 1) & (per_cell(tight) >= (width > 1))
    breaks = per_cell(np.flatnonzero((codes == ord("\n")) | (codes == ord("\r"))))
    return [int(row) for row in np.flatnonzero(enough & (breaks > 0))]


def _is_prose(row: Cells, dialect: Dialect) -> bool:
    later = [cell for cell in row[1:] if cell]
    spaced = bool(later) and all(cell.startswith(" ") for cell in later)
    return spaced and not dialect.spaced and dialect.delimiter != "\t"


def _alike(one: Cells, other: Cells, quoted: int) -> bool:
    """Return whether most columns have the same kind of value in both rows. The quoted column may hold anything."""
    pairs = (pair for position, pair in enumerate(zip(one, other, strict=False)) if position != quoted)
    same = [_kind(left) == _kind(right) for left, right in pairs if left and right]
    return 2 * sum(same) > len(same)


def _kind(text: str) -> tuple[bool, bool]:
    return is_number_text(text), is_date_text(text)
