"""Decides which cells of delimited text are null. Quotes usually make a marker such as NULL plain text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from vsplit_connectors.sources.csv.records import Block, Dialect, Verbatim, records
from vsplit_connectors.sources.files.header import Cells
from vsplit_connectors.sources.inference.survey import is_number_text


@dataclass(frozen=True)
class NullRules:
    bare: tuple[str, ...]  # These markers mean null where they are not quoted.
    quoted: tuple[str, ...]  # These can only be written in quotes, so they mean null there.
    quotes_everything: bool  # If so, quoted markers mean null too, unless the file has a bare one somewhere.
    empty_is_text: bool  # This holds for a file that writes null as \N.


def null_rules(markers: Sequence[str], dialect: Dialect, header: Cells, rows: Sequence[Cells]) -> NullRules:
    """Return the rules for a file with this header and these first rows."""
    special = {dialect.delimiter, dialect.quote, "\r", "\n"}
    quoted = tuple(marker for marker in markers if not marker or special & set(marker))
    bare = tuple(marker for marker in markers if marker not in quoted)
    if not bare and not dialect.escape:
        return NullRules(bare, quoted, quotes_everything=False, empty_is_text=False)
    unquoted = {cell for cells in rows for cell in cells if cell and not isinstance(cell, Verbatim)}
    if header and all(isinstance(cell, Verbatim) for cell in header if cell):
        everything = all(map(is_number_text, unquoted))  # Many programs quote everything except numbers.
    else:
        everything = not unquoted and len(header) != 1
    if dialect.escape:
        null = f"{dialect.escape}N"
        return NullRules((*bare, null), quoted, everything and bool(bare), not dialect.quote or null in unquoted)
    return NullRules(bare, quoted, everything, empty_is_text=False)


def has_bare(block: Block, dialect: Dialect, markers: Sequence[str]) -> bool:
    """Return whether a cell of the block is one of the markers, with no quotes."""
    ends = re.escape(f"{dialect.delimiter}\r\n".encode())
    texts = [re.escape(marker.encode()) for marker in markers]
    # Each pattern starts with its marker, because a search for a literal is much faster.
    if not any(re.search(b"%b(?<![^%b ]%b)[%b]" % (text, ends, text, ends), block.data) for text in texts):
        return False
    rows = records(str(block.data, "utf-8"), dialect, block.first_line)
    return any(cell in markers and not isinstance(cell, Verbatim) for _, cells, _ in rows for cell in cells)
