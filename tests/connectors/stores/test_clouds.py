"""How Azure and Google fail, and how they serve as sources. A proxy plays what the emulators do not."""

import gzip
import json
import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import vsplit
from tests.connectors.stores.clouds import CALLS, failure_of, no_pauses, store_of, with_token  # noqa: F401 - a fixture
from tests.projects import Project
from tests.proxy import proxy
from vsplit_connectors.errors import AlreadyExists, BadAddress, NotFound, SourceChanged
from vsplit_connectors.stores import cloud
from vsplit_connectors.stores.base import REQUESTS_AT_ONCE


@pytest.fixture(params=["azurite", "fake_gcs"])
def server(request):
    return request.getfixturevalue(request.param)


def is_download(request):
    return "alt=media" in request.path or "x-ms-range" in request.headers


def refusal(status, code):
    body = {"error": {"message": "QUOTED", "errors": [{"reason": code, "message": "QUOTED"}]}}
    return status, {"x-ms-error-code": code, "Content-Type": "application/json"}, json.dumps(body).encode()


@pytest.mark.parametrize("call", CALLS)
def test_a_missing_bucket_is_neither_empty_nor_worth_a_retry(server, call):
    bucket = server.bucket()
    code, message = failure_of(store_of(bucket, url=bucket["url"] + "x"), call)
    assert code == 2 and "Create the " in message


@pytest.mark.parametrize(
    ("reply", "code", "attempts"),
    [
        (None, 5, 5),
        (refusal(503, "ServerBusy"), 5, 5),
        (refusal(429, "rateLimitExceeded"), 5, 5),
        (refusal(401, "required"), 2, 1),
        (refusal(403, "forbidden"), 2, 1),
        (refusal(400, "a QUOTED code"), 2, 1),
    ],
    ids=["hang up", "busy", "throttled", "unknown", "forbidden", "bad request"],
)
def test_only_a_passing_failure_is_retried_and_no_message_is_quoted(server, reply, code, attempts):
    requests = []
    with proxy(server, lambda request: requests.append(request) or reply) as endpoint:
        store = store_of(server.bucket(), endpoint_url=endpoint)
        for call in CALLS:
            requests.clear()
            found, message = failure_of(store, call)
            assert (found, len(requests)) == (code, attempts), call
            assert message.startswith("cannot ") and "QUOTED" not in message and "default" not in message


@pytest.mark.parametrize("status", [200, 404])
@pytest.mark.parametrize("body", [b"", b"<html><body>Log in</body></html>"], ids=["empty", "page"])
def test_another_kind_of_server_is_not_taken_for_an_empty_store(server, status, body):
    with proxy(server, lambda request: (status, {"Content-Type": "text/html"}, body)) as endpoint:
        store = store_of(server.bucket(), endpoint_url=endpoint)
        for call in ("entries", "remnants", "read", "write"):
            assert failure_of(store, call)[1].startswith("cannot ")


def test_a_listing_is_followed_over_its_pages(server):
    bucket, keys = server.bucket(), list("abcde")
    for key in keys:
        store_of(bucket).write(key, b"1")
    if "account" in bucket:  # A key's signature would cover the changed query.
        bucket = with_token(bucket, "rl")
    pages = []

    def answer(request):
        request.path += "&maxresults=2" if "account" in bucket else "&maxResults=2"
        pages.append(request)
        return request.forward()

    with proxy(server, answer) as endpoint:
        assert [entry.key for entry in store_of(bucket, endpoint_url=endpoint).entries("")] == keys
    assert len(pages) > 1


@pytest.mark.parametrize("call", ["entries", "write"])
def test_every_thread_keeps_its_connection(server, call, caplog):
    together = threading.Barrier(REQUESTS_AT_ONCE)

    def answer(request):
        together.wait(60)
        return request.forward()

    with proxy(server, answer) as endpoint, ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list(pool.map(CALLS[call], [store_of(server.bucket(), endpoint_url=endpoint)] * REQUESTS_AT_ONCE))
    assert "pool is full" not in caplog.text


def test_a_server_that_stays_silent_is_given_up(server, monkeypatch):
    done = threading.Event()
    monkeypatch.setattr(cloud, "TIMEOUTS", (5, 0.02))
    with proxy(server, lambda request: done.wait() and None) as endpoint:
        store = store_of(server.bucket(), endpoint_url=endpoint)
        try:
            assert [failure_of(store, call)[0] for call in CALLS] == [5] * len(CALLS)
        finally:
            done.set()


