"""Detects a file's format, and cuts files into pieces with that format's reader."""

import re
from collections.abc import Sequence

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece
from vsplit_connectors.sources.notes import Say

FORMATS = {
    **dict.fromkeys(("csv", "txt", "psv"), "csv"),
    **dict.fromkeys(("tsv", "tab"), "tsv"),
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("jsonl", "ndjson", "json"), "jsonl"),
    **dict.fromkeys(("xlsx", "xlsm"), "xlsx"),
}
_ZIP = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"  # An XLSX workbook with a password starts so too.
_SIGNATURES = {b"PAR1\x15": "parquet", b"PARE": "parquet", _ZIP: "xlsx", XLS: "xlsx"}
_FOREIGN = {
    b"\xfd7zXZ\0": "compressed with xz. Unpack it, or use gzip or zstd",
    b"ARROW1\0": "an Arrow IPC file. Convert it to Parquet, or pass it as `data`",
    b"SQLite format 3\0": "an SQLite database. Give one local file, and `table` or `query`",
    b"PK\x05\x06": "an empty ZIP archive. Check the export that made it",
    b"%PDF-": "a PDF. Export the table as CSV",
}


def format_by_name(key: str) -> str | None:
    match = re.search(r"\.(\w+?)(?:\.(?:gz|gzip|zst|zstd|bz2))?$", key.lower())
    return FORMATS.get(match[1]) if match else None


def identified(file: SourceFile, options: SourceOptions) -> tuple[SourceFile, str]:
    """Return the file to read, which for a ZIP archive is the one inside it, and its format."""
    start, name = _start_of(file), file.key
    if start.startswith(_ZIP):
        from vsplit_connectors.sources.files.archive import only_member

        if member := only_member(file):
            file, start, name = member, _start_of(member), member.member
            if start.startswith(_ZIP) and only_member(member):
                raise SourceError(f"{file.label} holds another ZIP archive. Unpack it first.")
    return file, FORMATS[options.format.lower()] if options.format else _detected(file, start, name)


def _start_of(file: SourceFile) -> bytes:
    with file.open() as raw:
        return bytes(raw.read(16))


def _detected(file: SourceFile, start: bytes, name: str) -> str:
    """Choose the format by the file's first bytes, else by its name."""
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise SourceError(f"{file.label} is {what}.")
    named = format_by_name(name)
    marked = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    if start.startswith(b"PARE") and named != "parquet":  # It may be a CSV header such as PARENT.
        marked = None
    return marked or named or ("jsonl" if start.startswith(b'{"') else "csv")


def pieces_of(files: Sequence[SourceFile], kind: str, options: SourceOptions, say: Say) -> list[Piece]:
    """Cut the files into pieces. A reader is imported only when it is needed, which keeps start-up fast."""
    if kind == "jsonl":
        from vsplit_connectors.sources.files.json_lines import json_pieces

        return json_pieces(files, options, say)
    if kind == "parquet":
        from vsplit_connectors.sources.files.parquet import parquet_pieces

        return [piece for file in files for piece in parquet_pieces(file, options, say)]
    if kind == "xlsx":
        from vsplit_connectors.sources.workbooks.reader import sheet_piece

        return [sheet_piece(file, options, say) for file in files]
    from vsplit_connectors.sources.csv.small_files import delimited_pieces

    return delimited_pieces(files, options, say, "\t" if kind == "tsv" else ",")
