"""Prints text for people. Users' names are never read as markup, and cannot send the terminal a command."""

import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Sequence
from itertools import accumulate

_GAP = 3  # A grid has this many characters between two columns.
_WIDE = 120
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(text: str, *, lines: bool = False) -> str:
    return _CONTROLS.sub(lambda match: match[0] if lines and match[0] == "\n" else repr(match[0])[1:-1], text)


def say(*lines: str, stderr: bool = False) -> None:
    for line in lines:
        print(harmless(line), file=sys.stderr if stderr else sys.stdout)


def is_narrow() -> bool:
    return sys.stdout.isatty() and shutil.get_terminal_size().columns < _WIDE


def suggest(*arguments: object) -> None:
    """Suggest the next command, but only on a terminal."""
    if sys.stdout.isatty():
        say("", f"Next: {shlex.join(['vsplit', *map(str, arguments)])}")


def bracketed(sets: Iterable[Iterable[str]]) -> str:
    return " ".join(f"[{', '.join(columns)}]" for columns in sets)


def byte_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.{0 if unit == 'B' else 1}f} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def section(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a blank line and a grid, or nothing if there are no rows."""
    if rows := list(rows):
        say("")
        grid(header, rows)


def wide_grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table. If the terminal is too narrow, print some columns at a time, beside the rows' numbers."""
    from rich.cells import cell_len

    columns = list(zip(header, *rows, strict=True))
    widths = [_GAP + max(cell_len(harmless(cell)) for cell in column) for column in columns]
    room = shutil.get_terminal_size().columns + _GAP
    if not sys.stdout.isatty() or len(columns) < 2 or sum(widths) <= room:
        grid(header, rows)
        return
    numbers, start = ("#", *map(str, range(1, len(rows) + 1))), 0
    while start < len(columns):
        totals = accumulate(widths[start:], initial=_GAP + len(numbers[-1]))
        end = start + max(1, sum(total <= room for total in totals) - 1)
        titles, *lines = zip(numbers, *columns[start:end], strict=True)
        grid(titles, lines)
        say(*[""] * ((start := end) < len(columns)))


def grid(header: Sequence[str], rows: Iterable[Sequence[str]], *, marks: bool = False) -> None:
    """Print a table. With `marks`, every column but the first is centred."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        centred = marks and index > 0
        style = "cyan" if centred else ""
        table.add_column(Text(harmless(title)), justify="center" if centred else "left", style=style, overflow="fold")
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 100_000, highlight=False).print(table)
