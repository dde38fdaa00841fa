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
    "in an .xls workbook, zeros that only a format such as 00000 shows are lost, a date before 1900 loses its day, and "
    "an error such as #N/A or a formula with no stored result is null. If it has any of those, save it as .xlsx."
)


def xls_sheets(content: bytes, label: str) -> list[Sheet]:
    command = [sys.executable, "-P", xls_process.__file__, str(MAX_UNPACKED)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode or not (sheets := pickle.loads(done.stdout)):
        raise SourceError(
            f"{label} has a password, is damaged, is no .xls workbook, or needs over {MAX_UNPACKED >> 30} GiB of "
            "memory. Save it as .xlsx, with no password."
        )
    return [XlsSheet(label, *sheet) for sheet in sheets]


@dataclass
class XlsSheet(Sheet):
    label: str
    title: str
    visible: bool
    values: list[list[Any]] = field(repr=False)

    def rows(self, after: int | None = None) -> Iterator[tuple[int, Cells]]:
        rows = self.values[after:]
        # calamine turns midnight into a date, which must look like the other moments in its column.
        timed = {column for row in rows for column, value in enumerate(row) if isinstance(value, datetime.datetime)}
        dated = {column for row in rows for column, value in enumerate(row) if isinstance(value, datetime.date)}
        for number, row in enumerate(rows, (after or 0) + 1):
            # Of a date before the workbook's first day, calamine gives only the time.
            if after is not None and any(isinstance(row[column], datetime.time) for column in dated):
                raise SourceError(
                    f"{self.label}, row {number}: a column of dates has a time with no day, or a date that is too "
                    "early to be read from an .xls workbook. Save it as .xlsx."
                )
            yield number, trimmed([_text(value, column in timed) for column, value in enumerate(row)])


def _text(value: Any, timed: bool) -> str | None:
    if isinstance(value, str):
        return value or None
    if timed and type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    return cell_text(value, "h")
