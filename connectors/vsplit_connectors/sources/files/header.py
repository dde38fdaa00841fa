"""Finds the header among the first rows of a text file or a sheet, and names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from vsplit_connectors.errors import SourceError
from vsplit_connectors.names import match_name
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import check_width, distinct
from vsplit_connectors.sources.files.piece import Say
from vsplit_connectors.sources.files.records import Cells
from vsplit_connectors.sources.survey import is_date_text, is_number_text

SAMPLE_ROWS = 1000
EMPTY_ROWS = "rows with nothing in any cell are left out."
_MOST_TITLE_ROWS = 30


@dataclass(frozen=True)
class Header:
    names: list[str]
    start: int  # how many empty columns are left of the table
    first_data: int  # an index into the rows


def is_blank(cells: Cells) -> bool:
    return not any(cell and cell.strip(" \t\x1a") for cell in cells)


def header_index(rows: Sequence[Cells]) -> int | None:
    """The first row that is not blank, unless that is a title and something below is plainly a header."""
    used = [index for index, cells in enumerate(rows) if not is_blank(cells)]
    if not used:
        return None
    counts = Counter(_filled(rows[index]) for index in used)
    usual = max(counts, key=lambda count: (counts[count], count))
    for place, index in enumerate(used[:_MOST_TITLE_ROWS]):
        filled = _filled(rows[index])
        if place and filled >= max(2, usual - 1) and not holds_data(rows[index]):
            above = [rows[other] for other in used[:place]]
            apart = used[place - 1] < index - 1
            if index != used[-1] and all(_is_title(cells, rows[index], apart) for cells in above):
                return index
        if filled > 2 and not (rows[index][0] or "").startswith("#"):
            break
    return used[0]


def find_header(rows: Sequence[tuple[int, Cells]], options: SourceOptions, label: str, unit: str, say: Say) -> Header:
    """`rows` come with their numbers, which are called `unit` in messages."""
    cells = [row for _, row in rows]
    if options.header_row:
        index = next((place for place, (number, _) in enumerate(rows) if number == options.header_row), None)
        if index is None or (is_blank(cells[index]) and not options.columns):
            raise SourceError(f"{label} has no header at {unit} {options.header_row}. Correct `header_row`.")
    else:
        index = header_index(cells)
    if options.columns:
        return _given(options.columns, cells, index if options.header_row else None, say)
    if index is None:
        raise SourceError(f"{label} is empty: it has not even a header. Check the export that made it.")
    header, below = cells[index], [row for row in cells[index + 1 :] if not is_blank(row)]
    if not options.header_row:
        _remark(header, below, cells[:index], f"{unit} {rows[index][0]}", say)
    # In a sheet a row ends with its last value, so the header may be shorter than the rows below it.
    wide = [header, *below] if unit == "row" else [header, *(row[: len(header)] for row in below)]
    used = [place for place in range(max(map(len, wide))) if any(not is_blank(row[place : place + 1]) for row in wide)]
    check_width(used[-1] + 1 - used[0])
    if used[0] or used[-1] + 1 < len(header):
        say("columns at the edge that have no name and no values are left out.")
    names = ["".join(filter(None, header[place : place + 1])) for place in range(used[0], used[-1] + 1)]
    if blanks := [place for place, name in enumerate(names) if is_blank([name])]:
        taken = set(names)
        for place in blanks:
            names[place] = f"column_{place + 1}"
            while names[place] in taken:
                names[place] += "_"
        say(f"{len(blanks)} header cell(s) are blank, so their columns are named by position, as {names[blanks[0]]}.")
    return Header(distinct(names, say), used[0], index + 1)


def _given(columns: Sequence[str], rows: Sequence[Cells], header: int | None, say: Say) -> Header:
    check_width(len(columns))
    if len(set(columns)) < len(columns):
        raise SourceError("`columns` has a name twice. Give each column a name of its own.")
    first = next((index for index, cells in enumerate(rows) if not is_blank(cells)), None)
    if header is None and first is not None and len(rows[first]) >= len(columns):
        pairs = zip(columns, rows[first], strict=False)
        if all(match_name(name, [cell or ""]) for name, cell in pairs):
            say("the first row repeats the names in `columns`, so it is taken for a header.")
            header = first
    return Header(list(columns), 0, 0 if header is None else header + 1)


def _remark(header: Cells, below: Sequence[Cells], above: Sequence[Cells], place: str, say: Say) -> None:
    if not all(map(is_blank, above)):
        say(f"the header is taken to be {place}, and the text above it is left out. If not, set `header_row`.")
    elif holds_data(header):
        say(f"{place} is taken for the header, but holds numbers or dates. If there is no header, set `columns`.")
    elif len(below) > 1 and _filled(header) < _filled(below[0]) and holds_data(below[1]) > holds_data(below[0]):
        say(f"{place} is taken for the header, but the row below looks like one too. If it is, set `header_row`.")


def _filled(cells: Cells) -> int:
    return sum(bool(cell and cell.strip()) for cell in cells)


def holds_data(cells: Cells) -> bool:
    """Years do not count: they often head columns."""
    texts = [cell for cell in cells if cell and not re.fullmatch(r"(19|20)\d\d|\D*", cell)]
    return any(is_number_text(text) or is_date_text(text) for text in texts)


def _is_title(cells: Cells, header: Cells, apart: bool) -> bool:
    """One cell, a comment, or a `name, value` line in a block that an empty row sets apart from a wider table."""
    filled = _filled(cells)
    comment = (cells[0] or "").startswith("#") and len(cells) != len(header)
    # `,value` is how pandas heads a series and its index.
    lone = filled == 1 and (len(cells) != 2 or len(header) != 2 or apart or bool(cells[0]))
    return lone or comment or (filled == 2 and apart and _filled(header) > 2)
