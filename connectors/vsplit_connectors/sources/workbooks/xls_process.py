"""A script that reads an .xls workbook from stdin with calamine, and pickles its sheets to stdout.

On a damaged file calamine may abort, print what it was reading, or ask for any amount of memory. So it gets a process.
"""

import io
import pickle
import resource
import sys
from contextlib import suppress


def main(memory: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump would hold the cells.
    with suppress(ValueError, OSError):  # The limit may be lower already, and macOS may refuse it.
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [
        (sheet.name, sheet.visible == SheetVisibleEnum.Visible, book.get_sheet_by_name(sheet.name).to_python(False))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
    pickle.dump(sheets, sys.stdout.buffer)


if __name__ == "__main__":
    main(int(sys.argv[1]))
