"""Reads the one file that a ZIP archive holds."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.scratch import scratch_file, writing_scratch
from vsplit_connectors.sources.files.formats import XLS
from vsplit_connectors.sources.files.listing import SourceFile

MAX_UNPACKED = 2 << 30  # This limits what must be unpacked whole: workbooks and Parquet. Text is streamed.

_UNPACKED_WHOLE = (b"PAR1\x15", b"PK\x03\x04", XLS)
_ENCRYPTED = 1  # This bit of an entry's flags is set if it has a password.
_STREAMED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # For other methods, `zipfile` does not bound its memory.


@dataclass(frozen=True)
class ZippedFile(SourceFile):
    member: str = field(repr=False)

    @contextmanager
    def open(self) -> Iterator[pa.NativeFile]:
        with super().open() as raw, _archive(raw, self) as archive, archive.open(self.member) as member:
            if not member.peek(5).startswith(_UNPACKED_WHOLE):  # type: ignore[attr-defined]
                yield pa.PythonFile(member, "r")
                return
            # These formats are read out of order, and each backward seek would unpack the member again.
            if archive.getinfo(self.member).file_size > MAX_UNPACKED:
                raise SourceError(f"{self.label} unpacks to more than {MAX_UNPACKED >> 30} GiB, the limit. Unpack it.")
            with scratch_file() as scratch:
                with writing_scratch(), open(scratch.fileno(), "wb", closefd=False) as sink:
                    shutil.copyfileobj(member, sink, 8 << 20)
                scratch.seek(0)
                yield pa.PythonFile(scratch, "r")


def only_member(file: SourceFile) -> ZippedFile | None:
    """Return the file inside the archive, or None if the archive is a workbook."""
    with file.open() as raw, _archive(raw, file) as archive:
        entries = archive.infolist()
    if any(entry.filename.lower() == "[content_types].xml" for entry in entries):
        return None
    entries = [entry for entry in entries if not entry.is_dir() and not _is_clutter(entry.filename)]
    if not entries:
        raise SourceError(f"{file.label} is a ZIP archive with no file in it. Check the export that made it.")
    if any(entry.filename == "mimetype" for entry in entries):
        raise SourceError(f"{file.label} is an OpenDocument file. Save it as .xlsx or CSV.")
    if len(entries) > 1:
        raise SourceError(
            f"{file.label} is a ZIP archive of {len(entries):,} files, and vsplit reads only an archive of one. "
            "Unpack it, and name a file, the folder or a glob."
        )
    if entries[0].flag_bits & _ENCRYPTED:
        raise SourceError(f"{file.label} is a ZIP archive with a password. Unpack it first.")
    if entries[0].compress_type not in _STREAMED:
        raise SourceError(f"{file.label} is a ZIP archive that uses another method than Deflate. Unpack it first.")
    return ZippedFile(file.folder, file.key, entries[0].filename)


@contextmanager
def _archive(raw: pa.NativeFile, file: SourceFile) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(raw) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError):
        raise SourceError(
            f"{file.label} is a damaged ZIP archive or XLSX workbook, or is cut short. Copy or export it again."
        ) from None


def _is_clutter(name: str) -> bool:
    """Return whether macOS or Windows added this entry."""
    base = name.rpartition("/")[2]
    return name.startswith("__MACOSX/") or base.startswith("._") or base in (".DS_Store", "Thumbs.db")
