"""What every store must do."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from vsplit.config.model import StoreSpec
from vsplit_connectors.errors import AlreadyExists, NotFound, StoreError
from vsplit_connectors.stores import Entry, open_store


@pytest.fixture(params=["local", "moto", "seaweed", "azurite", "fake_gcs", "example_store"])
def store(request, tmp_path):
    if request.param == "local":
        return open_store(str(tmp_path / "not" / "yet"))
    server = request.getfixturevalue(request.param)
    if request.param == "example_store":
        return open_store(f"sqlitestore://{tmp_path}/store.db")
    spec = StoreSpec(**server.bucket())
    return open_store(f"{spec.url}/some/prefix", spec.store_options())


def test_a_new_store_is_empty(store):
    assert list(store.entries("")) == list(store.entries("t/")) == list(store.remnants("t/", versions=True)) == []


@pytest.mark.parametrize("key", ["t/a", "t/x/y/z.parquet", "tëst (1)/a+b c%20.json"])
@pytest.mark.parametrize("data", [b"", b"\0\xff" * 1000], ids=["empty", "binary"])
def test_gives_back_what_was_written(store, key, data):
    store.write(key, memoryview(data))
    assert store.read(key) == data
    assert list(store.entries("")) == [Entry(key, len(data))]


def test_write_replaces(store):
    store.write("t/a", b"first")
    store.write("t/a", b"2nd")
    assert store.read("t/a") == b"2nd"


def test_lists_a_folder_at_any_depth_and_not_its_namesakes(store):
    for key in ("t/b/c", "t/a", "t2/a", "u"):
        store.write(key, b"x")
    assert [entry.key for entry in store.entries("t/")] == ["t/a", "t/b/c"]


def test_open_seeks(store):
    store.write("t/a", bytes(range(100)))
    with store.open("t/a") as file:
        assert file.seek(-4, 2) == 96
        assert (file.read(10), file.read(10)) == (bytes(range(96, 100)), b"")
        file.seek(5)
        assert file.read(2) == b"\5\6"


@pytest.mark.parametrize("call", ["read", "open", "revision"])
def test_a_missing_file_is_not_found(store, call):
    with pytest.raises(NotFound):
        getattr(store, call)("t/a")


def test_an_open_file_never_gives_bytes_of_a_later_write(store):
    store.write("t/a", b"0123456789")
    with store.open("t/a") as file:
        assert file.read(2) == b"01"
        store.write("t/a", b"abcdefghij")
        with suppress(StoreError):
            assert file.read(2) == b"23"


def test_a_revision_changes_only_with_the_file(store):
    store.write("t/a", b"first")
    before = store.revision("t/a")
    assert store.revision("t/a") == before
    store.write("t/a", b"second")
    assert store.revision("t/a") != before


def test_nothing_is_said_to_be_kept_where_nothing_is(store):
    for key in ("t/a", "t/b"):
        store.write(key, b"")
    store.delete(["t/a"])
    assert store.keeps_deleted() is None
    assert not store.remnants("t/", versions=True)


def test_create_keeps_the_first(store):
    store.create("t/a", b"first")
    with pytest.raises(AlreadyExists):
        store.create("t/a", b"second")
    assert store.read("t/a") == b"first"


def test_of_racing_creates_exactly_one_wins(store):
    def race(number):
        try:
            store.create("t/a", bytes([number]))
        except AlreadyExists:
            return []
        return [number]

    with ThreadPoolExecutor(8) as pool:
        winners = [number for won in pool.map(race, range(8)) for number in won]
    assert bytes(winners) == store.read("t/a")


def test_delete_removes_only_the_named_and_forgives_the_missing(store):
    for key in ("t/a", "t/b", "t/c/d"):
        store.write(key, b"x")
    store.delete(iter(["t/a", "t/c/d", "t/never"]))
    store.delete([])
    assert [entry.key for entry in store.entries("")] == ["t/b"]


def test_holds_a_file_that_needs_several_parts(store):
    data = random.Random(1).randbytes(17 << 20)
    store.write("t/a", data)
    assert store.read("t/a") == data
    assert not store.remnants("t/", versions=False)
