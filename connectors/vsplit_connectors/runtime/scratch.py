"""Private disk space for rows that do not fit in memory."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import pyarrow as pa

from vsplit_connectors.errors import StoreError
from vsplit_connectors.runtime.ranged import ranged_file


def scratch_folder() -> str:
    """Return TMPDIR if it is set. `tempfile` would silently fall back on a folder that may not be encrypted."""
    return os.environ.get("TMPDIR") or tempfile.gettempdir()


def scratch_file() -> BinaryIO:
    """Open an unnamed file. No other user can open it, and it disappears when the process ends."""
    with writing_scratch():
        return tempfile.TemporaryFile(buffering=0, dir=scratch_folder())


def check_tmpdir() -> None:
    """Fail now if TMPDIR is set and unusable. SQLite and Spark would use another folder instead."""
    if os.environ.get("TMPDIR"):
        with scratch_file() as file, writing_scratch():
            file.write(b"\0")


@contextmanager
def writing_scratch() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space there, raise --memory" if full else "Create or mount that folder, let this user write"
        raise StoreError(
            f"cannot write scratch data in {scratch_folder()}: {error.strerror}. {fix}, or point TMPDIR elsewhere."
        ) from None


@dataclass(frozen=True)
class Extent:
    start: int
    size: int


class Scratch:
    """Stores batches in a scratch file."""

    def __init__(self) -> None:
        self._file = scratch_file()

    def put(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Extent:
        """Store batches that share their dictionaries. Only one thread may call this at a time."""
        start = os.lseek(self._file.fileno(), 0, os.SEEK_END)
        with (
            writing_scratch(),
            open(self._file.fileno(), "wb", closefd=False) as sink,
            pa.ipc.new_file(sink, schema) as writer,
        ):
            for batch in batches:
                writer.write_batch(batch)
        return Extent(start, os.lseek(self._file.fileno(), 0, os.SEEK_END) - start)

    def get(self, extent: Extent) -> pa.ipc.RecordBatchFileReader:
        """Return a reader with random access to the batches that one `put` stored."""
        file = ranged_file(extent.size, lambda start, length: self._read(extent.start + start, length))
        return pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))

    def close(self) -> None:
        self._file.close()

    def _read(self, start: int, length: int) -> bytes:
        data = os.pread(self._file.fileno(), length, start)  # One call returns at most 2 GiB.
        return data + self._read(start + len(data), length - len(data)) if 0 < len(data) < length else data


class Spool:
    """A list of batches. The first `memory` bytes stay in memory, and the rest go to scratch space."""

    def __init__(self, memory: int) -> None:
        self.held = 0  # bytes in memory
        self.spilled = False
        self._memory = memory
        self._items: list[pa.RecordBatch | Extent] = []

    def add(self, batch: pa.RecordBatch) -> int:
        """Append `batch`, and return its index."""
        size = batch.get_total_buffer_size()
        self.spilled |= self.held + size > self._memory
        self.held += 0 if self.spilled else size
        self._items.append(self._scratch.put(batch.schema, [batch]) if self.spilled else batch)
        return len(self._items) - 1

    def spill(self) -> None:
        """Move all batches to scratch space."""
        for index, item in enumerate(self._items):
            if not isinstance(item, Extent):
                self._items[index] = self._scratch.put(item.schema, [item])
        self.held, self.spilled = 0, True

    def __getitem__(self, index: int) -> pa.RecordBatch:
        return self._loaded(self._items[index])

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        return map(self._loaded, self._items)

    def drain(self) -> Iterator[pa.RecordBatch]:
        """Yield the batches in order and free each one. The spool is closed afterwards."""
        self._items.reverse()
        try:
            while self._items:
                yield self._loaded(self._items.pop())
        finally:
            self.close()

    def close(self) -> None:
        self._items.clear()
        if "_scratch" in vars(self):
            self._scratch.close()

    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch()

    def _loaded(self, item: pa.RecordBatch | Extent) -> pa.RecordBatch:
        return self._scratch.get(item).get_batch(0) if isinstance(item, Extent) else item
