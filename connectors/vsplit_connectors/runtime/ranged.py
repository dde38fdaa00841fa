"""A seekable file made from a function that fetches a range of bytes."""

import io
from collections.abc import Callable
from typing import BinaryIO, cast


def ranged_file(size: int, fetch: Callable[[int, int], bytes]) -> BinaryIO:
    """`fetch(start, length)` is called only for ranges that lie inside the file and are not empty."""
    return cast(BinaryIO, _RangedFile(size, fetch))


class _RangedFile(io.BufferedIOBase):
    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size, self._fetch, self._position = size, fetch, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        left = self._size - self._position
        length = left if size is None or size < 0 else min(size, left)
        data = self._fetch(self._position, length) if length > 0 else b""
        self._position += len(data)
        return data

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)
