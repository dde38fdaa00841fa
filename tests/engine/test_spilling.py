"""Every verb within a memory budget far smaller than the table."""

import errno
import os

import pytest

import vsplit
from tests.projects import people
from vsplit_connectors.runtime.scratch import Scratch


def test_every_verb_spills_when_it_must_and_only_then(project, monkeypatch):
    data, spills, put = people(30_000), [], Scratch.put
    monkeypatch.setattr(Scratch, "put", lambda *arguments: spills.append(1) or put(*arguments))
    steps = [
        lambda memory: vsplit.run(project, data=data, memory=memory).rows == 30_000,
        lambda memory: vsplit.join(project, memory=memory) == data,
        lambda memory: vsplit.compact(project, memory=memory).rows == 30_000,
        lambda memory: vsplit.erase(project, {"age": 0}, memory=memory).rows_erased == 334,
        lambda memory: vsplit.verify(project, data=data.filter(data["age"].to_numpy() != 0), memory=memory).ok,
    ]
    for memory in ("2GB", "2MB"):
        for step in steps:
            spills.clear()
            assert step(memory) and bool(spills) == (memory == "2MB")


def test_scratch_has_no_name_and_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    scratch = Scratch()
    extent = scratch.put(people().schema, people().to_batches())
    state = os.fstat(scratch._file.fileno())
    assert (state.st_nlink, state.st_mode & 0o077, state.st_size) == (0, 0, extent.size) and not list(
        tmp_path.iterdir()
    )
    scratch.close()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")
def test_full_scratch_is_explained_before_anything_is_sent(project, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", lambda dir, **options: open("/dev/full", "w+b", **options))  # noqa: SIM115
    with pytest.raises(vsplit.UnavailableError, match=f"{os.strerror(errno.ENOSPC)}. Free some space"):
        vsplit.run(project, data=people(30_000), memory="1MB")
    assert not list(project.root.iterdir())
