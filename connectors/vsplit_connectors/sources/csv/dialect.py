"""Detects the separator of delimited text."""

import itertools
import re

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.csv.records import Dialect, first_records
from vsplit_connectors.sources.files.header import Cells, header_index, holds_data, is_blank
from vsplit_connectors.sources.inference.survey import is_number_text
from vsplit_connectors.sources.notes import Say

_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_WORDS = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_ROWS = 100
_CELLS = 2000


def given_delimiter(option: str) -> str:
    delimiter = _WORDS.get(option.lower(), option)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise SourceError('`delimiter` must be one character other than a quote or a line end, such as ";" or "\\t".')
    return delimiter


def find_dialect(text: str, known: str | None, usual: str, say: Say) -> Dialect:
    """Detect the dialect of `text`, which starts at or above the header. `usual` is the format's default separator."""
    delimiter = known or max(dict.fromkeys([usual, *_NAMES]), key=lambda mark: _score(text, mark))
    if not known and delimiter != usual:
        say(f"cells are taken to be separated by {_NAMES[delimiter]}. If they are not, set `delimiter`.")
    if not known and _is_spaced(text, delimiter):
        say("a space follows every separator, and is left out of the cells. To keep it, set `delimiter`.")
        return Dialect(delimiter, spaced=True)
    return Dialect(delimiter)


def _sample(text: str, dialect: Dialect) -> tuple[list[Cells], bool]:
    """Return the first rows, and whether they parsed without an error."""
    rows, failure = first_records(text, dialect, _ROWS)
    return [cells for _, cells, _ in rows], failure is None


def _score(text: str, delimiter: str) -> tuple[float, ...]:
    """Rate a separator by how evenly it splits the first rows. A greater tuple is a better fit."""
    rows, sound = _sample(text, Dialect(delimiter, spaced=delimiter != "\t"))
    index = header_index(rows)
    if index is None or len(rows[index]) < 2:
        return (0,)
    width, used = len(rows[index]), [cells for cells in rows if not is_blank(cells)]
    even = sum(len(cells) >= width and is_blank(cells[width:]) for cells in used)
    skipped = sum(not is_blank(cells) for cells in rows[:index])
    if skipped and 10 * even < 9 * (len(used) - skipped):  # This is one column, and some cells hold the character.
        return (-1,)
    if index == 1 and width == 2 and len(rows[0]) == 1 and not any(map(holds_data, used)) and skipped:
        return (-1,)  # This is one column, and every cell below the header holds the character.
    if len(used) == 1:
        return (1, 1 / (2 - sound), width)
    cells = list(itertools.islice((cell for row in used[skipped + 1 :] for cell in row if cell), _CELLS))
    whole = sum(not re.search('[,;\t|"]', cell) or is_number_text(cell) for cell in cells)
    return (1, even / (len(used) + (not sound)), whole / max(len(cells), 1))


def _is_spaced(text: str, delimiter: str) -> bool:
    rows, _ = _sample(re.sub(r'"[^"]*"', "\0", text[: 1 << 16]), Dialect(delimiter))
    rows = [cells for cells in rows[header_index(rows) or 0 :] if not is_blank(cells)]
    later = [cell or "" for cells in rows[1:] for cell in (cells[1:] if cells[-1] else cells[1:-1])]
    bare = [cell for cell in later if not cell.startswith("\0")]  # A quoted cell need not follow a space.
    headed = len(rows) > 1 and all((cell or " ").startswith(" ") for cell in rows[0][1:])
    return delimiter != "\t" and headed and bool(bare) and all(cell.startswith(" ") for cell in bare)
