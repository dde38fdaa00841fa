import os

import pytest

from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import open_store


def test_data_is_synced_before_it_gets_its_name_and_the_name_after(tmp_path, monkeypatch):
    steps, fsync, replace = [], os.fsync, os.replace
    (tmp_path / "t").mkdir()
    monkeypatch.setattr(os, "fsync", lambda fd: steps.append(os.fstat(fd).st_ino) or fsync(fd))
    monkeypatch.setattr(os, "replace", lambda *paths: steps.append("rename") or replace(*paths))
    open_store(str(tmp_path)).write("t/a", b"x")
    assert steps == [(tmp_path / "t" / "a").stat().st_ino, "rename", (tmp_path / "t").stat().st_ino]


def test_an_unfinished_write_is_a_remnant_and_no_entry(tmp_path):
    store = open_store(str(tmp_path))
    (tmp_path / "t").mkdir()
    (tmp_path / "t" / f".a.{'0' * 16}.unfinished").write_bytes(b"half")
    assert not store.entries("t/")
    assert [remnant.key for remnant in store.remnants("t/", versions=False)] == ["t/a"]
    store.purge(store.remnants("t/", versions=False))
    assert not list(tmp_path.iterdir())


def test_lists_through_a_symbolic_link_but_not_round_a_loop(tmp_path):
    (tmp_path / "store").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "a").write_bytes(b"x")
    (tmp_path / "store" / "link").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "store" / "loop").symlink_to(tmp_path / "store")
    assert [entry.key for entry in open_store(str(tmp_path / "store")).entries("")] == ["link/a"]


def test_a_file_in_place_of_the_directory_is_explained(tmp_path):
    (tmp_path / "file").write_text("x")
    with pytest.raises(StoreError, match="Check that the directory"):
        open_store(str(tmp_path / "file")).write("t/a", b"x")
