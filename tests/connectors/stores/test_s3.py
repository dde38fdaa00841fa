"""How real S3 servers differ, and fail."""

import re
import threading

import pytest

import vsplit
from tests.projects import people
from tests.proxy import proxy, refusal
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores import StoreOptions, open_store


def store_at(endpoint, bucket, **options):
    return open_store(bucket["url"], StoreOptions(endpoint_url=endpoint, **options))


def test_a_custom_endpoint_is_sent_no_checksum_that_it_may_reject(moto):
    def answer(request):
        new = "x-amz-trailer" in request.headers or any(name.startswith("x-amz-checksum") for name in request.headers)
        return refusal(400, "InvalidArgument") if new else request.forward()

    with proxy(moto, answer) as endpoint:
        store = store_at(endpoint, moto.bucket())
        store.write("a", b"1")
        store.create("b", b"2")
        assert store.read("a") + store.read("b") == b"12"


@pytest.mark.parametrize("failure", [refusal(503, "SlowDown"), refusal(409, "ConditionalRequestConflict"), None])
def test_a_transient_failure_is_retried(moto, failure):
    failures = [failure]
    with proxy(moto, lambda request: failures.pop() if failures else request.forward()) as endpoint:
        store = store_at(endpoint, moto.bucket())
        store.create("a", b"1")
        assert (store.read("a"), failures) == (b"1", [])


def test_a_body_that_breaks_off_is_fetched_again(moto):
    bucket, cuts = moto.bucket(), [3]

    def answer(request):
        status, headers, body = request.forward()
        return status, headers, body[: cuts.pop()] if cuts else body

    store_at(moto.endpoint, bucket).write("a", b"0123456789")
    with proxy(moto, answer) as endpoint:
        assert store_at(endpoint, bucket).read("a") == b"0123456789"


def test_lists_and_deletes_more_than_a_thousand_keys_in_pages(moto):
    bucket, deletes = moto.bucket(), []
    keys = [f"t/{number:04d}" for number in range(1005)]
    for key in keys:
        moto.client.put_object(Bucket=bucket["url"][5:], Key=key, Body=b"")

    def answer(request):
        deletes.extend([request.body.count(b"<Key>")] * (request.method == "POST"))
        return request.forward()

    with proxy(moto, answer) as endpoint:
        store = store_at(endpoint, bucket)
        assert [entry.key for entry in store.entries("t/")] == keys
        store.delete(keys)
        assert (deletes, store.entries("t/")) == ([1000, 5], [])


def test_a_delete_that_fails_for_one_key_inside_a_200_is_an_error(moto):
    body = b"<DeleteResult><Error><Key>t/a</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    with proxy(moto, lambda request: (200, {}, body)) as endpoint, pytest.raises(StoreError, match="t/a: AccessDenied"):
        store_at(endpoint, moto.bucket()).delete(["t/a"])


def test_a_failed_multipart_upload_is_aborted(moto):
    sizes, first_part_stored = [], threading.Event()

    def answer(request):
        if "partNumber=2" in request.path:
            first_part_stored.wait(60)  # Otherwise boto3 may cut the first part short.
            return refusal(403, "AccessDenied")
        reply = request.forward()
        if "partNumber" in request.path:
            sizes.append(len(request.body))
            first_part_stored.set()
        return reply

    with proxy(moto, answer) as endpoint:
        store = store_at(endpoint, moto.bucket())
        with pytest.raises(StoreError, match="AccessDenied"):
            store.write("t/a", bytes(17 << 20))
        assert not store.entries("") and not store.remnants("t/", versions=False)
    assert sizes and all(size >= 5 << 20 for size in sizes)


def test_an_abandoned_upload_and_old_versions_are_remnants(s3):
    bucket = s3.bucket(versioned=True)
    store, name = store_at(s3.endpoint, bucket), bucket["url"][5:]
    s3.client.create_multipart_upload(Bucket=name, Key="t/abandoned")
    for key, data in [("t/kept", b"old"), ("t/kept", b"new"), ("t/gone", b"x")]:
        store.write(key, data)
    store.delete(["t/gone"])
    assert [remnant.key for remnant in store.remnants("t/", versions=False)] == ["t/abandoned"]
    store.purge(store.remnants("t/", versions=True))
    versions = s3.client.list_object_versions(Bucket=name)
    assert [version["Key"] for version in versions["Versions"]] == ["t/kept"] and not versions.get("DeleteMarkers")
    assert store.read("t/kept") == b"new" and not store.remnants("t/", versions=True)


def test_each_store_has_its_own_profile_and_region(moto, tmp_path, monkeypatch):
    profiles = "".join(f"[{name}]\naws_access_key_id={name}\naws_secret_access_key=x\n" for name in ("one", "two"))
    (tmp_path / "credentials").write_text(profiles)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    signed = []

    def answer(request):
        signed.append(re.search(r"Credential=(\w+)/\d+/([\w-]+)/", request.headers["authorization"]).groups())
        return request.forward()

    with proxy(moto, answer) as endpoint:
        store_at(endpoint, moto.bucket(), profile="one", region="eu-west-1").entries("")
        store_at(endpoint, moto.bucket(), profile="two", region="us-west-2").entries("")
        with pytest.raises(BadAddress, match="three"):
            store_at(endpoint, moto.bucket(), profile="three").entries("")
    assert signed == [("one", "eu-west-1"), ("two", "us-west-2")]


def test_a_missing_bucket_is_no_empty_store(s3):
    with pytest.raises(StoreError, match=r"NoSuchBucket. Create the bucket"):
        store_at(s3.endpoint, {"url": "s3://no-such-bucket"}).entries("t/")


def overwrites(request):
    request.headers.pop("if-none-match", None)
    return request.forward()


def answers_501(request):
    return refusal(501, "NotImplemented") if "if-none-match" in request.headers else request.forward()


@pytest.mark.parametrize("answer", [overwrites, answers_501])
def test_a_vault_without_put_if_absent_needs_a_single_writer(project, moto, answer):
    with proxy(moto, answer) as endpoint:
        project["vault"] = moto.bucket() | {"endpoint_url": endpoint}
        with pytest.raises(vsplit.UsageError, match="single_writer: true"):
            vsplit.run(project, data=people())
        assert not project.files("a")
        project["vault"]["single_writer"] = True
        vsplit.run(project, data=people())
        assert vsplit.join(project) == people() and vsplit.verify(project).ok


def test_a_commit_whose_reply_is_lost_is_recognised_as_our_own(project, moto):
    answered = set()

    def answer(request):
        reply = request.forward()
        if request.method == "PUT" and "/manifests/" in request.path and request.path not in answered:
            return answered.add(request.path)
        return reply

    with proxy(moto, answer) as endpoint:
        project["vault"] = moto.bucket() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people())
        assert len(answered) == 2
        assert vsplit.join(project) == people() and vsplit.verify(project).ok


def test_nothing_is_deleted_while_a_commit_may_still_arrive(project, moto):
    delayed = []

    def answer(request):
        if request.method == "PUT" and request.path.endswith("4.json"):
            delayed.append(request)
            return refusal(400, "BadGateway")
        return request.forward()

    with proxy(moto, answer) as endpoint:
        project["vault"] = moto.bucket() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people(100))
        with pytest.raises(vsplit.UnavailableError):
            vsplit.run(project, data=people(150))
        assert vsplit.join(project) == people(100)
        delayed[0].forward()
        assert vsplit.join(project) == people(150)
