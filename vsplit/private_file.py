"""Local files that hold secrets or rows: private to the user, and either whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from vsplit_connectors.stores.local import NO_HARD_LINKS, sync_directory


@contextmanager
def private_file(path: Path, *, replace: bool) -> Iterator[BinaryIO]:
    """Name the file only if the block succeeds. Without `replace`, an existing file raises `FileExistsError`."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = f".vsplit-{secrets.token_hex(8)}.unfinished"
    with ExitStack() as stack:
        folder = os.open(path.parent, os.O_RDONLY)
        stack.callback(os.close, folder)
        stack.callback(path.with_name(temporary).unlink, missing_ok=True)
        descriptor = _nameless(path.parent)
        origin = temporary if descriptor is None else f"/proc/self/fd/{descriptor}"
        if descriptor is None:
            descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
            if origin != temporary:
                os.link(origin, temporary, dst_dir_fd=folder)
        if replace or not _linked(temporary, path.name, folder):
            os.replace(temporary, path.name, src_dir_fd=folder, dst_dir_fd=folder)
        sync_directory(path.parent)


def _linked(temporary: str, name: str, folder: int) -> bool:
    """Where there are no hard links, claim the name with an empty file instead, and return False."""
    try:
        os.link(temporary, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError as error:
        if error.errno not in NO_HARD_LINKS:
            raise
        os.close(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder))
        return False
    return True


def _nameless(folder: Path) -> int | None:
    """Open a file with no name, which not even `kill -9` leaves behind. Return None where that is unsupported."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # Not every file system supports it.
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o600)
    return None
