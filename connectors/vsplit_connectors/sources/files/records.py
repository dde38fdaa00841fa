"""The syntax of delimited text: where records end, and which cells they have.

Arrow parses the bulk. But its own chunker drops a byte of a quoted CRLF on a block's edge, it lets an unclosed quote
swallow rows, and its errors quote cells. So the text is cut into blocks here, and what Arrow should not be trusted
with goes through `records`.
"""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vsplit_connectors.sources.files.text import LONGEST_RECORD, line_ends

Cells = list[str | None]  # None is an empty cell without quotes

_QUOTE = ord('"')


class BadRecord(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line, self.problem = line, problem


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    spaced: bool = False  # a space follows each delimiter


@dataclass(frozen=True)
class Block:
    """Whole records."""

    data: bytes
    first_line: int
    regular: bool  # every quoted cell ends at its closing quote


def records(text: str, dialect: Dialect, line: int = 1) -> Iterator[tuple[int, Cells, int]]:
    """Each record's first line, its cells, and the offset after it."""
    line_pattern, cell_pattern = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)"), _cell_pattern(dialect)
    position = 0
    while position < len(text):
        start, match = position, line_pattern.match(text, position)
        if match and '"' not in match[1] and not dialect.spaced:
            cells: Cells = [cell or None for cell in match[1].split(dialect.delimiter)]
            position, lines = match.end(), 1
        else:
            cells = []
            while match := cell_pattern.match(text, position):
                quoted, bare, more = match.groups()
                if bare and bare[0] == '"' and bare.count('"') % 2:
                    raise BadRecord(
                        line + line_ends(text[start:position].encode()),
                        f"cell {len(cells) + 1} opens a quote that is not closed before the next separator. "
                        'Close it, and double any quote inside a quoted cell ("").',
                    )
                cells.append(bare or None if quoted is None else quoted.replace('""', '"'))
                position = match.end()
                if not more:
                    break
            lines = line_ends(text[start:position].encode())
        yield line, cells, position
        line += lines


@functools.cache
def _cell_pattern(dialect: Dialect) -> re.Pattern[str]:
    """A cell such as `"Big" Al` is no quoted cell, and is taken as it stands."""
    mark = re.escape(dialect.delimiter)
    return re.compile(rf'(?:"((?:[^"]++|"")*+)"|([^{mark}\r\n]*+))(?:({mark}{" ?" * dialect.spaced})|\r\n|\r|\n|\Z)')


def blocks(chunks: Iterable[bytes], dialect: Dialect, size: int, line: int) -> Iterator[Block]:
    held: list[bytes] = []
    count, wanted = 0, size
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        if count >= wanted:
            data = b"".join(held)
            end, regular = _last_end(data, dialect)
            if end:
                yield Block(data[:end], line, regular)
                line += line_ends(data[:end]) if b"\r" in data else int(np.count_nonzero(_bytes(data)[:end] == 10))
            elif count > LONGEST_RECORD:
                raise BadRecord(
                    line, f"the row is longer than {LONGEST_RECORD >> 20} MiB, the limit. Look for an unclosed quote."
                )
            held, count = [data[end:]], len(data) - end
            wanted = max(size, min(2 * count, LONGEST_RECORD + 1))
    if data := b"".join(held):
        end, regular = _last_end(data + b"\n\n", dialect)
        yield Block(data, line, regular and end > len(data))


def _bytes(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8)


def _last_end(data: bytes, dialect: Dialect) -> tuple[int, bool]:
    """The offset after the last line end that is outside quotes, and whether the quotes are regular."""
    stop = _line_start(data, len(data) - 1)  # the last byte may be half of a CRLF
    if b'"' not in data:
        return stop, True
    if dialect.delimiter.isascii() and not dialect.spaced:
        codes = _bytes(data)[:stop]
        quotes = np.flatnonzero(codes == _QUOTE)
        edges = np.zeros(256, bool)
        edges[list(f'{dialect.delimiter}\r\n"'.encode())] = True
        # If all quotes are at the edges of cells, they open and close in turn. Index -1 finds a line end.
        if edges.take(codes.take(quotes[0::2] - 1)).all() and edges.take(codes.take(quotes[1::2] + 1)).all():
            while (before := int(np.searchsorted(quotes, stop))) % 2:
                stop = _line_start(data, int(quotes[before - 1]))
            return stop, True
    return _last_end_slowly(data[:stop], dialect)


def _last_end_slowly(data: bytes, dialect: Dialect) -> tuple[int, bool]:
    """For text with quotes inside its cells, such as 5'11"."""
    mark = re.escape(dialect.delimiter.encode())
    opening = rb'"(?:(?<![^\r\n]")|(?<=%b")%b)' % (mark, rb'|(?<=%b ")' % mark if dialect.spaced else b"")
    end, outside, regular = 0, 0, True
    for match in re.finditer(rb'%b(?:[^"]++|"")*+(?:"(?=(%b|[\r\n])?)|\Z)' % (opening, mark), data):
        end = max(end, _line_start(data, match.start(), outside))
        outside = match.end()
        regular = regular and (match[1] is not None or outside == len(data))
    return max(end, _line_start(data, len(data), outside)), regular


def _line_start(data: bytes, before: int, after: int = 0) -> int:
    """The offset after the last line end that starts in the range, or 0."""
    feed = data.rfind(b"\n", after, before)
    found = max(feed, data.rfind(b"\r", max(feed, after), before))
    return found + 1 + (data[found : found + 2] == b"\r\n") if found >= 0 else 0
