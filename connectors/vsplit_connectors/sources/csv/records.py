"""Parses the syntax of delimited text: where records end, and which cells they have.

Arrow parses most of the text. But its chunker drops a byte of a quoted CRLF at a block's edge, it lets an unclosed
quote swallow rows, and its errors quote cells. So this module cuts the text into blocks, and `records` parses the
blocks that Arrow could get wrong.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vsplit_connectors.sources.column_names import MAX_COLUMNS
from vsplit_connectors.sources.files.header import Cells
from vsplit_connectors.sources.files.text import LONGEST_RECORD, line_ends

_Record = tuple[int, Cells, int]
_MOST_CELLS = 2 * MAX_COLUMNS  # A row may have empty cells at its edges, which are not columns.
_CUT_ESCAPE = "the file ends in the middle of an escape. Export it again, or check `escape`."
CONTROLS = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "v": "\v", "0": "\0", "Z": "\x1a"}
_SLAB = 1 << 19  # This many bytes fit in the processor's cache.


class BadRecord(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line, self.problem = line, problem


class Verbatim(str):
    """A cell that was quoted or had an escape. It is text even if it reads like a marker for null."""

    __slots__ = ()


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    spaced: bool = False  # whether a space follows each delimiter
    quote: str = '"'  # This and `escape` are one ASCII character, or empty if the file has none.
    escape: str = ""


@dataclass(frozen=True)
class Block:
    """A run of complete records."""

    data: memoryview  # It always ends with a line break.
    first_line: int
    regular: bool  # whether every quoted cell ends at its closing quote, and there is no NUL
    lines: int
    backslash: int  # the offset of the first backslash, or -1


def records(text: str, dialect: Dialect, line: int = 1) -> Iterator[_Record]:
    """Yield each record's first line number, its cells, and the offset just after it."""
    line_pattern, cell_pattern = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)"), _cell_pattern(dialect)
    quote, escape, position = dialect.quote, dialect.escape, 0
    while position < len(text):
        start, match = position, line_pattern.match(text, position)
        if match and not (dialect.spaced or (quote and quote in match[1]) or (escape and escape in match[1])):
            cells: Cells = [cell or None for cell in match[1].split(dialect.delimiter, _MOST_CELLS)]
            position, lines = match.end(), 1
        else:
            cells = []
            while len(cells) <= _MOST_CELLS:
                match = cell_pattern.match(text, position)
                if not match:
                    raise BadRecord(line, _CUT_ESCAPE)
                quoted, bare, more = match.groups()
                if bare and bare[0] == quote and _without_escapes(bare, escape).count(quote) % 2:
                    raise BadRecord(
                        line + line_ends(text[start:position].encode()),
                        f"cell {len(cells) + 1} opens a quote that is not closed before the next separator. Close it, "
                        "and double any quote inside a quoted cell. If quotes are plain text, set `quote` to none.",
                    )
                if escape and escape in (quoted or bare or ""):
                    cells.append(_unescaped(quoted or bare, dialect, quoted=bool(quoted)))
                else:
                    cells.append(bare or None if quoted is None else Verbatim(quoted.replace(2 * quote, quote)))
                position = match.end()
                if not more:
                    break
            lines = line_ends(text[start:position].encode())
        if len(cells) > _MOST_CELLS:
            raise BadRecord(
                line, f"the row has more cells than the limit of {MAX_COLUMNS:,} columns. Check `delimiter`."
            )
        yield line, cells, position
        line += lines


def _without_escapes(cell: str, escape: str) -> str:
    return re.sub(f"(?s){re.escape(escape)}.", "", cell) if escape else cell


def _unescaped(cell: str, dialect: Dialect, *, quoted: bool) -> str:
    """Decode the escapes of MySQL and COPY. Neither writes any other letter or digit so, and those stay as typed."""

    def meaning(match: re.Match[str]) -> str:
        char = match[0][1]
        return CONTROLS.get(char, match[0] if char.isalnum() else char)

    doubled = f"|{re.escape(2 * dialect.quote)}" * quoted
    text = re.sub(f"(?s){re.escape(dialect.escape)}.{doubled}", meaning, cell)
    return Verbatim(text) if quoted or text != cell else text


def first_records(text: str, dialect: Dialect, count: int, line: int = 1) -> tuple[list[_Record], BadRecord | None]:
    """Return up to `count` records, and any error that ended them early. It may only mean that `text` was cut off."""
    rows = []
    try:
        for row in itertools.islice(records(text, dialect, line), count):
            rows.append(row)
    except BadRecord as failure:
        return rows, failure
    return rows, None


@functools.cache
def _cell_pattern(dialect: Dialect) -> re.Pattern[str]:
    """Match one cell and what ends it. A cell such as `"Big" Al` is not a quoted cell, so it keeps its quotes."""
    mark, quote, escape = map(re.escape, (dialect.delimiter, dialect.quote, dialect.escape))
    pair = f"|{escape}(?s:.)" if escape else ""
    quoted = f"{quote}((?:[^{quote}{escape}]++|{quote}{quote}{pair})*+){quote}" if quote else "(?!)()"
    bare = rf"((?:[^{mark}{escape}\r\n]++{pair})*+)"
    return re.compile(rf"(?:{quoted}|{bare})(?:({mark}{' ?' * dialect.spaced})|\r\n|\r|\n|\Z)")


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
                yield (block := _block(data, end, line, regular))
                line += block.lines
            elif count > LONGEST_RECORD:
                raise BadRecord(
                    line, f"the row is longer than {LONGEST_RECORD >> 20} MiB, the limit. Look for an unclosed quote."
                )
            held, count = [data[end:]], len(data) - end
            wanted = max(size, min(2 * count, LONGEST_RECORD + 1))
    if data := b"".join(held):
        if _masked(data, dialect).endswith(dialect.escape.encode() or ()):
            last = line + line_ends(data)
            raise BadRecord(last, _CUT_ESCAPE)
        data += b"" if _masked(data, dialect).endswith((b"\r", b"\n")) else b"\n"
        end, regular = _last_end(data + b" ", dialect)
        yield _block(data, len(data), line, regular and end == len(data))