@pytest.mark.parametrize("harm", [lambda body: body[:3], lambda body: b"X" + body[1:]], ids=["cut", "flipped"])
def test_a_damaged_download_is_fetched_again(server, harm):
    bucket, harms = server.bucket(), [harm]

    def answer(request):
        status, headers, body = request.forward()
        return status, headers, harms.pop()(body) if harms and is_download(request) else body

    store_of(bucket).write("a", b"0123456789")
    with proxy(server, answer) as endpoint:
        assert (store_of(bucket, endpoint_url=endpoint).read("a"), harms) == (b"0123456789", [])


def test_a_damaged_upload_is_sent_again(server):
    bucket, wrong = server.bucket(), [b"X123456789"]

    def answer(request):
        request.body = request.body.replace(b"0123456789", wrong.pop()) if wrong else request.body
        return request.forward()

    with proxy(server, answer) as endpoint:
        store_of(bucket, endpoint_url=endpoint).write("a", b"0123456789")
    assert (store_of(bucket).read("a"), wrong) == (b"0123456789", [])


def test_a_file_that_is_replaced_is_read_anew_unless_it_is_open(server):
    bucket, later = server.bucket(), [b"second"]
    direct = store_of(bucket)

    def answer(request):
        if later and is_download(request):
            direct.write("a", later.pop())
        return request.forward()

    direct.write("a", b"first")
    with proxy(server, answer) as endpoint:
        assert store_of(bucket, endpoint_url=endpoint).read("a") == b"second"
    file = direct.open("a")
    direct.write("a", b"third!")
    with pytest.raises(SourceChanged):
        file.read(2)
    direct.delete(["a"])
    with pytest.raises((NotFound, SourceChanged)):
        file.read(2)


def test_racing_creates_of_large_files_do_not_mix(server):
    store, size = store_of(server.bucket()), 5 << 20

    def race(byte):
        try:
            store.create("a", byte * size)
        except AlreadyExists:
            return b""
        return byte

    with ThreadPoolExecutor(2) as pool:
        winner = b"".join(pool.map(race, [b"x", b"y"]))
    data = store.read("a")
    assert (bytes(set(data)), len(data)) == (winner, size)


@pytest.mark.parametrize("path", ["/../other", "/a/./b", "?x=1", "%2f"])
def test_a_url_that_would_lead_elsewhere_is_refused(server, path):
    bucket = server.bucket()
    with pytest.raises(BadAddress, match="not a valid URL"):
        store_of(bucket, url=bucket["url"] + path)


def upload_encoded(server, bucket, name, data):
    """Upload with the SDK alone, as another program would."""
    if "account" in bucket:
        from azure.storage.blob import ContentSettings

        blob = server.client().get_blob_client(bucket["url"][5:], name)
        blob.upload_blob(data, content_settings=ContentSettings(content_encoding="gzip"))
    else:
        blob = server.client().bucket(bucket["url"][5:]).blob(name)
        blob.content_encoding = "gzip"
        blob.upload_from_string(data)


def test_an_encoded_file_is_read_as_it_is_stored(server):
    bucket, packed = server.bucket(), gzip.compress(b"id\n" + b"1\n" * 500)
    upload_encoded(server, bucket, "a.csv", packed)
    assert store_of(bucket).read("a.csv") == packed
    with store_of(bucket).open("a.csv") as file:
        file.seek(5)
        assert file.read(7) == packed[5:12]


def test_a_file_a_folder_and_a_glob_are_sources(server, tmp_path, caplog):
    bucket, project = server.bucket(), Project(tmp_path, {"other_columns": "encrypt"})
    store_of(bucket).write("in/ward=EAST/a.csv", b"id\n1\n2\n")
    store_of(bucket).write("in/_SUCCESS", b"")
    upload_encoded(server, bucket, "in/ward=WEST/b.csv", gzip.compress(b"id\n3\n"))
    caplog.clear()  # The upload above logs its URL if Airflow has lowered the root level.
    caplog.set_level(logging.INFO)
    for path, ids in {"in/ward=EAST/a.csv": [1, 2], "in": [1, 2, 3], "in/*/b.*": [3]}.items():
        vsplit.run(project | {"source": bucket | {"url": f"{bucket['url']}/{path}"}})
        assert vsplit.join(project)["id"].to_pylist() == ids
    assert "WEST" not in caplog.text
    for url, message in {"/nothing": "no file is found", "x/in": "Create the "}.items():
        with pytest.raises(vsplit.UsageError, match=message):
            vsplit.run(project | {"source": bucket | {"url": bucket["url"] + url}})
