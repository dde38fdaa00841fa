"""What is Azure's own. Azurite has no versions, soft delete or hierarchical namespace, so a proxy plays those."""

import json
from urllib.parse import parse_qs, urlsplit

import azure.identity
import pytest
from azure.core.exceptions import ClientAuthenticationError
from azure.storage.blob import RetentionPolicy

import vsplit
from tests.connectors.stores.clouds import CALLS, failure_of, no_pauses, store_of, with_token  # noqa: F401 - a fixture
from tests.projects import people
from tests.proxy import private_certificate, proxy, refusal
from vsplit_connectors.errors import NotFound, PermissionRefused
from vsplit_connectors.stores import Entry

NOWHERE = {"url": "az://c", "account": "north", "endpoint_url": "https://127.0.0.1:9"}


@pytest.fixture
def bucket(azurite):
    return azurite.bucket()


@pytest.fixture
def container(azurite, bucket):
    return azurite.client().get_container_client(bucket["url"][5:])


def query_of(request):
    return {name: values[0] for name, values in parse_qs(urlsplit(request.path).query).items()}


def listing(*blobs):
    properties = "<Properties><Content-Length>1</Content-Length><BlobType>BlockBlob</BlobType></Properties>"
    items = "".join(f"<Blob><Name>{name}</Name>{marks}{properties}</Blob>" for name, marks in blobs)
    body = f'<EnumerationResults ServiceEndpoint="x" ContainerName="c"><Blobs>{items}</Blobs></EnumerationResults>'
    return 200, {"Content-Type": "application/xml"}, body.encode()


def test_a_token_and_a_connection_string_reach_the_same_files(azurite, bucket):
    signed, endpoint = with_token(bucket, "rwdl"), f"BlobEndpoint={azurite.endpoint}/north"
    store_of(signed).create("a", b"1")
    for text in (f"AccountName=north;AccountKey={azurite.KEY};", f"SharedAccessSignature={signed['sas_token'][1:]};"):
        assert store_of({"url": bucket["url"], "connection_string": text + endpoint}).read("a") == b"1"


def test_wrong_credentials_are_not_worth_a_retry_and_are_not_shown(bucket):
    for call in CALLS:
        for key in ("V3JvbmcgS2V5", "V3Jvbmc, not Base64"):
            code, message = failure_of(store_of(bucket, account_key=key), call)
            assert code == 2 and "V3Jvbm" not in message
    with pytest.raises(PermissionRefused, match="permissions") as caught:
        store_of(with_token(bucket, "rl")).write("a", b"1")
    assert "sig" not in str(caught.value)


def test_the_default_credentials_are_asked_only_if_there_are_no_others(monkeypatch):
    asked = []

    class NoLogin:
        def get_token(self, *scopes, **options):
            asked.append(scopes)
            raise ClientAuthenticationError("QUOTED")

    monkeypatch.setattr(azure.identity, "DefaultAzureCredential", NoLogin)
    assert failure_of(store_of(NOWHERE, sas_token="sig=x"))[0] == 5
    assert "only over https" in failure_of(store_of(NOWHERE, endpoint_url="http://127.0.0.1:9"))[1]
    assert not asked
    code, message = failure_of(store_of(NOWHERE))
    assert (code, asked) == (2, [("https://storage.azure.com/.default",)])
    assert "az login" in message and "QUOTED" not in message


def test_a_service_principal_or_a_chosen_identity_is_the_one_asked_for_a_token(monkeypatch):
    asked = []

    def fake(kind):
        class Refusing:
            def __init__(self, *arguments, **keywords):
                self.given = (kind, arguments, keywords)

            def get_token(self, *scopes, **keywords):
                asked.append(self.given)
                raise ClientAuthenticationError("QUOTED")

        monkeypatch.setattr(azure.identity, kind, Refusing)

    fake("ClientSecretCredential")
    fake("DefaultAzureCredential")
    code, message = failure_of(store_of(NOWHERE, tenant_id="t", client_id="c", client_secret="QUOTED"))
    assert code == 2 and "`client_secret`" in message and "QUOTED" not in message
    failure_of(store_of(NOWHERE, tenant_id="t", client_id="c"))
    assert asked == [
        ("ClientSecretCredential", ("t", "c", "QUOTED"), {}),
        ("DefaultAzureCredential", (), {"managed_identity_client_id": "c", "workload_identity_tenant_id": "t"}),
    ]


