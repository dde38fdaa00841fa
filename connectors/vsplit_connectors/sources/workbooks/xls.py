"""Reads the .xls workbooks of Excel 97 to 2003. calamine gives their values, but neither formats nor errors."""

import datetime
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.files.archive import MAX_UNPACKED
from vsplit_connectors.sources.files.header import Cells
from vsplit_connectors.sources.workbooks import xls_process
from vsplit_connectors.sources.workbooks.cell_text import cell_text
from vsplit_connectors.sources.workbooks.sheet import Sheet, trimmed

XLS_LOSSES = (
    "in an .xls workbook, zeros that only a format such as 00000 shows are lost, and an error such as #N/A or a "
    "formula with no stored result is null. If it has any of those, save it as .xlsx."
)


def xls_sheets(content: bytes, label: str) -> list[Sheet]:
    command = [sys.executable, "-P", xls_process.__file__, str(MAX_UNPACKED)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode or not (sheets := pickle.loads(done.stdout)):
        raise SourceError(
            f"{label} has a password, is damaged, is no .xls workbook, or needs over {MAX_UNPACKED >> 30} GiB of "
            "memory. Save it as .xlsx, with no password."
        )
    return [XlsSheet(*sheet) for sheet in sheets]


@dataclass
class XlsSheet(Sheet):
    title: str
    visible: bool
    values: list[list[Any]] = field(repr=False)

    def rows(self, after: int | None = None) -> Iterator[tuple[int, Cells]]:
        rows = self.values[after:]
        # calamine turns midnight into a date, which must look like the other moments in its column.
        timed = {column for row in rows for column, value in enumerate(row) if isinstance(value, datetime.datetime)}
        for number, row in enumerate(rows, (after or 0) + 1):
            yield number, trimmed([_text(value, column in timed) for column, value in enumerate(row)])


def _text(value: Any, timed: bool) -> str | None:
    if isinstance(value, str):
        return value or None
    if timed and type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    return cell_text(value, "h")
