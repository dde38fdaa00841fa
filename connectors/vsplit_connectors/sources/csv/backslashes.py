"""Notices backslash escapes in a file that is read without the `escape` option."""

import re
from collections.abc import Collection

from vsplit_connectors.sources.csv.records import CONTROLS, Block, Dialect

ESCAPE_FIX = "If backslashes are escapes here, as in exports from MySQL or COPY, set `escape` to backslash."
KEPT_ESCAPES = f"some backslashes look like escapes, and are kept as text. {ESCAPE_FIX} If not, set it to none."
_WINDOW = 1 << 16


def shows_escapes(block: Block, dialect: Dialect, null_values: Collection[str]) -> bool:
    """Return whether a backslash can only be an escape, or else whether the first ones could all be escapes."""
    if block.backslash < 0:
        return False
    ends = re.escape(f"{dialect.delimiter}\r\n".encode())
    null = b"(?!)" if "\\N" in null_values else rb"(?<![^%b]\\)N[%b]" % (ends, ends)
    if re.compile(rb'\\(?:"[^"%b]|%b)' % (ends, null)).search(block.data, block.backslash):
        return True
    escaped = set(re.findall(rb"(?s)\\(.)", block.data[block.backslash : block.backslash + _WINDOW])) - {b"N"}
    known = f"{''.join(CONTROLS)}{dialect.delimiter}\\\"'\r\n".encode()
    return bool(escaped) and all(char in known for char in escaped)


def escapes_syntax(data: bytes | memoryview, dialect: Dialect) -> bool:
    """Return whether a backslash stands before a separator, a quote or a line break, which can explain a bad row."""
    return bool(re.search(rb"\\[%b\r\n]" % re.escape((dialect.delimiter + dialect.quote).encode()), data))
