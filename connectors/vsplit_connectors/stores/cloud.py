"""What the stores for Azure and Google share: one way to retry, to explain a failure, and to read one revision."""

import random
import re
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, ClassVar, TypeVar

from vsplit_connectors.errors import (
    AlreadyExists,
    BadAddress,
    NotFound,
    PermissionRefused,
    SourceChanged,
    StoreError,
    StoreRefused,
)
from vsplit_connectors.runtime.ranged import ranged_file
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores.base import REQUESTS_AT_ONCE, Store, StoreOptions

_T = TypeVar("_T")

TIMEOUTS = (20.0, 60.0)  # A server gets these many seconds to take a connection, and then to answer.
PAUSES = (0.25, 0.5, 1.0, 2.0)  # Google lets one name be written only once in a second.
_DELETES_AT_ONCE = 8


@dataclass(frozen=True)
class Head:
    """The revision of a file that was current when it was asked for."""

    size: int
    revision: str
    encoded: bool  # It has a Content-Encoding, which HTTP libraries would undo.


class Failure(Exception):
    """A call's failure, as yet without the file's URL. It is passing, and is retried, if `kind` is `StoreError`."""

    def __init__(self, kind: type[StoreError], cause: str = "", fix: str = "") -> None:
        self.kind, self.cause, self.fix = kind, cause, fix


def changed() -> Failure:
    return Failure(SourceChanged, "it changed while it was read", "Try again.")


def http_failure(status: int, code: object, fixes: dict[str, str]) -> Failure:
    """Only a code is passed on, because a server's message can quote the request and its credentials."""
    cause = code if isinstance(code, str) and re.fullmatch("[A-Za-z][A-Za-z5]{2,79}", code) else f"HTTP {status}"
    if status in (408, 429) or status < 300 or (status >= 500 and status not in (501, 505)):
        return Failure(StoreError, cause, "The service is busy or failing. Try again later.")
    fix = fixes.get(cause) or fixes.get(str(status), "Check the URL, `endpoint_url` and the store's settings.")
    return Failure(PermissionRefused if status == 403 else StoreRefused, cause, fix)


def widen_pools(session: Any) -> None:
    """Let a session of `requests` keep a connection for each thread. It would close all but ten after each use."""
    for adapter in session.adapters.values():
        adapter.init_poolmanager(REQUESTS_AT_ONCE, REQUESTS_AT_ONCE)


class CloudStore(Store):
    """The SDKs' own retries are off: they take minutes, and leave out a body that breaks off or is corrupt."""

    extra: ClassVar[str]
    form: ClassVar[str]
    bucket_names: ClassVar[str]

    def __init__(self, url: str, options: StoreOptions) -> None:
        super().__init__(url, self.declaration.settle(options))
        self._bucket, _, prefix = self.url.partition("://")[2].partition("/")
        # An HTTP library would resolve dots, and so reach a folder that the checks of the config did not see.
        if not re.fullmatch(self.bucket_names, self._bucket) or {".", ".."} & set(prefix.split("/")):
            raise BadAddress(f"{self.url} is not a valid URL. Write {self.form}, with no `.` or `..` as a folder.")
        self._prefix = f"{prefix}/" if prefix else ""
        self._timeouts = TIMEOUTS
        self._lock = threading.Lock()
        self._connected: Any = None

    @abstractmethod
    def _connect(self) -> Any:
        """Import the SDK and make its client. Only a store that is used needs its extra."""

    @abstractmethod
    def _failure(self, error: Exception) -> Failure | None:
        """Explain an error of the SDK, unless it is one of the network."""

    @abstractmethod
    def _head(self, name: str) -> Head: ...

    @abstractmethod
    def _fetch(self, name: str, head: Head, start: int, length: int) -> bytes: ...

    @abstractmethod
    def _put(self, name: str, data: memoryview, *, replace: bool) -> None: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    @property
    def _client(self) -> Any:
        with self._lock:
            if self._connected is None:
                self._connected = self._connect()
            return self._connected

    def open(self, key: str) -> BinaryIO:
        name = self._prefix + key
        head = self._call("read", key, partial(self._head, name))

        def fetch(start: int, length: int) -> bytes:
            data = self._fetch(name, head, start, length)
            if len(data) != length:
                raise Failure(StoreError, "the reply has the wrong length", "Check any proxy, then try again.")
            return data

        return ranged_file(head.size, lambda start, length: self._call("read", key, partial(fetch, start, length)))

    def read(self, key: str) -> bytes:
        for _ in PAUSES:
            try:
                return super().read(key)
            except SourceChanged:  # A pointer or a stamp was replaced between the two requests.
                continue
        return super().read(key)

    def revision(self, key: str) -> str:
        return self._call("read", key, partial(self._head, self._prefix + key)).revision

    def write(self, key: str, data: bytes | memoryview) -> None:
        self._call("write", key, partial(self._put, self._prefix + key, memoryview(data).cast("B"), replace=True))

    def create(self, key: str, data: bytes | memoryview) -> None:
        self._call("create", key, partial(self._put, self._prefix + key, memoryview(data).cast("B"), replace=False))

    def delete(self, keys: Iterable[str]) -> None:
        self._delete_each([(key, partial(self._remove, self._prefix + key)) for key in keys])

    def _delete_each(self, deletions: list[tuple[str, Callable[[], None]]]) -> None:
        def delete(deletion: tuple[str, Callable[[], None]]) -> None:
            with suppress(NotFound):
                self._call("delete", *deletion)

        list(in_parallel(delete, deletions, _DELETES_AT_ONCE))

    def _list(self, folder: str, listing: Callable[[str], Iterable[_T]]) -> list[_T]:
        return self._call("list", folder, lambda: list(listing(self._prefix + folder)))

    def _key(self, name: str) -> str:
        return name.removeprefix(self._prefix)

    def _call(self, action: str, key: str, call: Callable[[], _T]) -> _T:
        for pause in (*PAUSES, None):
            try:
                return call()
            except MemoryError:
                raise
            except Exception as error:
                failure = self._explain(error)
            if failure.kind is not StoreError or pause is None:
                break
            time.sleep(pause * random.uniform(0.75, 1.25))
        if failure.kind is NotFound:
            raise NotFound(f"{self.url_of(key)} does not exist")
        if failure.kind is AlreadyExists:
            raise AlreadyExists(f"{self.url_of(key)} already exists")
        raise failure.kind(f"cannot {action} {self.url_of(key)}: {failure.cause}. {failure.fix}")

    def _explain(self, error: Exception) -> Failure:
        if isinstance(error, Failure):
            return error
        if isinstance(error, ImportError):
            return Failure(StoreRefused, "its SDK is missing", f"Install it with: pip install 'vsplit[{self.extra}]'")
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            fix = "Check `endpoint_url` and the clock. For a private CA, set REQUESTS_CA_BUNDLE."
            return Failure(StoreRefused, "the server's certificate is not trusted", fix)
        fix = "Check the network and the store's options, then try again."
        return self._failure(error) or Failure(StoreError, f"no usable reply came ({type(error).__name__})", fix)
