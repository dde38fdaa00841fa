"""Other providers' S3 servers, each played by a proxy in front of moto."""

import base64
import hashlib
import re

import pytest

import vsplit
from tests.projects import people
from tests.proxy import Garbled, Request, private_certificate, proxy, refusal
from vsplit.config import load_config
from vsplit.crypto.batch_names import new_batch_name
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation, Transaction
from vsplit_connectors.errors import NotFound, StoreError
from vsplit_connectors.stores import StoreOptions, open_store


def store_at(endpoint, bucket):
    return open_store(bucket["url"], StoreOptions(endpoint_url=endpoint))


def versions_in(moto, bucket):
    listing = moto.client.list_object_versions(Bucket=bucket["url"][5:])
    return [item["Key"] for kind in ("Versions", "DeleteMarkers") for item in listing.get(kind, ())]


@pytest.fixture
def small_parts(monkeypatch):
    """A file of over 100 bytes is then uploaded in parts. It has only one, since parts are at least 5 MiB."""
    monkeypatch.setattr("vsplit_connectors.stores.s3._MULTIPART_BYTES", 100)


def google(request):
    if any(name.startswith(("x-amz-checksum", "x-amz-sdk-checksum", "x-amz-trailer")) for name in request.headers):
        return refusal(400, "InvalidArgument")
    status, headers, body = request.forward()
    if "versions" in request.query and request.headers.get("x-amz-interop-list-objects-format") != "enabled":
        return status, {}, body.replace(b"VersionId>", b"Generation>")
    return status, headers, body


def google_without_bulk_deletes(request):
    if "delete" in request.query:
        return refusal(400, "NotImplemented")
    return google(request)


def wants_md5(request):
    digest = base64.b64encode(hashlib.md5(request.body).digest()).decode()
    if (request.method == "PUT" or "delete" in request.query) and request.headers.get("content-md5") != digest:
        return refusal(400, "MissingContentMD5")
    return request.forward()


@pytest.mark.parametrize("answer", [google, google_without_bulk_deletes, wants_md5])
def test_erase_leaves_no_old_version(project, moto, small_parts, answer):
    with proxy(moto, answer) as endpoint:
        bucket = project["locations"]["b"] = moto.bucket(versioned=True) | {"endpoint_url": endpoint}
        batch = vsplit.run(project, data=people()).batch
        assert any(batch in key for key in versions_in(moto, bucket))
        vsplit.erase(project, {"id": 0})
        assert not any(batch in key for key in versions_in(moto, bucket))
        assert vsplit.join(project) == people(199, 1)


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        (refusal(501, "NotImplemented"), "keeps old versions"),
        ((200, {}, b"<L><Name>b</Name><Version><Key>t/a</Key><Generation>1</Generation></Version></L>"), "no ID"),
    ],
)
def test_versions_that_a_server_keeps_and_does_not_list_are_reported(moto, listing, message):
    with proxy(moto, lambda request: listing if "versions" in request.query else request.forward()) as endpoint:
        with pytest.raises(StoreError, match=message):
            store_at(endpoint, moto.bucket(versioned=True)).remnants("t/", versions=True)
        if listing[0] == 501:
            assert not store_at(endpoint, moto.bucket()).remnants("t/", versions=True)


@pytest.mark.parametrize(("failure", "error"), [(StoreError, vsplit.UnavailableError), (KeyError, vsplit.VsplitError)])
def test_one_failing_store_does_not_keep_erased_rows_at_the_others(project, moto, monkeypatch, failure, error):
    def fail(*arguments):
        raise failure("VersionId")

    project["locations"]["a"] = moto.bucket()
    batch = vsplit.run(project, data=people()).batch
    assert any(batch in str(path) for path in project.files("b"))
    monkeypatch.setattr("vsplit_connectors.stores.s3.S3Store._versions", fail)
    with pytest.raises(error, match="clean-up is not finished"):
        vsplit.erase(project, {"id": 0})
    assert not any(batch in str(path) for store in ("b", "c", "vault") for path in project.files(store))


