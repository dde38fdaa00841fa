"""Finds the dialect of delimited text, from the options and the first rows."""

import itertools
import re
import string
from dataclasses import replace

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import SourceOptions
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


def given_marks(options: SourceOptions, usual: str) -> Dialect:
    """Return the dialect with the options' quote and escape, and the format's `usual` separator."""
    quote, escape = _given_mark("quote", options.quote, '"'), _given_mark("escape", options.escape, "")
    # A quote that escapes itself is a doubled quote, which is always understood.
    return Dialect(usual, quote=quote, escape="" if escape == quote else escape)


def _given_mark(name: str, option: str | None, default: str) -> str:
    mark = default if option is None else {"none": "", "backslash": "\\"}.get(option.lower(), option)
    if len(mark) > 1 or mark not in string.punctuation or mark in _NAMES:
        example = "backslash" if name == "escape" else "'\"'"
        raise SourceError(f"`{name}` must be none, or one punctuation mark that is no separator, such as {example}.")
    return mark


def find_dialect(text: str, known: str | None, usual: Dialect, say: Say) -> Dialect:
    """Detect the separator of `text`, which starts at or above the header, unless it is `known`."""
    if known in (usual.quote, usual.escape):
        raise SourceError("the separator is also the `quote` or the `escape`. Give each a character of its own.")
    if known:
        return replace(usual, delimiter=known)
    candidates = [replace(usual, delimiter=mark) for mark in dict.fromkeys([usual.delimiter, *_NAMES])]
    dialect = max(candidates, key=lambda candidate: _score(text, candidate))
    if dialect != usual:
        say(f"cells are taken to be separated by {_NAMES[dialect.delimiter]}. If they are not, set `delimiter`.")
    if _is_spaced(text, dialect):
        say("a space follows every separator, and is left out of the cells. To keep it, set `delimiter`.")
        return replace(dialect, spaced=True)
    return dialect


def _sample(text: str, dialect: Dialect) -> tuple[list[Cells], bool]:
    """Return the first rows, and whether they parsed without an error."""
    rows, failure = first_records(text, dialect, _ROWS)
    return [cells for _, cells, _ in rows], failure is None


def _score(text: str, dialect: Dialect) -> tuple[float, ...]:
    """Rate a separator by how evenly it splits the first rows. A greater tuple is a better fit."""
    rows, sound = _sample(text, replace(dialect, spaced=dialect.delimiter != "\t"))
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


def _is_spaced(text: str, dialect: Dialect) -> bool:
    text, quote = text[: 1 << 16], re.escape(dialect.quote)
    rows, _ = _sample(re.sub(f"{quote}[^{quote}]*{quote}", "\0", text) if quote else text, dialect)
    rows = [cells for cells in rows[header_index(rows) or 0 :] if not is_blank(cells)]
    later = [cell or "" for cells in rows[1:] for cell in (cells[1:] if cells[-1] else cells[1:-1])]
    bare = [cell for cell in later if not cell.startswith("\0")]  # A quoted cell need not follow a space.
    headed = len(rows) > 1 and all((cell or " ").startswith(" ") for cell in rows[0][1:])
    return dialect.delimiter != "\t" and headed and bool(bare) and all(cell.startswith(" ") for cell in bare)
