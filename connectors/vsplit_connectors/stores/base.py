"""The interface of a store: a flat map from keys such as `a/b/c.parquet` to bytes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO


@dataclass(frozen=True)
class StoreOptions:
    """How to reach a store, beyond its URL. A store ignores what does not apply to it."""

    profile: str | None = None
    region: str | None = None
    endpoint_url: str | None = None
    access_key_id: str | None = field(default=None, repr=False)
    secret_access_key: str | None = field(default=None, repr=False)
    session_token: str | None = field(default=None, repr=False)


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
    """Made as `cls(url, options)`, without I/O. Safe to use from several threads. Failures are `StoreError`.

    A `folder` is "" or ends in "/". Reads and listings must show every write that has returned.
    """

    def __init__(self, url: str, options: StoreOptions) -> None:
        self.url = url.rstrip("/")
        self.options = options

    def url_of(self, key: str) -> str:
        return f"{self.url}/{key}"

    @abstractmethod
    def entries(self, folder: str) -> Sequence[Entry]:
        """Every file under `folder`, at any depth, sorted by key. A folder that does not exist is empty."""

    @abstractmethod
    def open(self, key: str) -> BinaryIO:
        """A seekable reader that fetches only what is asked of it. Raises `NotFound`."""

    def read(self, key: str) -> bytes:
        with self.open(key) as file:
            return file.read()

    @abstractmethod
    def write(self, key: str, data: bytes | memoryview) -> None:
        """Create or replace a file, durably, and all at once."""

    @abstractmethod
    def create(self, key: str, data: bytes | memoryview) -> None:
        """Like `write`, but raise `AlreadyExists` if the key is taken. Of racing calls, exactly one succeeds."""

    @abstractmethod
    def delete(self, keys: Iterable[str]) -> None:
        """Remove files. A missing one is no error."""

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        """Unfinished writes under `folder` and, with `versions`, every version that is not the current one."""
        return ()

    def purge(self, remnants: Iterable[Remnant]) -> None:
        """Destroy what `remnants` found."""
        if any(remnants):
            raise NotImplementedError(f"{type(self).__name__} lists remnants, so it must implement purge")
