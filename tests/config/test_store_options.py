"""Each store takes the options that it declares, and no others."""

import json
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing

import jsonschema
import pytest

import vsplit
from tests.projects import people
from vsplit.address import Address
from vsplit.config import load_config
from vsplit.config.model import LocationSpec
from vsplit.config.schema import json_schema
from vsplit.format.v1 import AddressV1
from vsplit_connectors.stores import LocalStore

KEY = "c2VjcmV0" * 10 + "c2VjcQ=="
CONNECTION = f"DefaultEndpointsProtocol=https;AccountName=north;AccountKey={KEY};EndpointSuffix=core.windows.net"


def loaded(tmp_path, text, **arguments):
    (tmp_path / "t.yaml").write_text(text)
    return load_config(tmp_path / "t.yaml", **arguments)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("url: az://c\n  acount: north", "t.yaml:3: unknown key 'acount'. Did you mean 'account'?"),
        ("url: gs://b\n  account_key: x", "t.yaml:3: unknown key 'account_key'. The keys here are: endpoint_url, url"),
        ("url: gs://b\n  region: x", "t.yaml:3: unknown key 'region'"),
        ("url: s3://b\n  project: x", "t.yaml:3: unknown key 'project'"),
        ("url: out\n  anonymous: true", "t.yaml:3: unknown key 'anonymous'"),
        ("url: gs://b\n  anonymous: maybe", "anonymous` must be true or false"),
        ("url: gs://b\n  encrypt: x", "t.yaml:3: 'encrypt' is indented under"),
    ],
)
@pytest.mark.parametrize("name", ["vault", "source"])
def test_a_wrong_option_is_refused_on_its_line(tmp_path, name, section, message):
    with pytest.raises(vsplit.UsageError) as caught:
        loaded(tmp_path, f"{name}:\n  {section}")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `account`"),
        ({"account": "north", "account_key": KEY, "sas_token": "sig=x"}, "only one of"),
        ({"account": "south", "connection_string": CONNECTION}, "the same storage account"),
        ({"account": "south", "endpoint_url": "https://north.blob.core.windows.net"}, "the same storage account"),
        ({"endpoint_url": "https://north.blob.core.windows.net/c"}, "no container"),
        ({"connection_string": KEY}, "needs AccountKey"),
        ({"account": KEY}, "holds a secret"),
        ({"account": "north", "url": f"az://c?sv=1&sig={KEY}"}, "holds a secret"),
        ({"endpoint_url": f"https://north.blob.core.windows.net?sig={KEY}"}, "holds a secret"),
        ({"url": CONNECTION}, "holds a secret"),
        ({"url": "gs://b", "credentials_file": json.dumps({"private_key": KEY})}, "holds a secret"),
        ({"url": "gs://b", "credentials_json": KEY, "anonymous": True}, "only one of"),
    ],
)
def test_options_that_cannot_work_are_refused_and_not_repeated(options, message):
    with pytest.raises(vsplit.UsageError, match=message) as caught:
        load_config({"vault": {"url": "az://c"} | options})
    assert KEY[:16] not in str(caught.value)


def test_options_get_their_types_and_paths_start_at_the_config(tmp_path):
    config = loaded(tmp_path, "vault: {url: 'gs://b', credentials_file: a.json, anonymous: false, project: }")
    assert config.vault.store_options().own == {"credentials_file": str(tmp_path / "a.json"), "anonymous": False}


def test_a_secret_reaches_the_store_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("A_PASSWORD", CONNECTION)
    from_file = loaded(tmp_path, "locations: {a: {url: 'az://c', connection_string: '${A_PASSWORD}'}}").locations["a"]
    for spec in (from_file, LocationSpec(url="az://c", connection_string=CONNECTION)):
        options = pickle.loads(pickle.dumps(spec.store_options()))
        assert options.own == {"connection_string": CONNECTION}
        assert KEY[:16] not in f"{spec!r} {options!r} {spec.address!r} {spec.model_dump_json()}"
        assert spec.address.endpoint_url == "https://north.blob.core.windows.net"


def test_another_source_url_keeps_only_the_options_of_its_store(tmp_path):
    text = "source: {url: 'az://c/a.csv', account: north, endpoint_url: 'http://127.0.0.1:9', delimiter: ;}"
    same, other = (loaded(tmp_path, text, source=url).source for url in ("az://c/b.csv", "gs://b/b.csv"))
    assert (same.store_options().own, same.endpoint_url) == ({"account": "north"}, "http://127.0.0.1:9")
    assert (other.store_options().own, other.endpoint_url, other.delimiter) == ({}, None, ";")
    assert loaded(tmp_path, "source: {account: north}", source="az://c/b.csv").source.account == "north"


