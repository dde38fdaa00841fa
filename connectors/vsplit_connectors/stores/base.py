"""The interface of a store: a flat map from keys such as `a/b/c.parquet` to bytes."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

from vsplit_connectors.stores.options import Declaration
from vsplit_connectors.stores.options import StoreOptions as StoreOptions

REQUESTS_AT_ONCE = 32  # A command may call a store from this many threads.


@dataclass(frozen=True)
class Entry:
    key: str
    size: int


@dataclass(frozen=True)
class Remnant:
    """Bytes that a store keeps for `key` but does not list: an old version, or an unfinished write."""

    key: str
    handle: str
    unfinished: bool


class Store(ABC):
    """A store is created as `cls(url, options)`, without I/O. It must be thread-safe, and fail with `StoreError`.

    A `folder` is "" or ends in "/". Reads and listings must show every write that has returned.
    """

    declaration: ClassVar[Declaration] = Declaration()  # A store of another package declares its options here.

    def __init__(self, url: str, options: StoreOptions) -> None:
        self.url = url.rstrip("/")
        self.options = options

    def url_of(self, key: str) -> str:
        return f"{self.url}/{key}"

    @abstractmethod
    def entries(self, folder: str) -> Sequence[Entry]:
        """List every file under `folder`, at any depth, sorted by key. A folder that does not exist is empty."""

    @abstractmethod
    def open(self, key: str) -> BinaryIO:
        """Return a seekable reader that fetches only the bytes that are read, or raise `NotFound`."""

    def read(self, key: str) -> bytes:
        with self.open(key) as file:
            return file.read()

    def revision(self, key: str) -> str:
        """Return a text that changes whenever the file does, such as its ETag, or raise `NotFound`.

        vsplit compares it before and after it reads a source. The default notices only a change of size.
        """
        with self.open(key) as file:
            return str(file.seek(0, io.SEEK_END))

    @abstractmethod
    def write(self, key: str, data: bytes | memoryview) -> None:
        """Create or replace a file, durably and atomically."""

    @abstractmethod
    def create(self, key: str, data: bytes | memoryview) -> None:
        """Write like `write`, but raise `AlreadyExists` if the key exists. If calls race, exactly one succeeds."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None:
        """Remove files. A missing file is not an error."""

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        """List unfinished writes under `folder` and, with `versions`, every version that is not the current one."""
        return ()

    def unlisted_writes(self, key: str) -> Sequence[Remnant]:
        """Return the unfinished writes to exactly `key`, on a server where `remnants` may miss them."""
        return ()

    def purge(self, remnants: Iterable[Remnant]) -> None:
        """Destroy what `remnants` found."""
        if any(remnants):
            raise NotImplementedError(f"{type(self).__name__} lists remnants, so it must implement purge")

    def keeps_deleted(self) -> str | None:
        """Say how the provider keeps bytes even after `delete` and `purge`, such as "soft delete is on, for 7 days".

        Return None if it does not, or if these credentials cannot tell. `erase` warns with the text.
        """
        return None
