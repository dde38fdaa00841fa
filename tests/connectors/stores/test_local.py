import errno
import os
import stat

import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import kinds, people
from vsplit.verbs.key import new_key
from vsplit_connectors.errors import AccessDenied, StoreError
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


def failing(number, real, when=lambda *_: True):
    def call(*arguments, **keywords):
        if when(*arguments):
            raise OSError(number, os.strerror(number), arguments[0])
        return real(*arguments, **keywords)

    return call


def is_directory(descriptor):
    return stat.S_ISDIR(os.fstat(descriptor).st_mode)


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENOTSUP, errno.ENOSYS])
def test_a_vault_without_hard_links_needs_a_single_writer(project, monkeypatch, number):
    new_key(project.root / "key")
    monkeypatch.setattr(os, "link", failing(number, os.link))
    with pytest.raises(vsplit.UsageError, match="single_writer: true"):
        vsplit.run(project, data=people())
    assert not project.files("a") and not project.files("vault")
    project["vault"] = {"url": project["vault"], "single_writer": True}
    vsplit.run(project, data=people())
    assert vsplit.join(project) == people()


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP])
def test_a_directory_that_cannot_be_synced_works(tmp_path, monkeypatch, number):
    monkeypatch.setattr(os, "fsync", failing(number, os.fsync, is_directory))
    store = open_store(str(tmp_path / "new"))
    store.write("t/a", b"1")
    store.create("t/b", b"2")
    store.delete(["t/a"])
    assert [path.read_bytes() for path in (tmp_path / "new/t").iterdir()] == [b"2"]


def test_the_key_and_the_output_need_no_hard_link_and_no_synced_directory(project, monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    monkeypatch.setattr(os, "link", failing(errno.EPERM, os.link))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL, os.fsync, is_directory))
    project["vault"] = {"url": project["vault"], "single_writer": True}
    vsplit.run(project, data=people())
    with pytest.raises(vsplit.UsageError, match="never overwritten"):
        new_key(project.root / "key")
    vsplit.join(project, output=project.root / "out.parquet")
    assert pq.read_table(project.root / "out.parquet") == people()


def test_a_sync_that_fails_on_the_disk_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO, os.fsync, is_directory))
    with pytest.raises(StoreError, match=os.strerror(errno.EIO)):
        open_store(str(tmp_path)).write("a", b"1")


def test_only_the_systems_own_folders_may_be_unreadable(project, monkeypatch):
    closed = [project.root / store / "lost+found" for store in ("a", "vault")]
    for folder in closed:
        folder.mkdir(parents=True)
    monkeypatch.setattr(os, "scandir", failing(errno.EACCES, os.scandir, lambda folder: folder in map(str, closed)))
    assert not kinds(vsplit.run(project, data=people())) and vsplit.verify(project).ok
    closed.append(project.root / "a" / "exports")
    closed[-1].mkdir()
    with pytest.raises(AccessDenied, match="a/exports"):
        open_store(str(project.root / "a")).entries("")


@pytest.mark.parametrize("url", ["s3:/bucket/x", "S3:bucket", "gs:/bucket", "az:\\\\container"])
def test_a_url_with_a_slash_missing_is_no_folder(project, monkeypatch, url):
    monkeypatch.chdir(project.root)
    with pytest.raises(vsplit.UsageError, match=f"{url[:2]}://"):
        vsplit.run(project | {"vault": url}, data=people())
    assert not list(project.root.iterdir())


def test_such_a_folder_that_exists_keeps_working_with_a_warning(project):
    (project.root / "s3:").mkdir()
    project["vault"] = str(project.root / "s3:/bucket")
    assert kinds(vsplit.run(project, data=people())) == ["local_folder"]
    assert vsplit.join(project) == people()
