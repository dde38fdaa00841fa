"""Uses a directory as a store. A file is written under a temporary name, fsynced, and then renamed."""

import errno
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from vsplit_connectors.errors import AccessDenied, AlreadyExists, BadAddress, NotFound, StoreError
from vsplit_connectors.stores.base import Entry, Remnant, Store, StoreOptions
from vsplit_connectors.warnings import warn

_UNFINISHED = re.compile(r"\.(.+)\.[0-9a-f]{16}\.unfinished")
_SCHEME = re.compile(r"(s3a?|gs|gcs|az|abfss?|wasbs?|https?):", re.IGNORECASE)
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN", ".Trashes", ".Spotlight-V100")
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
NO_HARD_LINKS = (errno.EPERM, *_UNSUPPORTED)  # SMB, FAT and mounted buckets refuse a link with these.


class LocalStore(Store):
    def __init__(self, url: str, options: StoreOptions) -> None:
        super().__init__(url, options)
        self.root = Path(url)
        _check_is_no_url(self.root)

    def entries(self, folder: str) -> Sequence[Entry]:
        found = []
        with self._explained("list", folder):
            for prefix, file in self._files(folder):
                if not _UNFINISHED.fullmatch(file.name):
                    with suppress(FileNotFoundError):  # The file was removed after the directory was read.
                        found.append(Entry(prefix + file.name, file.stat().st_size))
        return sorted(found, key=lambda entry: entry.key)

    def open(self, key: str) -> BinaryIO:
        with self._explained("read", key):
            try:
                return (self.root / key).open("rb")
            except FileNotFoundError:
                raise NotFound(f"{self.url_of(key)} does not exist") from None

    def read(self, key: str) -> bytes:
        with self._explained("read", key):
            return super().read(key)

    def revision(self, key: str) -> str:
        with self._explained("read", key):
            try:
                status = (self.root / key).stat()
            except FileNotFoundError:
                raise NotFound(f"{self.url_of(key)} does not exist") from None
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"  # A copy can keep the first two.

    def write(self, key: str, data: bytes | memoryview) -> None:
        self._publish(key, data, os.replace)

    def create(self, key: str, data: bytes | memoryview) -> None:
        def link(temporary: Path, path: Path) -> None:
            try:
                os.link(temporary, path)  # Unlike a rename, a hard link fails if the name exists.
            except FileExistsError:
                raise AlreadyExists(f"{self.url_of(key)} already exists") from None
            except OSError as error:
                if error.errno in NO_HARD_LINKS:
                    raise NotImplementedError(f"{self.url} has no hard links") from None
                raise

        self._publish(key, data, link)

    def delete(self, keys: Iterable[str]) -> None:
        folders = set()
        for key in keys:
            with self._explained("delete", key):
                (self.root / key).unlink(missing_ok=True)
            folders.add((self.root / key).parent)
        for folder in folders:
            with self._explained("delete from", self._key(folder)), suppress(FileNotFoundError):
                sync_directory(folder)
            with suppress(OSError):  # Remove empty parent folders, and stop at the first that is not empty.
                while folder != self.root:
                    folder.rmdir()
                    folder = folder.parent

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        with self._explained("list", folder):
            return [
                Remnant(prefix + match[1], prefix + file.name, unfinished=True)
                for prefix, file in self._files(folder)
                if (match := _UNFINISHED.fullmatch(file.name))
            ]

    def purge(self, remnants: Iterable[Remnant]) -> None:
        self.delete(remnant.handle for remnant in remnants)

    def _publish(self, key: str, data: bytes | memoryview, give_name: Callable[[Path, Path], None]) -> None:
        path = self.root / key
        temporary = path.with_name(f".{path.name}.{secrets.token_hex(8)}.unfinished")
        with self._explained("write", key):
            _make_directories(path.parent)
            try:
                with temporary.open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                give_name(temporary, path)
            finally:
                temporary.unlink(missing_ok=True)
            sync_directory(path.parent)

    def _files(self, folder: str) -> Iterator[tuple[str, os.DirEntry[str]]]:
        prefix = "".join(f"{name}/" for name in folder.split("/") if name not in ("", "."))
        return _files_under(os.path.realpath(os.path.join(self.root, folder)), prefix, ())

    def _key(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk is full" if full else error.strerror
            fix = "Free some space" if full else "Check that the directory is mounted and open to this user"
            kind = AccessDenied if isinstance(error, PermissionError) else StoreError
            where = error.filename if action == "list" and error.filename else self.url_of(key)
            raise kind(f"cannot {action} {where}: {cause}. {fix}, then try again.") from None


def _check_is_no_url(root: Path) -> None:
    """A URL that lacks a slash, such as s3:/bucket, reads as a path. A folder that is already there stays usable."""
    for folder in (root, *root.parents):
        if match := _SCHEME.match(folder.name):
            fix = f"For a bucket, write {match[1]}:// with two slashes."
            if not os.path.isdir(folder):
                raise BadAddress(f"a path with {match[0]} in it would be a folder on this machine. {fix}")
            warn("local_folder", f"{root} is a folder on this machine. {fix} Copy its files there first.")


def _files_under(folder: str, prefix: str, ancestors: tuple[str, ...]) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Yield each file under a real path, with the start of its key.

    Follow symbolic links, as a reader at this location could, but do not follow a loop.
    """
    try:
        with os.scandir(folder) as scan:
            children = list(scan)
    except FileNotFoundError:
        return
    except PermissionError:
        if os.path.basename(folder) in _SYSTEM_FOLDERS:  # A mounted disk has these, and only the system writes there.
            return
        raise
    ancestors = (*ancestors, folder)
    for child in children:
        if child.is_file():
            yield prefix, child
        elif child.is_dir():
            real = os.path.realpath(child) if child.is_symlink() else child.path
            if real not in ancestors:
                yield from _files_under(real, f"{prefix}{child.name}/", ancestors)


def _make_directories(folder: Path) -> None:
    if not folder.is_dir():
        _make_directories(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_directory(folder.parent)


def sync_directory(folder: Path) -> None:
    """Make the folder's names durable, unless its file system or its permissions rule that out."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, *_UNSUPPORTED):
            raise
