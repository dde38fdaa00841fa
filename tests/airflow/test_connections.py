"""What each type of connection adds to a config, and that a run goes through with it."""

import base64
import json
import secrets
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit

import pyarrow as pa
import pytest
from pyarrow import csv
from pydantic import SecretStr

import vsplit
from tests.connectors.sources.postgres import PASSWORD, postgres  # noqa: F401 - a fixture
from tests.projects import POLICY, people
from tests.proxy import proxy
from vsplit.config import load_config

ROLE = "arn:aws:iam::123456789012:role/writer"
KEY = base64.b64encode(b"HIDDEN" * 4).decode()
TOKEN = "sv=2025-01-05&sig=HIDDEN"
NORTH = "https://north.blob.core.windows.net"
URLS = {"aws": "s3://b", "wasb": "az://b", "google_cloud_platform": "gs://b"}


@pytest.fixture
def vault_of(operators, connect):
    """Gives the vault's keys, but for the URL, once the config has accepted them. Secrets must be masked."""
    from airflow.sdk._shared.secrets_masker import redact

    from vsplit.airflow.connections import Supplied

    def complete(conn_type, own=None, **fields):
        supplied = Supplied({}, connect("Vault", conn_type, **fields), None, None, None)
        config = supplied.complete(POLICY | {"vault": {"url": URLS[conn_type], **(own or {})}})
        load_config(config)
        hidden = {key: value.get_secret_value() for key, value in config["vault"].items() if type(value) is SecretStr}
        assert all("HIDDEN" not in redact(text) and KEY not in redact(text) for text in hidden.values())
        assert "HIDDEN" not in repr(config) and KEY not in repr(config)
        return {key: value for key, value in (config["vault"] | hidden).items() if key != "url"}

    return complete


@pytest.mark.parametrize(
    ("extra", "keys"),
    [
        ({"verify": False}, {"verify_tls": False}),
        ({"verify": "/etc/ca.pem", "role_arn": "", "config_kwargs": {}}, {"ca_bundle": "/etc/ca.pem"}),
        (
            {"role_arn": ROLE, "external_id": "old", "assume_role_method": "assume_role"},
            {"role_arn": ROLE, "external_id": "old", "role_session_name": "airflow_vault"},
        ),
        ({"assume_role_kwargs": {"ExternalId": "unused"}}, {}),
        (
            {"session_kwargs": {"aws_access_key_id": "HIDDEN-1", "aws_secret_access_key": "HIDDEN-2"}},
            {"access_key_id": "HIDDEN-1", "secret_access_key": "HIDDEN-2"},
        ),
        (
            {
                "endpoint_url": "https://all.test",
                "service_config": {"s3": {"endpoint_url": "https://s3.test", "bucket_name": "x"}, "emr": {"a": 1}},
            },
            {"endpoint_url": "https://s3.test"},
        ),
        (
            {
                "region_name": "a",
                "config_kwargs": {"region_name": "b", "retries": {"mode": "adaptive", "max_attempts": 0}},
            },
            {"region": "b", "retry_mode": "adaptive", "total_max_attempts": 1},
        ),
        (
            {"config_kwargs": {"proxies": {"https": "http://u:HIDDEN@proxy.test"}, "use_fips_endpoint": True}},
            {"https_proxy": "http://u:HIDDEN@proxy.test", "use_fips_endpoint": True},
        ),
        (
            {"config_kwargs": {"s3": {"addressing_style": "path"}, "read_timeout": 5, "max_pool_connections": 50}},
            {"addressing_style": "path", "read_timeout": 5},
        ),
    ],
)
def test_the_extras_of_aws(vault_of, extra, keys):
    assert vault_of("aws", extra=extra) == keys


@pytest.mark.parametrize(
    ("fields", "keys"),
    [
        ({"login": "north"}, {"account": "north"}),
        ({"login": "north", "password": KEY, "extra": {"sas_token": ""}}, {"account": "north", "account_key": KEY}),
        ({"login": "north", "password": f"?{TOKEN}"}, {"account": "north", "sas_token": TOKEN}),
        ({"host": NORTH[8:], "extra": {"shared_access_key": KEY}}, {"endpoint_url": NORTH, "account_key": KEY}),
        ({"password": KEY, "extra": {"sas_token": f"{NORTH}?{TOKEN}"}}, {"endpoint_url": NORTH, "sas_token": TOKEN}),
        (
            {"login": "other", "extra": {"extra__wasb__connection_string": f"AccountName=north;AccountKey={KEY}"}},
            {"connection_string": f"AccountName=north;AccountKey={KEY}"},
        ),
        (
            {"host": NORTH, "login": "app", "password": "HIDDEN", "extra": {"tenant_id": "t"}},
            {"endpoint_url": NORTH, "tenant_id": "t", "client_id": "app", "client_secret": "HIDDEN"},
        ),
        (
            {"login": "north", "extra": {"managed_identity_client_id": "c", "workload_identity_tenant_id": "t"}},
            {"account": "north", "client_id": "c", "tenant_id": "t"},
        ),
    ],
)
def test_the_fields_of_wasb(vault_of, fields, keys):
    assert vault_of("wasb", **fields) == keys


