"""Notices a file whose first row is data, so that its cells are not written into a config as column names."""

import re
from collections.abc import Sequence

from vsplit.verbs.init.identifiers import is_known
from vsplit_connectors.sources import FileSource, Source
from vsplit_connectors.sources.files.header import holds_data, looks_like_a_value
from vsplit_connectors.sources.files.piece import Piece, TextPiece
from vsplit_connectors.sources.inference.survey import is_date_text
from vsplit_connectors.warnings import warn

_ROWS = 200
_HEX_ID = re.compile(r"(?i)(?=.*\d)[\da-f-]{8,}")
_NAME = re.compile(r"(?i)(?:(?:first|last|full)[ _]?)?name")
_YEAR = re.compile(r"(?:19|20)\d\d")


def stand_in_names(source: Source) -> list[str] | None:
    """Return names by position if the source's first row looks like the rows below it, and otherwise None."""
    return names_by_position(source.pieces()[0]) if isinstance(source, FileSource) else None


def warn_of_stand_ins() -> None:
    warn(
        "source",
        "The first row looks like data, so the config names the columns by position and encrypts them all. "
        "Put their names in `columns` and in the rules. If that row is a header, also set `header_row`.",
    )


def names_by_position(piece: Piece) -> list[str] | None:
    if not isinstance(piece, TextPiece):
        return None
    rows = list(zip(*piece.first_cells(_ROWS), strict=True))
    rows = [row for row in rows if list(row) != list(piece.names)]  # Files that were joined repeat their header.
    columns = {name: [cell for row in rows if (cell := row[index])] for index, name in enumerate(piece.names)}
    has_value = any(_is_a_value(name, cells) for name, cells in columns.items())
    resembles = any(_is_one_of(name, cells) for name, cells in columns.items()) or _are_words_alike(columns)
    if has_value or (resembles and not any(_is_a_heading(name, cells) for name, cells in columns.items())):
        return [f"column_{position + 1}" for position in range(getattr(piece, "start", 0) + len(columns))]
    return None


def _is_a_value(name: str, cells: Sequence[str]) -> bool:
    if _YEAR.fullmatch(name):
        return bool(cells) and all(map(_YEAR.fullmatch, cells))
    # Dates are also the names of columns that hold a number for each day.
    return looks_like_a_value(name) and not (is_date_text(name) and cells and not any(map(is_date_text, cells)))


def _is_a_heading(name: str, cells: Sequence[str]) -> bool:
    """Return whether this is hardly ever a cell: the word `name`, or a word such as `age` above only numbers."""
    return bool(_NAME.fullmatch(name) or (is_known(name) and cells and all(holds_data([cell]) for cell in cells)))


def _is_one_of(name: str, cells: Sequence[str]) -> bool:
    if _YEAR.fullmatch(name) or looks_like_a_value(name):
        return False
    if _HEX_ID.fullmatch(name):
        return any(map(_HEX_ID.fullmatch, cells))
    coded = re.search(r"\d\d", name) and 2 * sum(_shape(cell) == _shape(name) for cell in cells) > len(cells)
    return bool(coded) or (len(name) > 1 and name in cells and not is_known(name))


def _are_words_alike(columns: dict[str, list[str]]) -> bool:
    """Return whether a first row of words has a proper name above others, and nothing that marks it as a header."""
    # An empty cell of the first row has been named by its position, and says nothing either way.
    columns = {name: cells for name, cells in columns.items() if not re.fullmatch(r"column_\d+", name)}
    if 2 * sum(is_known(name) for name in columns) > len(columns) - (len(columns) > 2):
        return False
    if any(cells and all(holds_data([cell]) for cell in cells) for cells in columns.values()):
        return False
    alike = [name for name, cells in columns.items() if _shape(name) in map(_shape, cells)]
    return 2 * len(alike) > len(columns) and any(name.istitle() and not is_known(name) for name in alike)


def _shape(text: str) -> str:
    """Reduce a text to its kinds of character: `Ann Lee` becomes `Aa Aa`, and `MRN-0042` becomes `A-9`."""
    kinds = (
        "9" if char.isdigit() else "A" if char.isupper() else "a" if char.isalpha() else char for char in text[:99]
    )
    return re.sub(r"(.)\1+", r"\1", "".join(kinds))
