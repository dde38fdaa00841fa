"""The example of a third-party store, as fixtures."""

import subprocess
import sys

import pytest

from tests.projects import ROOT


@pytest.fixture(scope="session")
def example_store_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT / "examples" / "sqlite_store", check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.fixture
def example_store(example_store_wheel, monkeypatch):
    """Makes the example's wheel importable, with its entry point."""
    monkeypatch.syspath_prepend(example_store_wheel)