@pytest.mark.parametrize(
    ("extra", "keys"),
    [
        ({"project": "p", "num_retries": 5, "is_anonymous": False, "key_path": ""}, {"project": "p"}),
        ({"extra__google_cloud_platform__key_path": "/key.json"}, {"credentials_file": "/key.json"}),
        ({"keyfile_dict": {"private_key": "HIDDEN"}}, {"credentials_json": '{"private_key": "HIDDEN"}'}),
        ({"is_anonymous": True, "key_path": "/key.json"}, {"anonymous": True}),
        ({"is_anonymous": "False", "scope": "https://www.googleapis.com/auth/cloud-platform"}, {}),
    ],
)
def test_the_extras_of_google(vault_of, extra, keys):
    assert vault_of("google_cloud_platform", extra=extra) == keys


def test_two_identities_are_never_mixed_and_the_configs_role_is_not_dropped(vault_of):
    role = {"role_arn": f"{ROLE}-of-config", "external_id": "of-config"}
    assert vault_of("aws", role | {"profile": "p"}, extra={"profile_name": "q"}) == role | {"profile": "q"}
    keys = vault_of("aws", role | {"profile": "p"}, extra={"role_arn": ROLE})
    assert keys == {"profile": "p", "role_arn": ROLE, "role_session_name": "airflow_vault"}
    assert vault_of("wasb", {"account": "north", "sas_token": TOKEN}, password=KEY).keys() == {"account", "account_key"}
    assert vault_of("google_cloud_platform", {"anonymous": True}, extra={"key_path": "/k"}) == {
        "credentials_file": "/k"
    }


