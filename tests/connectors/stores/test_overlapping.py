import threading
from contextlib import closing
from functools import partial

import pytest

from vsplit_connectors.errors import NotFound, StoreError
from vsplit_connectors.runtime.sharing import sharing
from vsplit_connectors.stores import Entry, LocalStore, StoreOptions, open_store
from vsplit_connectors.stores.base import REQUESTS_AT_ONCE
from vsplit_connectors.stores.overlapping import at_once, read_ahead


class Remote:
    def __init__(self, answer=str.encode):
        self.asked, self.answer = [], answer

    def read(self, key):
        self.asked.append(key)
        return self.answer(key)


def test_calls_overlap_and_each_keeps_its_own_outcome():
    together = threading.Barrier(3)

    def divide(number):
        together.wait(60)
        return 6 // number

    first, second, third = at_once((partial(divide, number) for number in (2, 0, 3)), Remote())
    assert (first(), third()) == (3, 2)
    with pytest.raises(ZeroDivisionError):
        second()


@pytest.mark.parametrize("how", ["reading", "ahead", "writing"])
def test_an_interrupt_waits_only_for_calls_that_write(how):
    begun, answer, ended = threading.Event(), threading.Event(), []

    def call(key):
        if key == "interrupted":
            begun.wait(60)
            raise KeyboardInterrupt
        begun.set()
        answer.wait(0.2 if how == "writing" else 60)
        ended.append(key)

    store, keys = Remote(call), ["interrupted", "slow"]
    with pytest.raises(KeyboardInterrupt):
        if how == "ahead":
            list(read_ahead(([(store, Entry(key, 1))] for key in keys), 1 << 30))
        else:
            at_once((partial(call, key) for key in keys), store, writing=how == "writing")
    assert ended == ["slow"] * (how == "writing")
    answer.set()


def test_reading_ahead_stays_within_its_memory_and_leaves_large_groups_and_local_files(tmp_path):
    store, local = Remote(), LocalStore(str(tmp_path), StoreOptions())
    groups = [[(store, Entry(f"{n}{half}", 50_000)) for half in "ab"] for n in range(100)]
    groups[1] = [(store, Entry("large", 400_000))]
    groups[2] = [(local, Entry("local", 1))]
    with closing(read_ahead(groups, 1_000_000)) as coming:
        assert next(coming).read(store, "0b") == b"0b"
        assert not next(coming).has(store, "large")
        with pytest.raises(NotFound):
            next(coming).read(local, "local")
        assert next(coming).read(store, "3a") == b"3a"
    assert "large" not in store.asked
    assert len(store.asked) == len(set(store.asked)) <= 1_000_000 // 50_000


@pytest.mark.parametrize(("error", "most"), [(StoreError, REQUESTS_AT_ONCE), (NotFound, 200)])
def test_only_a_store_that_is_down_is_spared_the_other_requests(error, most):
    def fail(key):
        raise error(key)

    store = Remote(fail)
    fetched = list(read_ahead(([(store, Entry(str(n), 1))] for n in range(200)), 1 << 30))
    assert len(store.asked) <= most and (len(store.asked) == 200) == (error is NotFound)
    for number in (0, 199):
        with pytest.raises(error, match=str(number)):
            fetched[number].read(store, str(number))


def test_a_client_is_shared_only_within_a_command_and_for_equal_options():
    def client(bucket, secret="s", **own):
        options = StoreOptions(endpoint_url="http://127.0.0.1:9", access_key_id="k", secret_access_key=secret, own=own)
        return open_store(f"s3://{bucket}", options)._client

    with sharing():
        first = client("one")
        assert client("two") is first
        assert first is not client("one", "another") and first is not client("one", sse="AES256")
    with sharing():
        assert client("one") is not first