@pytest.mark.parametrize(
    ("other", "same_provider", "same"),
    [
        ({"url": "az://d", "account": "north"}, True, False),
        ({"url": "az://c", "connection_string": CONNECTION}, True, True),
        ({"url": "az://c", "endpoint_url": "https://north.dfs.core.windows.net/"}, True, True),
        ({"url": "az://d", "endpoint_url": "https://north-secondary.z7.blob.storage.azure.net"}, True, False),
        ({"url": "az://d", "endpoint_url": "http://127.0.0.1:9/north"}, True, False),
        ({"url": "az://c", "account": "south"}, False, False),
        ({"url": "gs://c"}, False, False),
    ],
)
def test_a_storage_account_is_one_provider(other, same_provider, same):
    one, other = LocationSpec(url="az://c", account="north").address, LocationSpec(**other).address
    other = Address(**AddressV1(**vars(other)).model_dump())
    assert (one.shares_provider(other), one.is_same(other), one.contains(other.child("t"))) == (
        same_provider,
        same,
        same,
    )


def test_a_google_bucket_is_one_provider_through_either_api():
    through_s3 = {"url": "s3://b/y", "endpoint_url": "https://storage.googleapis.com"}
    with pytest.raises(vsplit.UsageError, match="share a bucket"):
        load_config({"locations": {"a": "gs://b/x", "b": through_s3}})
    assert load_config({"locations": {"a": "gs://b/x", "b": "s3://b/y"}})


@pytest.mark.parametrize(
    ("host", "is_shared"),
    [("s3.us-east-1.api.aws", True), ("S3.amazonaws.com.", True), ("s3.cn-north-1.amazonaws.com.cn", False)],
)
def test_an_aws_bucket_is_one_provider_under_each_of_its_hosts(host, is_shared):
    one = LocationSpec(url="s3://b/x", endpoint_url="https://s3.eu-west-1.amazonaws.com")
    other = LocationSpec(url="s3://b/y", endpoint_url=f"https://{host}")
    assert one.address.shares_provider(other.address) == is_shared


@pytest.mark.parametrize("url", ["abfss://c@north.dfs.core.windows.net/x", "wasbs://c@north.blob.core.windows.net"])
def test_hadoops_url_for_azure_is_answered_with_the_one_to_write(url):
    with pytest.raises(vsplit.UsageError, match="az://container/prefix"):
        load_config({"vault": url})


def test_the_schema_knows_built_in_options_and_allows_a_third_party_its_own():
    is_valid = jsonschema.Draft202012Validator(json.loads(json_schema())).is_valid
    assert is_valid({"vault": {"url": "az://c", "account": "north"}, "source": {"url": "other://x", "any": 1}})
    assert not is_valid({"vault": {"url": "az://c", "acount": "north"}})
    assert not is_valid({"vault": {"url": "gs://b", "anonymous": 3}})


def test_reading_a_config_imports_no_sdk():
    script = (
        "import sys; from vsplit.config import load_config\n"
        "load_config({'locations': {'a': {'url': 'az://c', 'account': 'north'}, 'b': 'gs://b', 'c': 's3://b'}})\n"
        "assert not {'azure.core', 'google.auth', 'botocore'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_third_party_option_is_used_even_after_its_location_left_the_config(project, example_store):
    def page_size():
        with closing(sqlite3.connect(project.root / "a.db")) as database:
            return database.execute("pragma page_size").fetchone()[0]

    project["locations"]["a"] = {"url": f"sqlitestore://{project.root}/a.db", "page_size": "1024"}
    vsplit.run(project, data=people())
    assert page_size() == 1024
    (project.root / "a.db").unlink()  # Whoever opens it next creates it again.
    project["locations"] = {"new": str(project.root / "new"), "b": project["locations"]["b"]}
    vsplit.run(project, data=people())
    assert page_size() == 1024


def test_erase_warns_of_each_store_that_keeps_deleted_files(project, monkeypatch):
    def kept():
        return [each.message for each in vsplit.erase(project, {"id": 0}).warnings if each.kind == "soft_delete"]

    vsplit.run(project, data=people())
    assert kept() == []
    monkeypatch.setattr(LocalStore, "keeps_deleted", lambda store: None if store.url.endswith("b") else "it has a bin")
    stores = [project["locations"]["a"], project["vault"]]
    assert [message.partition(" keeps deleted files: it has a bin")[0] for message in kept()] == stores