@pytest.mark.parametrize(
    ("conn_type", "extra", "message"),
    [
        ("aws", {"role": "HIDDEN"}, "honour role in"),
        ("aws", {"role_arn": ROLE, "assume_role_kwargs": {"Policy": "HIDDEN"}}, "assume_role_kwargs.Policy"),
        ("aws", {"role_arn": ROLE, "assume_role_kwargs": {"DurationSeconds": 900}}, "DurationSeconds"),
        ("aws", {"role_arn": ROLE, "assume_role_method": "assume_role_with_saml"}, "assume_role_method"),
        ("aws", {"config_kwargs": {"client_cert": "HIDDEN"}}, "config_kwargs.client_cert"),
        ("aws", {"config_kwargs": {"s3": {"payload_signing_enabled": True}}}, "config_kwargs.s3.payload_signing"),
        ("aws", {"config_kwargs": "HIDDEN"}, "config_kwargs .* must be a JSON object"),
        ("wasb", {"client_secret_auth_config": {"authority": "HIDDEN"}}, "client_secret_auth_config"),
        ("wasb", {"tenant_id": "HIDDEN"}, "its secret as the password"),
        ("wasb", {"url": "s3://b"}, "must start with az://"),
        ("google_cloud_platform", {"impersonation_chain": "HIDDEN"}, "impersonation_chain"),
        ("google_cloud_platform", {"key_secret_name": "HIDDEN"}, "key_secret_name"),
        ("google_cloud_platform", {"credential_config_file": "HIDDEN"}, "GOOGLE_APPLICATION_CREDENTIALS"),
        ("google_cloud_platform", {"scope": "https://www.googleapis.com/auth/devstorage.read_only"}, "scope"),
        ("google_cloud_platform", {"url": "s3://b"}, "must start with gs://"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(vault_of, conn_type, extra, message):
    with pytest.raises(vsplit.UsageError, match=message) as caught:
        vault_of(conn_type, extra=extra)
    assert "HIDDEN" not in str(caught.value)


def test_a_role_is_assumed_for_a_bucket_and_for_kms(task, connect, project, moto):
    import boto3

    assumed, signers = [], set()

    def sts(request):
        assumed.append(dict(parse_qsl(request.body.decode())))
        return request.forward()

    def service(request):
        signers.add(request.headers["authorization"].split("Credential=")[1][:4])
        return request.forward()

    key = boto3.client("kms", endpoint_url=moto.endpoint).create_key()["KeyMetadata"]["Arn"]
    project.with_source(people()).update(key={"kms": key}, vault=moto.bucket()["url"])
    with proxy(moto, sts) as at_sts, proxy(moto, service) as at_service:
        extra = {
            "role_arn": ROLE,
            "assume_role_kwargs": {"ExternalId": "ours", "RoleSessionName": "night", "DurationSeconds": 7200},
            "endpoint_url": at_service,
            "service_config": {"sts": {"endpoint_url": at_sts}},
            "config_kwargs": {"s3": {"addressing_style": "path"}},
        }
        aws = connect("aws", "aws", login="BASE-USER", password="base-password", extra=extra)
        assert task("Run", config=dict(project), vault_conn_id=aws, key_conn_id=aws)["rows"] == 200

    assert {(each["RoleArn"], each["ExternalId"], each["RoleSessionName"]) for each in assumed} == {
        (ROLE, "ours", "night")
    }
    assert signers == {"ASIA"}  # Only temporary credentials start so.


@pytest.mark.parametrize("home", ["azure", "google"])
def test_azure_and_google_serve_as_location_vault_and_source(task, connect, azurite, fake_gcs, home):
    from azure.storage.blob import generate_container_sas

    from vsplit_connectors.stores import open_store

    stores = {"a": azurite.bucket(), "b": fake_gcs.bucket()}
    stores |= {name: azurite.bucket("south") if home == "azure" else fake_gcs.bucket() for name in ("vault", "source")}
    expiry = datetime.now(UTC) + timedelta(hours=1)
    token = generate_container_sas("south", stores["source"]["url"][5:], azurite.KEY, permission="rl", expiry=expiry)
    south = f"AccountName=south;AccountKey={azurite.KEY};BlobEndpoint={azurite.endpoint}/south"
    wasb = {
        "a": ({"host": azurite.endpoint, "login": "north", "password": azurite.KEY}, {}),
        "vault": ({}, {"connection_string": south}),
        "source": ({"host": f"{azurite.endpoint}/south"}, {"sas_token": token}),
    }
    for name, store in stores.items():
        if store["url"].startswith("az://"):
            connect(name, "wasb", **wasb[name][0], extra=wasb[name][1] | {"url": store["url"]})
        else:
            extra = {"url": store["url"], "endpoint_url": fake_gcs.endpoint, "is_anonymous": True}
            connect(name, "google_cloud_platform", extra=extra)
    key, export = secrets.token_hex(32), load_config({"vault": stores["source"]}).vault
    csv.write_csv(people(), rows := pa.BufferOutputStream())
    open_store(export.url, export.store_options()).write("day.csv", rows.getvalue().to_pybytes())
    arguments = {"config": POLICY | {"table": "t"}, "source": f"{export.url}/day.csv", "source_conn_id": "source"}
    arguments |= {"location_conn_ids": {"a": "a", "b": "b"}, "vault_conn_id": "vault"}
    arguments |= {"key_conn_id": connect("key", password=key)}

    assert task("Run", **arguments)["locations"] == ["a", "b"]
    assert task("Verify", **arguments)["against_source"]

    direct = {"locations": {name: stores[name] for name in "ab"}, "vault": stores["vault"], "key": {"value": key}}
    assert vsplit.join(arguments["config"] | direct).to_pylist() == people().to_pylist()


def test_postgres_gets_only_the_extras_that_airflows_hook_passes_on(task, connect, project, postgres, fails_at_once):  # noqa: F811
    def run(**extra):
        fields = {"host": "127.0.0.1", "port": postgres.port, "schema": "postgres", "login": "tester"}
        return task(
            "Run", config=config, source_conn_id=connect("db", "postgres", password=PASSWORD, **fields, extra=extra)
        )

    config = {key: project[key] for key in ("table", "locations", "vault", "key")} | {"anywhere": ["name"]}
    config["source"] = {"query": "select current_setting('application_name') as name"}

    run(
        cursor="dictcursor",
        iam=False,
        aws_conn_id="x",
        sqlalchemy_scheme="postgresql+psycopg",
        application_name="night",
    )
    assert vsplit.join(config).to_pylist() == [{"name": "night"}]
    with fails_at_once("cannot honour iam"):
        run(iam=True)


def test_a_demand_for_tls_in_sqlalchemy_query_is_kept(operators, connect):
    from vsplit.airflow.connections import Supplied

    extra = json.dumps({"sqlalchemy_query": {"sslmode": "verify-full", "prepare_threshold": 0}})
    source = Supplied({}, None, None, connect("db", "postgres", host="db", extra=extra), None).complete({})["source"]
    assert parse_qsl(urlsplit(source["url"]).query) == [("sslmode", "verify-full")]