def as_json(status, **fields):
    return status, {"Content-Type": "application/json"}, json.dumps(fields).encode()


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (as_json(401, error="invalid_client", error_description="AADSTS7000215: QUOTED"), 2),
        (as_json(503, error="temporarily_unavailable", error_description="QUOTED"), 5),
        ((502, {}, b"<html>QUOTED"), 5),
        (None, 5),
        ("closed", 5),
    ],
)
def test_a_refused_login_is_told_from_a_token_server_that_is_down(azurite, tmp_path, monkeypatch, reply, code):
    def answer(request):
        if "openid-configuration" not in request.path:
            return reply
        return as_json(
            200, token_endpoint=f"{url}/t/token", authorization_endpoint=f"{url}/t/a", issuer=f"{url}/t/v2.0"
        )

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", certificate := private_certificate(tmp_path))
    with proxy(azurite, answer, certificate) as url:
        # Instance discovery would ask Microsoft about this server.
        where = {"authority": NOWHERE["endpoint_url"] if reply == "closed" else url, "disable_instance_discovery": True}
        chain = azure.identity.ChainedTokenCredential(
            azure.identity.ClientSecretCredential("t", "c", "s", retry_total=0, **where)
        )
        monkeypatch.setattr(azure.identity, "DefaultAzureCredential", lambda: chain)
        found, message = failure_of(store_of(NOWHERE))
    assert found == code and "token" in message and "QUOTED" not in message


def test_a_silent_managed_identity_is_worth_a_retry_only_where_one_is_expected(monkeypatch):
    class Silent:
        def get_token(self, *scopes, **options):
            raise azure.identity.CredentialUnavailableError("unavailable, no response from the IMDS endpoint.")

    chain = azure.identity.ChainedTokenCredential(Silent())
    monkeypatch.setattr(azure.identity, "DefaultAzureCredential", lambda **chosen: chain)
    assert [failure_of(store_of(NOWHERE | own))[0] for own in ({}, {"client_id": "c"})] == [2, 5]
    monkeypatch.setattr(azure.identity, "DefaultAzureCredential", Silent)  # A renewal asks only the link that worked.
    assert failure_of(store_of(NOWHERE))[0] == 5


@pytest.mark.parametrize("prefix", ["a\\b", "data.", "a//b"])
def test_a_name_that_azure_would_change_is_refused_before_a_commit(project, bucket, container, prefix):
    project["locations"]["a"] = bucket | {"url": f"{bucket['url']}/{prefix}"}
    with pytest.raises(vsplit.UsageError, match="another name"):
        vsplit.run(project, data=people())
    assert not list(container.list_blobs())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"client_secret": "x", "client_id": "c"}, "needs `tenant_id`"),
        ({"client_id": "c", "sas_token": "sig=x"}, "cannot go with"),
        ({"tenant_id": "a b"}, "the tenant's ID"),
    ],
)
def test_a_service_principal_that_is_not_whole_is_refused(project, keys, message):
    with pytest.raises(vsplit.UsageError, match=message):
        vsplit.status(project | {"vault": NOWHERE | keys})


def test_the_tests_own_environment_has_no_default_credentials():
    with azure.identity.DefaultAzureCredential() as chain:  # It is only built here, and asked for no token.
        assert [type(link) for link in chain.credentials] == [azure.identity.EnvironmentCredential]


def test_an_unfinished_upload_is_destroyed_unless_it_has_finished_since(bucket, container):
    store = store_of(bucket)
    store.write("t/empty", b"")
    for name in ("t/broken", "t/slow"):
        container.get_blob_client(name).stage_block("1", b"rows")
    assert list(store.entries("")) == [Entry("t/empty", 0)]
    found = store.remnants("t/", versions=False)
    assert [(remnant.key, remnant.unfinished) for remnant in found] == [("t/broken", True), ("t/slow", True)]
    container.get_blob_client("t/slow").commit_block_list(["1"])
    store.purge(found)
    assert [blob.name for blob in container.list_blobs(include=["uncommittedblobs"])] == ["t/empty", "t/slow"]
    assert store.read("t/slow") == b"rows"