def _block(data: bytes, end: int, line: int, regular: bool) -> Block:
    regular = regular and b"\0" not in data
    return Block(memoryview(data)[:end], line, regular, _count_lines(data, end), data.find(b"\\", 0, end))


def _masked(data: bytes, dialect: Dialect) -> bytes:
    """Overwrite the escaped characters that would otherwise end a cell, and keep every offset."""
    if dialect.escape and (escape := dialect.escape.encode()) in data:
        for char in filter(None, (dialect.escape, dialect.quote, dialect.delimiter, "\r", "\n")):
            data = data.replace(pair := escape + char.encode(), b"\xff" * len(pair))
    return data


def _count_lines(data: bytes, end: int) -> int:
    codes = np.frombuffer(data, np.uint8)[:end]
    ends = _mask(codes, ord("\n"))
    if b"\r" in data:
        followed = ends >> 1
        followed[:-1] |= ends[1:] << 63
        ends |= _mask(codes, ord("\r")) & ~followed
    return int(np.bitwise_count(ends).sum())


def _last_end(data: bytes, dialect: Dialect) -> tuple[int, bool]:
    """Return the offset after the last line break outside quotes, and whether the quotes are regular."""
    data = _masked(data, dialect)
    stop = _line_start(data, len(data) - 1)  # The last byte may be the first half of a CRLF.
    if not dialect.quote or dialect.quote.encode() not in data:
        return stop, True
    simple = dialect.delimiter.isascii() and not dialect.spaced
    if simple and stop and (end := _last_end_by_parity(data, stop, dialect)) is not None:
        return end, True
    return _last_end_slowly(data[:stop], dialect)


def _last_end_by_parity(data: bytes, stop: int, dialect: Dialect) -> int | None:
    """Find the last record's end by counting quotes. Return None if some quote is not at the edge of a cell.

    As in simdjson, each mask has one bit for each byte, and a running XOR over the quotes marks what is inside them.
    """
    codes = np.frombuffer(data, np.uint8)[:stop]
    quotes, ends = _mask(codes, ord(dialect.quote)), _mask(codes, ord("\n"))
    if b"\r" in data:
        ends |= _mask(codes, ord("\r"))
    edges = quotes | ends | _mask(codes, ord(dialect.delimiter))
    inside = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside << shift
    inside[1:] ^= -np.bitwise_xor.accumulate(inside[:-1] >> 63)  # Invert each word after an odd number of quotes.
    follows_edge, precedes_edge = edges << 1, edges >> 1
    follows_edge[0] |= 1
    follows_edge[1:] |= edges[:-1] >> 63
    precedes_edge[:-1] |= edges[1:] << 63
    if (quotes & ((inside & ~follows_edge) | (~inside & ~precedes_edge))).any():
        return None
    ends &= ~inside
    word = len(ends) - 1 - int((ends[::-1] != 0).argmax())
    return 64 * word + int(ends[word]).bit_length() if ends[word] else 0


def _mask(codes: np.ndarray, byte: int) -> np.ndarray:
    bits = np.zeros(-(-len(codes) // 64) * 8, np.uint8)
    for start in range(0, len(codes), _SLAB):
        packed = np.packbits(codes[start : start + _SLAB] == byte, bitorder="little")
        bits[start // 8 : start // 8 + len(packed)] = packed
    return bits.view("<u8")


def _last_end_slowly(data: bytes, dialect: Dialect) -> tuple[int, bool]:
    """Do the work of `_last_end` with a regular expression, for text with quotes inside cells, such as 5'11"."""
    mark, quote = re.escape(dialect.delimiter), re.escape(dialect.quote)
    after_space = f"|(?<={mark} {quote})" * dialect.spaced
    opening = rf"{quote}(?:(?<![^\r\n]{quote})|(?<={mark}{quote}){after_space})"
    cell = rf"{opening}(?:[^{quote}]++|{quote}{quote})*+(?:{quote}(?=({mark}|[\r\n])?)|\Z)"
    end, outside, regular, cells = 0, 0, True, 0
    for match in re.finditer(cell.encode(), data):
        if start := _line_start(data, match.start(), outside):
            end, cells = start, 0
        if (cells := cells + 1) > _MOST_CELLS:  # This record will be refused, so its end does not matter.
            return end, False
        outside = match.end()
        regular = regular and (match[1] is not None or outside == len(data))
    return max(end, _line_start(data, len(data), outside)), regular


def _line_start(data: bytes, before: int, after: int = 0) -> int:
    """Return the offset after the last line break that starts between `after` and `before`, or 0 if none does."""
    feed = data.rfind(b"\n", after, before)
    found = max(feed, data.rfind(b"\r", max(feed, after), before))
    return found + 1 + (data[found : found + 2] == b"\r\n") if found >= 0 else 0