@pytest.mark.parametrize("place", ["profile", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"])
def test_an_endpoint_from_outside_the_config_is_treated_alike(moto, tmp_path, monkeypatch, place):
    with proxy(moto, google) as endpoint:
        (tmp_path / "config").write_text(f"[default]\nendpoint_url={endpoint}\n" * (place == "profile"))
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        monkeypatch.delenv("AWS_ENDPOINT_URL")
        if place != "profile":
            monkeypatch.setenv(place, endpoint)
        store = store_at(None, moto.bucket())
        store.write("a", b"1")
        assert store.read("a") == b"1"


def test_google_is_known_to_keep_deleted_files_without_a_request():
    assert "soft delete" in store_at("https://storage.googleapis.com", {"url": "s3://bucket"}).keeps_deleted()
    assert store_at("http://127.0.0.1:9", {"url": "s3://bucket"}).keeps_deleted() is None


def minio(request):
    """It takes the prefix for an exact key. Since 2024 it also lists a whole bucket's uploads, until it restarts."""
    status, headers, body = request.forward()
    prefix = request.query.get("prefix", "")
    if request.method == "GET" and "uploads" in request.query and prefix:
        exact = f"<Key>{prefix}</Key>".encode()
        return status, {}, re.sub(rb"(?s)<Upload>.*?</Upload>", lambda found: found[0] * (exact in found[0]), body)
    return status, headers, body


def test_erase_finds_an_upload_that_minio_lists_under_no_folder(project, moto):
    with proxy(moto, minio) as endpoint:
        bucket = project["locations"]["b"] = moto.bucket() | {"endpoint_url": endpoint}
        batch, name = vsplit.run(project, data=people()).batch, bucket["url"][5:]
        for key in (f"t/{batch}/part-00001.parquet", "theirs/file"):
            moto.client.create_multipart_upload(Bucket=name, Key=key)
        vsplit.erase(project, {"id": 0})
    assert [upload["Key"] for upload in moto.client.list_multipart_uploads(Bucket=name)["Uploads"]] == ["theirs/file"]


def test_erase_finds_what_a_crashed_run_of_release_1_0_left_on_a_minio_that_lists_no_bucket(project, moto, monkeypatch):
    def older_minio(request):
        if request.method == "GET" and "uploads" in request.query and not request.query.get("prefix"):
            return 200, {}, b"<ListMultipartUploadsResult><Bucket>b</Bucket></ListMultipartUploadsResult>"
        return minio(request)

    monkeypatch.setattr("vsplit.dataset.cleanup._PARTS_AHEAD", 3)
    with proxy(moto, older_minio) as endpoint:
        bucket = project["locations"]["b"] = moto.bucket() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people())
        dataset, name = Dataset(load_config(project)), bucket["url"][5:]
        batch = new_batch_name(dataset.manifest.table_id, 2**39)  # That release's names have a random number.
        with Transaction(dataset, Operation("run"), {batch: "t"}):
            moto.client.put_object(Bucket=name, Key=f"t/{batch}/part-00002.parquet", Body=b"rows")
            for part in (0, 5, 8):
                moto.client.create_multipart_upload(Bucket=name, Key=f"t/{batch}/part-0000{part}.parquet")
        vsplit.erase(project, {"id": 0})
    assert "Uploads" not in moto.client.list_multipart_uploads(Bucket=name)


def test_no_rows_go_into_an_upload_that_could_not_be_found_again(moto, small_parts):
    bucket, parts = moto.bucket(), []

    def answer(request):
        parts.extend([request.body] * ("partNumber" in request.query))
        return minio(request)

    with proxy(moto, answer) as endpoint:
        store = store_at(endpoint, bucket)
        store.write("t/a", bytes(200))
        assert (store.read("t/a"), parts) == (bytes(200), [])
    assert "Uploads" not in moto.client.list_multipart_uploads(Bucket=bucket["url"][5:])


def test_uploads_are_found_by_a_user_who_may_list_only_a_prefix(moto):
    bucket = moto.bucket()
    moto.client.create_multipart_upload(Bucket=bucket["url"][5:], Key="t/a")
    with proxy(moto, lambda r: r.forward() if r.query.get("prefix") else refusal(403, "AccessDenied")) as endpoint:
        assert [remnant.key for remnant in store_at(endpoint, bucket).remnants("t/", versions=False)] == ["t/a"]


def test_a_tls_error_in_the_middle_of_a_body_is_retried(moto, tmp_path, monkeypatch):
    bucket, certificate, failures = moto.bucket(), private_certificate(tmp_path), [1]
    monkeypatch.setenv("AWS_CA_BUNDLE", certificate)

    def answer(request):
        status, headers, body = request.forward()
        return status, headers, Garbled(body[:3]) if failures and failures.pop() else body

    store_at(moto.endpoint, bucket).write("a", b"0123456789")
    with proxy(moto, answer, certificate) as endpoint:
        assert store_at(endpoint, bucket).read("a") == b"0123456789"
        failures += [1] * 4
        with pytest.raises(StoreError, match=r"SSLError.*try again"):
            store_at(endpoint, bucket).read("a")


def test_a_certificate_that_is_not_trusted_names_ca_bundle(moto, tmp_path):
    with proxy(moto, Request.forward, private_certificate(tmp_path)) as endpoint:
        store = store_at(endpoint, moto.bucket())
        with pytest.raises(StoreError, match="ca_bundle"):
            store.entries("")


CALLS = {
    "open": lambda store: store.open("t/a"),
    "read": lambda store: store.read("t/a"),
    "revision": lambda store: store.revision("t/a"),
    "entries": lambda store: store.entries("t/"),
    "remnants": lambda store: store.remnants("t/", versions=True),
}


@pytest.mark.parametrize(
    ("reply", "advice"),
    [
        (refusal(403, "RequestTimeTooSkewed"), "clock"),
        (refusal(403, "InvalidAccessKeyId"), "credentials"),
        (refusal(400, "ExpiredToken"), "Renew"),
        (refusal(400, "KMS.DisabledException"), "KMS key"),
        (refusal(400, "SomethingNew"), "SomethingNew. The server refuses"),
        ((404, {}, b""), "endpoint_url"),
        ((404, {}, b"<html><body>Not Found</body></html>"), "endpoint_url"),
    ],
)
def test_a_lasting_failure_names_its_cause_and_asks_for_no_retry(moto, reply, advice):
    with proxy(moto, lambda request: reply) as endpoint:
        store = store_at(endpoint, {"url": "s3://bucket"})
        for call in (*CALLS.values(), lambda store: store.write("t/a", b"")):
            with pytest.raises(StoreError, match=advice) as error:
                call(store)
            assert not isinstance(error.value, NotFound) and "try again" not in str(error.value).lower()


@pytest.mark.parametrize("page", [b"", b"<html><body>Sign in</body></html>", b"<!doctype html><p>Sign in"])
def test_a_web_page_is_no_empty_bucket(moto, monkeypatch, page):
    monkeypatch.setattr("vsplit_connectors.stores.s3._ATTEMPTS", 1)
    with proxy(moto, lambda request: (200, {}, page)) as endpoint:
        for call in ("entries", "remnants"):
            with pytest.raises(StoreError, match="endpoint_url"):
                CALLS[call](store_at(endpoint, {"url": "s3://bucket"}))


@pytest.mark.parametrize("call", CALLS)
def test_a_missing_bucket_is_no_missing_file(s3, call):
    with pytest.raises(StoreError, match=r"NoSuchBucket. Create the bucket") as error:
        CALLS[call](store_at(s3.endpoint, {"url": "s3://no-such-bucket"}))
    assert not isinstance(error.value, NotFound)


def test_a_locked_version_keeps_its_delete_marker_so_that_the_file_stays_deleted(moto):
    bucket = f"locked-{moto.bucket()['url'][5:]}"
    moto.client.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    lock = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": 1}}}
    moto.client.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=lock)
    store = store_at(moto.endpoint, {"url": f"s3://{bucket}"})
    store.write("t/a", b"erased rows")
    store.delete(["t/a"])
    with pytest.raises(StoreError, match="object lock"):
        store.purge(store.remnants("t/", versions=True))
    assert not store.entries("")