def test_erase_leaves_no_snapshot(project, bucket, container):
    project["locations"]["a"] = bucket
    vsplit.run(project, data=people())
    before = list(container.list_blob_names())
    for name in before:
        container.get_blob_client(name).create_snapshot()
    assert sum(bool(blob.snapshot) for blob in container.list_blobs(include=["snapshots"])) == len(before) == 3
    vsplit.erase(project, {"id": 0})
    assert not any(blob.snapshot for blob in container.list_blobs(include=["snapshots"]))
    assert vsplit.join(project) == people()[1:]


def test_old_versions_are_destroyed_and_the_current_one_is_not(azurite, bucket):
    deleted = []

    def answer(request):
        if request.method == "DELETE":
            deleted.append((urlsplit(request.path).path[-1], query_of(request)))
            return 202, {}, b""
        current = ("a", "<VersionId>2</VersionId><IsCurrentVersion>true</IsCurrentVersion>")
        old = [("a", "<VersionId>1</VersionId>"), ("b", "<VersionId>3</VersionId>")]
        return listing(current, ("c", ""), *old * ("versions" in query_of(request)["include"]))

    with proxy(azurite, answer) as endpoint:
        store = store_of(bucket, endpoint_url=endpoint)
        assert not store.remnants("", versions=False)
        store.purge(store.remnants("", versions=True))
    assert sorted(deleted) == [("a", {"versionid": "1"}), ("b", {"versionid": "3"})]


def test_a_hierarchical_namespace_has_directories_and_no_versions(azurite, bucket, container):
    def answer(request):
        if "versions" in request.path or "snapshots" in request.path:
            status, _, body = refusal(409, "FeatureNotYetSupportedForHierarchicalNamespaceAccounts")
            return status, {"Content-Type": "application/xml"}, body
        return request.forward()

    container.upload_blob("t/batch", b"", metadata={"hdi_isfolder": "true"})
    container.upload_blob("t/batch/a", b"1")
    with proxy(azurite, answer) as endpoint:
        store = store_of(bucket, endpoint_url=endpoint)
        assert list(store.entries("t/")) == [Entry("t/batch/a", 1)]
        assert not store.remnants("t/", versions=True)
        with pytest.raises(NotFound):
            store.open("t/batch")


def test_a_refusal_to_list_versions_is_passed_over_only_in_a_hierarchical_namespace(azurite, bucket):
    def answer(request):
        if "versions" in request.path:
            return 400, {"x-ms-error-code": "InvalidQueryParameterValue"}, b""
        if "restype=account" in request.path:
            return 200, {"x-ms-is-hns-enabled": hierarchical.pop()}, b""
        return request.forward()

    hierarchical = ["false", "true"]
    with proxy(azurite, answer) as endpoint:
        store = store_of(bucket, endpoint_url=endpoint)
        assert not store.remnants("t/", versions=True)
        assert "InvalidQueryParameterValue" in failure_of(store, "remnants")[1]


def test_soft_delete_is_told_by_the_settings_or_else_by_a_listing(azurite, bucket, project):
    azurite.client("south").set_service_properties(delete_retention_policy=RetentionPolicy(True, 14))
    try:
        project["vault"] = azurite.bucket("south")
        vsplit.run(project, data=people())
        for dry_run in (True, False):
            (kept,) = (w for w in vsplit.erase(project, {"id": 0}, dry_run=dry_run).warnings if w.kind == "soft_delete")
            assert f"{project['vault']['url']} keeps deleted files: soft delete is on, for 14 day(s)" in kept.message
    finally:
        azurite.client("south").set_service_properties(delete_retention_policy=RetentionPolicy(False))

    def answer(request):
        is_asked = "deleted" in query_of(request).get("include", "")
        return listing(("a", "<Deleted>true</Deleted>")) if is_asked else request.forward()

    signed = with_token(bucket, "rl")
    assert store_of(signed).keeps_deleted() is None
    with proxy(azurite, answer) as endpoint:
        assert store_of(signed, endpoint_url=endpoint).keeps_deleted() == "it lists soft-deleted blobs"


def test_two_accounts_may_have_containers_of_one_name(azurite, project, bucket):
    azurite.client("south").create_container(bucket["url"][5:])
    project["locations"] = {"a": bucket, "b": bucket | {"account": "south"}}
    vsplit.run(project, data=people())
    assert vsplit.verify(project, data=people()).ok
    project["locations"]["b"] = azurite.bucket()
    with pytest.raises(vsplit.UsageError, match="share a storage account"):
        vsplit.run(project, data=people())
