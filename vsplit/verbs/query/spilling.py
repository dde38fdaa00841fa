"""Gives DuckDB a private folder for what does not fit in memory. It needs named files, and cannot encrypt them."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vsplit.config import Config
from vsplit.config.separation import check_scratch
from vsplit_connectors.runtime.scratch import scratch_folder, writing_scratch
from vsplit_connectors.warnings import warn

_PREFIX = "vsplit-spill-"
_ROWS = "rows"  # DuckDB makes this folder, so it exists only once the one around it has been locked.


@contextmanager
def spill_folder(config: Config) -> Iterator[str]:
    check_scratch(config)
    parent = Path(scratch_folder()).absolute()
    with writing_scratch():
        folder = tempfile.mkdtemp(prefix=_PREFIX, dir=parent)
    try:
        with _opened(folder) as descriptor:
            with suppress(OSError):  # Where a file system has no locks, no other query removes the folder either.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            _remove_abandoned(parent)
            warn(
                "spill",
                f"With --spill, rows that do not fit in memory are written to {folder} without encryption, joined and "
                "with the encrypted columns in the clear. Only you can open that folder, and it is removed at the end. "
                "After a crash it stays until your next query with --spill, and a disk or its backups can keep "
                "removed files. Keep TMPDIR on an encrypted disk.",
            )
            yield os.path.join(folder, _ROWS)
    finally:
        _remove(folder)


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's folders that no running query has locked."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError), _opened(folder) as descriptor:
            if os.fstat(descriptor).st_uid == os.getuid() and (folder / _ROWS).is_dir():
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _remove(folder)


def _remove(folder: str | Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.exists(folder):
        warn("spill", f"{folder} could not be removed, and may hold rows in the clear. Remove it yourself.")


@contextmanager
def _opened(folder: str | Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
