"""Requests to remote stores overlap, but not those whose order keeps a table safe."""

import signal
import subprocess
import sys
import threading

import pytest

import vsplit
from tests.projects import POLICY, Project, people
from tests.proxy import proxy
from tests.verbs.query.oracle import analyst, assert_answers
from vsplit.config import load_config
from vsplit.dataset.dataset import Dataset
from vsplit_connectors.errors import NotFound, StoreError

NIGHTS = 6


@pytest.fixture
def nights(tmp_path):
    project = Project(tmp_path, POLICY | {"spare": True})
    for night in range(NIGHTS):
        vsplit.run(project, data=people(100, 100 * night), append=True, batch=str(night))
    return project


def meeting(count, matches):
    """Hold the first `count` calls that match until all of them have come."""
    barrier, tickets = threading.Barrier(count), list(range(count))

    def before(*call):
        if matches(*call) and tickets:
            tickets.pop()
            barrier.wait(60)

    before.tickets = tickets
    return before


def is_part(method, store, key):
    return method == "open" and key.endswith(".parquet")


def test_a_join_fetches_all_batches_at_once_and_each_part_once(nights, remote):
    remote.before = meeting(3 * NIGHTS, is_part)
    assert vsplit.join(nights) == people(100 * NIGHTS)
    assert not remote.before.tickets and len(remote.ranges) == 3 * NIGHTS


@pytest.mark.parametrize("has_key", [True, False])
def test_so_does_a_query_of_one_fragment(nights, remote, has_key):
    remote.before = meeting(NIGHTS, is_part)
    assert_answers(nights if has_key else analyst(nights, "a"), people(100 * NIGHTS), "select age, sex from t")
    assert not remote.before.tickets and len(remote.ranges) == NIGHTS


@pytest.mark.parametrize("fault", ["altered", "missing", "down"])
def test_the_spare_stands_in_for_a_part_that_was_fetched_ahead(nights, remote, fault):
    def fail(*call):
        if is_part(*call) and call[1] == "b":
            raise StoreError("down")

    part = nights.parts("b")[2]
    if fault == "down":
        remote.before = fail
    elif fault == "missing":
        part.unlink()
    else:
        part.write_bytes(nights.parts("b")[3].read_bytes())
    result = vsplit.join(nights, nights.root / "out.parquet")
    assert [warning.kind for warning in result.warnings] == ["fallback"]
    assert vsplit.join(nights) == people(100 * NIGHTS)


@pytest.mark.parametrize("call", [("open", "t/_stamp"), ("write", "t/_stamp"), ("write", "t/_current.json")])
def test_an_append_asks_the_locations_at_once(nights, remote, call):
    remote.before = meeting(2, lambda method, store, key: (method, key) == call)
    vsplit.run(nights, data=people(100, 1000), append=True, batch="next")
    assert not remote.before.tickets


def test_an_append_reads_a_new_part_only_to_check_it_and_once_for_all_locations(nights, remote):
    vsplit.run(nights, data=people(100, 1000), append=True, batch="next")
    written = [(store, key) for method, store, key in remote.calls if method == "write" and key.endswith(".parquet")]
    assert max(remote.calls.count(("open", *part)) for part in written) == 2


def test_the_clean_up_keeps_the_order_of_the_format(nights, remote):
    vsplit.run(nights, data=people())
    commit = max(index for index, call in enumerate(remote.calls) if call[0] == "create")
    calls = remote.calls[commit:]
    listed = max(calls.index(("entries", store, "t/")) for store in ("a", "b", "vault"))
    deleted = min(index for index, (method, _, keys) in enumerate(calls) if method == "delete" and keys)
    for store in "ab":
        stamp, pointer = (calls.index(("write", store, f"t/{name}")) for name in ("_stamp", "_current.json"))
        assert ("entries", "vault", "t/manifests/") in calls[listed:stamp]
        assert stamp < pointer < deleted
        assert ("entries", "vault", "t/manifests/") in calls[pointer:]


def test_a_manifest_that_comes_between_the_fetch_and_the_listing_is_not_damage(nights, remote):
    dataset, missed = Dataset(load_config(nights)), []

    def miss_once(method, store, key):
        if method == "open" and not missed:
            missed.append(key)
            raise NotFound(key)

    remote.before = miss_once
    assert dataset.vault.latest() == dataset.head
    assert [key for method, _, key in remote.calls if method == "open"][-1:] == missed


def test_a_signal_ends_a_command_that_waits_for_a_silent_location(project, moto):
    silent, asked, done = threading.Event(), threading.Event(), threading.Event()

    def answer(request):
        return (asked.set() or done.wait()) and None if silent.is_set() else request.forward()

    with proxy(moto, answer) as endpoint:
        project["locations"]["a"] = moto.bucket() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people())
        silent.set()
        arguments = ["join", project.save(), "-o", project.root / "joined.csv"]
        with subprocess.Popen([sys.executable, "-m", "vsplit", *arguments], stderr=subprocess.PIPE) as process:
            try:
                assert asked.wait(60)
                process.terminate()
                assert process.wait(50) == 128 + signal.SIGTERM and b"stopped by a signal" in process.stderr.read()
            finally:
                done.set()
                process.kill()
