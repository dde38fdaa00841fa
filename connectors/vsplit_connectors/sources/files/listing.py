"""Lists the files that a source's URL names: one file, a folder or a glob."""

import errno
import fnmatch
import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import unquote

import pyarrow as pa

from vsplit_connectors.errors import BadAddress, NotFound, SourceError, StoreError
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.sources.notes import Say, quoted_names
from vsplit_connectors.stores import Store, StoreOptions, has_login, open_store, scheme_of

_T = TypeVar("_T")

_REQUESTS_AT_ONCE = 8
_GLOB = re.compile(r"[*?\[]")
_SECRET = re.compile(r"(?i):.*@|(?:password|pwd|secret|token|key|sig|signature)\s*=")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_TABLE_FORMATS = re.compile(r"(?:^|/)(?:_delta_log/|\.hoodie/|metadata/[^/]*\.metadata\.json$)")


class SourceFolder:
    """A folder that connects to its store on first use, so that it can be pickled and sent to a worker."""

    def __init__(self, url: str, options: StoreOptions) -> None:
        self.url, self._options = url, options

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFolder, (self.url, self._options)

    @cached_property
    def store(self) -> Store:
        return open_store(self.url, self._options)


@dataclass(frozen=True)
class SourceFile:
    folder: SourceFolder = field(repr=False)
    key: str = field(repr=False)

    @property
    def label(self) -> str:
        """The file's name in messages. Partition values are cell values, so they are masked."""
        return f"{self.folder.url.rstrip('/')}/{re.sub(r'=[^/]*/', '=*/', self.key)}"

    @property
    def partitions(self) -> dict[str, str | None]:
        """The values in folder names of the form `column=value`, below the folder that the source names."""
        pairs = (part.partition("=") for part in self.key.split("/")[:-1])
        try:
            return {
                unquote(name, errors="strict"): None if value == _NULL_PARTITION else unquote(value, errors="strict")
                for name, mark, value in pairs
                if name and mark and f"{name}{value}".encode()
            }
        except UnicodeError:
            raise SourceError(f"{self.label}: a partition's folder name is not UTF-8. Rename it.") from None

    def revision(self) -> str | None:
        """Return the store's revision of the file, or None if the file is gone."""
        with self._masked(), suppress(NotFound):
            return self.folder.store.revision(self.key)
        return None

    @contextmanager
    def open(self) -> Iterator[pa.NativeFile]:
        if scheme_of(self.folder.url):
            with self._masked(), self.folder.store.open(self.key) as remote:
                yield pa.PythonFile(remote, "r")
            return
        try:
            file = pa.OSFile(os.fsencode(os.path.join(self.folder.url, self.key)))
        except OSError as error:
            cause = os.strerror(error.errno or errno.EIO)
            raise SourceError(f"cannot open {self.label}: {cause}. Check the path and its permissions.") from None
        with file:
            yield file

    @contextmanager
    def _masked(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:  # The store's message holds the full URL, with its partition values.
            raise type(error)(str(error).replace(self.folder.store.url_of(self.key), self.label)) from None


def for_each(function: Callable[[SourceFile], _T], files: Sequence[SourceFile]) -> Iterator[_T]:
    """Map in order. Requests to a cloud overlap, but for local files threads would cost more than they save."""
    return in_parallel(function, files, _REQUESTS_AT_ONCE if files and scheme_of(files[0].folder.url) else 1)


_Found = tuple[SourceFolder, list[str], Literal["name", "folder", "glob"]]


def find_files(
    url: str, options: StoreOptions, say: Say, known: SourceFolder | None = None
) -> tuple[list[SourceFile], bool]:
    """Return the files sorted by name, and whether the URL named a whole folder rather than a file or a glob.

    `known` is the folder from an earlier call, whose connection is used again.
    """
    try:
        folder, keys, chosen_by = _remote(url, options, known) if scheme_of(url) else _local(url, options, say)
    except BadAddress as error:
        raise SourceError(str(error)) from None
    if chosen_by == "folder" and any(map(_TABLE_FORMATS.search, keys)):
        raise SourceError(
            f"{url} is a Delta, Hudi or Iceberg table, whose files also hold deleted rows. "
            "Export it as Parquet, or read it with its own library and pass the result as `data`."
        )
    if chosen_by != "name":
        if any(re.search(r"(?:^|/)_[^/]*\.(?:[ct]sv|parquet|jsonl|xlsx)[^/]*$", key) for key in keys):
            say("files whose names start with _ are left out. Rename any that belong to the table.")
        keys = [key for key in keys if not _is_hidden(key)]
    if not keys:
        raise SourceError(f"no file is found at {shown_path(url)}. Check the path.")
    return [SourceFile(folder, key) for key in sorted(keys, key=_natural)], chosen_by == "folder"


def shown_path(url: str) -> str:
    """A connection string or a signed URL may be mistaken for a path, and must not appear in a message."""
    return "the source's path (not shown, since it may hold a password)" if _SECRET.search(url) else url


def _local(path: str, options: StoreOptions, say: Say) -> _Found:
    try:
        if os.path.isfile(path):
            return SourceFolder(os.path.dirname(path) or ".", options), [os.path.basename(path)], "name"
        if os.path.isdir(path):
            return SourceFolder(path, options), _files_in(path, say), "folder"
        if os.path.exists(path):
            raise SourceError(f"{path} is a pipe or a device, and can be read only once. Save it as a file first.")
        if not _GLOB.search(path):
            os.stat(path)
    except (OSError, ValueError) as error:
        cause = "does not exist" if isinstance(error, FileNotFoundError) else "cannot be opened"
        raise SourceError(f"{shown_path(path)} {cause}. Check the path and its permissions.") from None
    base, pattern = _split(path, os.path.isdir)
    found = glob.glob(pattern, root_dir=base, recursive=True)
    keys = {Path(key).as_posix() for key in found if os.path.isfile(os.path.join(base, key))}
    broken = [key for key in found if key not in keys and not os.path.isdir(os.path.join(base, key))]
    _note_unreadable(base, [*broken, *_searched(base, pattern)], say)
    return SourceFolder(base, options), list(keys), "glob"


def _files_in(folder: str, say: Say) -> list[str]:
    try:
        keys = [entry.key for entry in open_store(folder).entries("")]
    except StoreError as error:  # The message names the subfolder, which may have partition values.
        where, colon, cause = str(error).rpartition(": ")
        raise type(error)(f"{_without_values(where)}{colon}{cause}") from None
    names = {Path(at, name).relative_to(folder).as_posix() for at, _, own in os.walk(folder) for name in own}
    _note_unreadable(folder, names.difference(keys), say)
    return keys


def _searched(base: str, pattern: str) -> Iterator[str]:
    """Yield the folders in which the glob looks for files."""
    parts = pattern.split("/")
    for count in range(1, len(parts) + (parts[-1] == "**")):
        yield from glob.iglob("/".join([*parts[:count], ""]), root_dir=base, recursive=True)


def _note_unreadable(base: str, keys: Iterable[str], say: Say) -> None:
    """A listing passes over broken links, and `glob` also over closed folders, so their rows would just be missing."""

    def is_readable(path: str) -> bool:
        return os.access(path, os.R_OK | os.X_OK if os.path.isdir(path) else os.F_OK)

    paths = {os.path.normpath(os.path.join(base, key)) for key in keys if not _is_hidden(key)}
    if lost := sorted({_without_values(path) for path in paths if not is_readable(path)}):
        say(
            f"broken links and folders that this user may not read are left out: {quoted_names(lost)}. "
            "If they hold rows of the table, make them readable and run again."
        )


def _without_values(path: str) -> str:
    return re.sub("=[^/]*", "=*", path)


def _remote(url: str, options: StoreOptions, known: SourceFolder | None) -> _Found:
    def folder_at(base: str) -> SourceFolder:
        return known if known and known.url == base else SourceFolder(base, options)

    if has_login(url):
        raise SourceError(
            "a file's URL must not hold a user or a password. Use `profile`, or the keys for credentials."
        )
    if url.count("/") > 2 and not url.endswith("/"):
        base, _, name = url.rpartition("/")
        with suppress(NotFound):
            (folder := folder_at(base)).store.open(name).close()
            return folder, [name], "name"
    base, pattern = _split(url, lambda start: False)
    folder = folder_at(base)
    keys = [entry.key for entry in folder.store.entries("")]
    if not pattern:
        return folder, keys, "folder"
    return folder, [key for key in keys if _matches(key.split("/"), pattern.split("/"))], "glob"


def _split(url: str, exists: Callable[[str], bool]) -> tuple[str, str]:
    """Split the URL before its first wildcard. An existing folder with a name like `a[1]` is not a wildcard."""
    parts = url.split("/")
    for count, part in enumerate(parts):
        if _GLOB.search(part) and not exists("/".join(parts[: count + 1])):
            return "/".join(parts[:count]) or ("/" if count else "."), "/".join(parts[count:])
    return url, ""


def _matches(parts: Sequence[str], patterns: Sequence[str]) -> bool:
    if not parts or not patterns:
        return not parts and not patterns
    if patterns[0] == "**":
        return any(_matches(parts[skip:], patterns[1:]) for skip in range(len(parts) + 1))
    return fnmatch.fnmatchcase(parts[0], patterns[0]) and _matches(parts[1:], patterns[1:])


def _is_hidden(key: str) -> bool:
    """Hide what Hadoop hides (`_SUCCESS`, `_temporary/`, `.part-0.crc`), and Excel's lock files (`~$`)."""
    return any(part.startswith((".", "~$")) or (part[:1] == "_" and "=" not in part) for part in key.split("/"))


def _natural(key: str) -> tuple[list[str | int], str]:
    return [int(part) if position % 2 else part for position, part in enumerate(re.split("([0-9]+)", key))], key
