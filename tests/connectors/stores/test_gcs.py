"""What is Google's own. fake-gcs-server has no tokens or soft delete, and cannot delete an old generation."""

import json
from urllib.parse import parse_qs, urlsplit

import google.auth
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from google.auth.credentials import AnonymousCredentials
from google.auth.exceptions import DefaultCredentialsError

from tests.connectors.stores.clouds import failure_of, no_pauses, store_of  # noqa: F401 - a fixture
from tests.proxy import proxy
from vsplit_connectors.stores import Entry

NOWHERE = {"url": "gs://b", "endpoint_url": "https://127.0.0.1:9"}


def reply(fields, status=200):
    return status, {"Content-Type": "application/json"}, json.dumps(fields).encode()


def service_account(endpoint):
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    fields = {"type": "service_account", "client_email": "a@example.com", "token_uri": f"{endpoint}/token"}
    return json.dumps(fields | {"private_key": key.decode()})


@pytest.mark.parametrize("option", ["credentials_file", "credentials_json"])
def test_a_service_account_gets_a_token_and_renews_it_in_an_upload(fake_gcs, tmp_path, option):
    tokens, bucket = ["fresh", "stale"], fake_gcs.bucket()

    def answer(request):
        if request.path == "/token":
            return reply({"access_token": tokens.pop(), "expires_in": 3600})
        return request.forward() if request.headers.get("authorization") == "Bearer fresh" else reply({}, 401)

    with proxy(fake_gcs, answer) as endpoint:
        (tmp_path / "key.json").write_text(text := service_account(endpoint))
        given = {option: text if option == "credentials_json" else tmp_path / "key.json"}
        store = store_of(bucket | given, endpoint_url=endpoint, anonymous=False)
        store.write("a", b"1")
        assert (store.read("a"), tokens) == (b"1", [])


@pytest.mark.parametrize(
    ("answer", "code"), [(reply({"error": "invalid_grant", "error_description": "QUOTED"}, 400), 2), (None, 5)]
)
def test_a_refused_key_is_told_from_a_token_server_that_is_down(fake_gcs, answer, code):
    with proxy(fake_gcs, lambda request: answer) as endpoint:
        found, message = failure_of(store_of(NOWHERE, credentials_json=service_account(endpoint)))
    assert found == code and "QUOTED" not in message


@pytest.mark.parametrize(
    "options",
    [
        {"credentials_json": "QUOTED"},
        {"credentials_json": '["QUOTED"]'},
        {"credentials_json": '{"type": "service_account", "private_key": "QUOTED"}'},
        {"credentials_json": '{"type": "external_account", "audience": "QUOTED"}'},
        {"credentials_file": "no/such.json"},
    ],
)
def test_unusable_credentials_are_named_and_not_shown(options):
    code, message = failure_of(store_of(NOWHERE | options))
    assert code == 2 and f"`{next(iter(options))}`" in message and "QUOTED" not in message


def test_the_default_credentials_are_asked_only_if_there_are_no_others(monkeypatch):
    found = [AnonymousCredentials()]

    def default(scopes):
        if not found:
            raise DefaultCredentialsError("QUOTED")
        return found.pop(), None

    monkeypatch.setattr(google.auth, "default", default)
    assert failure_of(store_of(NOWHERE, anonymous=True))[0] == 5
    assert "only over https" in failure_of(store_of(NOWHERE, endpoint_url="http://127.0.0.1:9"))[1]
    for variable in ("API_ENDPOINT_OVERRIDE", "STORAGE_EMULATOR_HOST"):
        monkeypatch.setenv(variable, "http://127.0.0.1:9")
        assert "only over https" in failure_of(store_of({"url": "gs://b"}))[1]
        monkeypatch.delenv(variable)
    assert found
    assert (failure_of(store_of(NOWHERE, project="p"))[0], found) == (5, [])
    code, message = failure_of(store_of(NOWHERE))
    assert code == 2 and "gcloud auth" in message and "QUOTED" not in message


def test_old_generations_are_destroyed_and_the_current_one_is_not(fake_gcs):
    bucket, deleted = fake_gcs.bucket(versioned=True), []
    direct, old = store_of(bucket), []
    for key in ("a", "b"):
        direct.write(key, b"old")
        old.append((key, [str(fake_gcs.client().bucket(bucket["url"][5:]).get_blob(key).generation)]))
    direct.write("a", b"new")
    direct.delete(["b"])

    def answer(request):
        if request.method != "DELETE":
            return request.forward()
        parts = urlsplit(request.path)
        deleted.append((parts.path[-1], parse_qs(parts.query)["generation"]))
        return 204, {}, b""

    with proxy(fake_gcs, answer) as endpoint:
        store = store_of(bucket, endpoint_url=endpoint)
        assert not store.remnants("", versions=False)
        store.purge(store.remnants("", versions=True))
    assert sorted(deleted) == old


@pytest.mark.parametrize("status", [401, 403])
def test_a_reader_that_may_not_list_is_told_of_a_missing_file(fake_gcs, status):
    with proxy(fake_gcs, lambda request: reply({}, status) if "/o?" in request.path else request.forward()) as endpoint:
        assert failure_of(store_of(fake_gcs.bucket(), endpoint_url=endpoint), "read")[1].endswith("does not exist")


def test_an_upload_is_one_request_and_only_objects_are_asked_for(fake_gcs):
    requests = []
    with proxy(fake_gcs, lambda request: requests.append(request) or request.forward()) as endpoint:
        store = store_of(fake_gcs.bucket(), endpoint_url=endpoint)
        store.write("t/a", bytes(9 << 20))
        assert len(requests) == 1
        store.write("t/folder/", b"")
        assert list(store.entries("")) == [Entry("t/a", 9 << 20)]
        assert len(store.read("t/a")) == 9 << 20
    assert all("/o" in request.path for request in requests)


@pytest.mark.parametrize(
    ("settings", "listing", "told"),
    [
        (reply({"softDeletePolicy": {"retentionDurationSeconds": "604800"}}), None, "soft delete is on, for 7 day(s)"),
        (reply({"softDeletePolicy": {"retentionDurationSeconds": "0"}}), reply({}, 400), None),
        (reply({}, 403), reply({}), None),
        (
            reply({}, 403),
            reply({"items": [{"name": "a", "size": "1", "softDeleteTime": "2026-01-01T00:00:00.000Z"}]}),
            "it lists soft-deleted objects",
        ),
    ],
)
def test_soft_delete_is_told_by_the_settings_or_else_by_a_listing(fake_gcs, settings, listing, told):
    with proxy(fake_gcs, lambda request: listing if "softDeleted=" in request.path else settings) as endpoint:
        assert store_of(fake_gcs.bucket(), endpoint_url=endpoint).keeps_deleted() == told
