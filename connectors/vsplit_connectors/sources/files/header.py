"""Finds the header among the first rows of a text file or a sheet, and names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from vsplit_connectors.errors import SourceError
from vsplit_connectors.names import loose_form, match_name
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import check_width, distinct_names
from vsplit_connectors.sources.inference.survey import is_date_text, is_number_text
from vsplit_connectors.sources.notes import Say

Cells = list[str | None]  # None is an empty cell without quotes.

SAMPLE_ROWS = 1000
EMPTY_ROWS = "rows with nothing in any cell are left out."
_MAX_TITLE_ROWS = 30
_REORDERED = "has the names in `columns` in another order, so values would be stored under another column's rules."


@dataclass(frozen=True)
class Header:
    names: list[str]
    start: int  # the number of empty columns to the left of the table
    first_data: int  # the index of the first row after the header


def is_blank(cells: Cells) -> bool:
    return not any(cell and cell.strip(" \t\x1a") for cell in cells)


def header_index(rows: Sequence[Cells]) -> int | None:
    """Return the index of the first row that is not blank, or of a clear header below it if that row is a title."""
    used = [index for index, cells in enumerate(rows) if not is_blank(cells)]
    if not used:
        return None
    counts = Counter(_filled(rows[index]) for index in used)
    usual = max(counts, key=lambda count: (counts[count], count))
    for position, index in enumerate(used[:_MAX_TITLE_ROWS]):
        filled = _filled(rows[index])
        if position and filled >= max(2, usual - 1) and not holds_data(rows[index]):
            above = [rows[other] for other in used[:position]]
            apart = used[position - 1] < index - 1
            if index != used[-1] and all(_is_title(cells, rows[index], apart) for cells in above):
                return index
        if filled > 2 and not (rows[index][0] or "").startswith("#"):
            break
    return used[0]


def find_header(rows: Sequence[tuple[int, Cells]], options: SourceOptions, label: str, unit: str, say: Say) -> Header:
    """Find the header in `rows`, which are (number, cells) pairs. Messages call a number a `unit`: line or row."""
    cells = [row for _, row in rows]
    if options.header_row:
        index = next((position for position, (number, _) in enumerate(rows) if number == options.header_row), None)
        if index is None or (is_blank(cells[index]) and not options.columns):
            raise SourceError(f"{label} has no header at {unit} {options.header_row}. Correct `header_row`.")
    else:
        index = header_index(cells)
    if options.columns:
        return _given(options.columns, cells, index if options.header_row else None, label, say)
    if index is None:
        raise SourceError(f"{label} is empty: it has not even a header. Check the export that made it.")
    header, below = cells[index], [row for row in cells[index + 1 :] if not is_blank(row)]
    if not options.header_row:
        _note_doubts(header, below, cells[:index], f"{unit} {rows[index][0]}", say)
    # In a sheet a row ends with its last value, so the header may be shorter than the rows below it.
    wide = [header, *below] if unit == "row" else [header, *(row[: len(header)] for row in below)]
    positions = range(max(map(len, wide)))
    used = [position for position in positions if any(not is_blank(row[position : position + 1]) for row in wide)]
    check_width(used[-1] + 1 - used[0])
    if used[0] or used[-1] + 1 < len(header):
        say("columns at the edge that have no name and no values are left out.")
    names = ["".join(filter(None, header[position : position + 1])) for position in range(used[0], used[-1] + 1)]
    if blanks := [position for position, name in enumerate(names) if is_blank([name])]:
        taken = set(names)
        for position in blanks:
            names[position] = f"column_{position + 1}"
            while names[position] in taken:
                names[position] += "_"
        say(f"{len(blanks)} header cell(s) are blank, so their columns are named by position, as {names[blanks[0]]}.")
    return Header(distinct_names(names, say), used[0], index + 1)


def _given(columns: Sequence[str], rows: Sequence[Cells], header: int | None, label: str, say: Say) -> Header:
    check_width(len(columns))
    if len(set(columns)) < len(columns):
        raise SourceError("`columns` has a name twice. Give each column a name of its own.")
    first = next((index for index, cells in enumerate(rows) if not is_blank(cells)), None)
    if header is not None:
        if _is_reordered(columns, rows[header]):
            say(f"the header {_REORDERED} If that is not meant, remove `columns`.")
    elif first is not None:
        pairs = zip(columns, rows[first], strict=False)
        if len(rows[first]) >= len(columns) and all(match_name(name, [cell or ""]) for name, cell in pairs):
            say("the first row repeats the names in `columns`, so it is taken for a header.")
            header = first
        elif any(_is_reordered(columns, rows[index]) for index in (first, header_index(rows) or first)):
            raise SourceError(f"{label}: the header {_REORDERED} Remove `columns`, or give it the file's order.")
    return Header(list(columns), 0, 0 if header is None else header + 1)


def _is_reordered(columns: Sequence[str], cells: Cells) -> bool:
    """Return whether the row holds most of the names, and one of them at another position."""
    names, texts = list(map(loose_form, columns)), [loose_form(cell or "") for cell in cells]
    shared = set(names) & set(texts)
    if holds_data(cells):  # In a row of values, a letter or a number may equal a name by chance.
        shared = {name for name in shared if len(name) > 1 and not name.isdigit()}
    moved = any(name in shared and texts[position : position + 1] != [name] for position, name in enumerate(names))
    return moved and 2 * len(shared) > len(names)


def _note_doubts(header: Cells, below: Sequence[Cells], above: Sequence[Cells], where: str, say: Say) -> None:
    if not all(map(is_blank, above)):
        say(f"the header is taken to be {where}, and the text above it is left out. If not, set `header_row`.")
    elif any(looks_like_a_value(cell) for cell in header if cell):
        say(f"{where} is taken for the header, but looks like data. If there is no header, set `columns`.")
    elif len(below) > 1 and _filled(header) < _filled(below[0]) and holds_data(below[1]) > holds_data(below[0]):
        say(f"{where} is taken for the header, but the row below looks like one too. If it is, set `header_row`.")


def _filled(cells: Cells) -> int:
    return sum(bool(cell and cell.strip()) for cell in cells)


def holds_data(cells: Cells) -> bool:
    """Return whether any cell is a number or a date. Years do not count, because they are often column names."""
    texts = [cell for cell in cells if cell and not re.fullmatch(r"(19|20)\d\d|\D*", cell)]
    return any(is_number_text(text) or is_date_text(text) for text in texts)


def looks_like_a_value(text: str) -> bool:
    """Return whether a supposed column name is a number, a date, an e-mail address or a row of digit groups."""
    pattern = r"[^@\s]+@[^@\s]+\.\w+|\+?\(?\d+(?:[-.:/ ()]+\d+){2,}"
    return holds_data([text]) or (len(text) < 300 and bool(re.fullmatch(pattern, text.strip())))


def _is_title(cells: Cells, header: Cells, apart: bool) -> bool:
    """A title row is a single cell, a comment, or a `name, value` pair with an empty row before a wider table."""
    filled = _filled(cells)
    comment = (cells[0] or "").startswith("#") and len(cells) != len(header)
    # pandas writes `,value` as the header of a series with its index, so that row is not a title.
    lone = filled == 1 and (len(cells) != 2 or len(header) != 2 or apart or bool(cells[0]))
    return lone or comment or (filled == 2 and apart and _filled(header) > 2)
