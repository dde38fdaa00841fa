"""Where tests keep their files. In memory they need no fsync, which would take a third of a small run's time."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

__all__ = ["disk_path"]

DISK, MEMORY = tempfile.gettempdir(), "/dev/shm"

if "TMPDIR" not in os.environ and os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > 4e9:
    tempfile.tempdir = MEMORY


@pytest.fixture
def disk_path():
    """As `tmp_path`, for a test in which the file system, or the time that a write takes, plays a part."""
    with tempfile.TemporaryDirectory(dir=DISK) as folder:
        yield Path(folder).resolve()
