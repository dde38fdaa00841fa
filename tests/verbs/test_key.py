import base64
import json
import secrets
import sys
from urllib.parse import parse_qs

import boto3
import pytest
from botocore.exceptions import ClientError

import vsplit
from tests.projects import kinds, people
from tests.proxy import proxy
from vsplit.table.table import Table
from vsplit.verbs.key import add_key, list_keys, new_key, remove_key, rotate_key


@pytest.fixture
def stored(project):
    vsplit.run(project, data=people())
    return project


def second_key(project):
    made = new_key(project.root / "second")
    add_key(project, {"file": made.file})
    return made.id, project | {"key": made.file}


@pytest.mark.parametrize("spell", [bytes.hex, lambda key: base64.b64encode(key).decode()], ids=["hex", "base64"])
def test_one_key_opens_the_table_from_the_environment_a_command_or_a_file(project, monkeypatch, spell):
    text = spell(secrets.token_bytes(32))
    monkeypatch.setenv("VSPLIT_KEY", text)
    (project.root / "saved").write_bytes(f"{text}\r\n".encode("utf-16"))
    vsplit.run(project | {"key": {"env": "VSPLIT_KEY"}}, data=people())
    for key in ({"command": [sys.executable, "-c", f"print('{text}')"]}, str(project.root / "saved"), {"value": text}):
        assert vsplit.join(project | {"key": key}) == people()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ({"env": "VSPLIT_UNSET"}, "VSPLIT_UNSET is not set"),
        ({"value": "hunter2"}, "holds no key"),
        ({"value": "ab" * 32}, "is not a key of the table"),
        ({"command": [sys.executable, "-c", "print('hunter2'); exit('hunter2')"]}, "exited with 1"),
        ({"command": ["no-such-program", "hunter2"]}, "No such file"),
    ],
    ids=range(5),
)
def test_a_missing_or_wrong_key_is_explained_and_not_shown(stored, key, message):
    with pytest.raises(vsplit.KeyAccessError, match=message) as error:
        vsplit.run(stored | {"key": key}, data=people())
    assert "hunter2" not in str(error.value) and "abab" not in str(error.value)


def test_add_and_remove_only_rewrap(stored):
    parts, (first,) = [stored.parts(store) for store in ("a", "vault")], list_keys(stored).keys
    _, second = second_key(stored)
    assert vsplit.join(second) == vsplit.join(stored) == people()
    assert len(add_key(stored, {"file": second["key"]}).keys) == 2
    for _ in range(2):
        assert len(remove_key(second, first.id).keys) == 1
    assert [stored.parts(store) for store in ("a", "vault")] == parts
    with pytest.raises(vsplit.KeyAccessError):
        vsplit.join(stored)


def test_a_removed_key_opens_no_manifest_that_remains(project, s3):
    project["vault"] = s3.bucket(versioned=True)
    vsplit.run(project, data=people())
    (first,) = list_keys(project).keys
    second_id, second = second_key(project)
    remove_key(second, first.id)
    bucket = project["vault"]["url"][5:]
    versions = s3.client.list_object_versions(Bucket=bucket, Prefix="t/manifests/")["Versions"]
    bodies = [s3.client.get_object(Bucket=bucket, Key=v["Key"], VersionId=v["VersionId"])["Body"] for v in versions]
    assert [key["id"] for body in bodies for key in json.load(body)["keys"]] == [second_id]


def test_the_last_key_the_one_in_use_and_an_unknown_one_cannot_be_removed(stored):
    (first,) = list_keys(stored).keys
    with pytest.raises(vsplit.UsageError, match="last key"):
        remove_key(stored, first.id)
    second_key(stored)
    with pytest.raises(vsplit.UsageError, match="the config uses this key"):
        remove_key(stored, first.id)
    with pytest.raises(vsplit.UsageError, match="no key with that ID"):
        remove_key(stored, "0" * 16)


def test_a_key_is_never_overwritten_or_kept_at_a_location(stored):
    with pytest.raises(vsplit.UsageError, match="never overwritten"):
        new_key(stored.root / "key")
    with pytest.raises(vsplit.UsageError, match="inside the location 'a'"):
        add_key(stored, {"file": new_key(stored.root / "a" / "key").file})
    assert vsplit.join(stored) == people()


def test_rotate_changes_table_key_and_links_and_keeps_an_absent_recovery_key_working(stored):
    vsplit.run(stored, data=people(100, 200), append=True, batch="2")
    _, recovery = second_key(stored)
    (stored.root / "second").rename(stored.root / "safe")
    table_key, links = Table.open(stored).dataset.head.table_key, set(stored.fragment("a")["_vsplit_link"].to_pylist())
    rotate_key(stored)
    assert Table.open(stored).dataset.head.table_key != table_key
    assert links.isdisjoint(stored.fragment("a")["_vsplit_link"].to_pylist())
    assert vsplit.verify(recovery | {"key": str(stored.root / "safe")}, data=people(300)).ok
    assert [batch.id for batch in vsplit.status(stored).batches] == [None, "2"]


@pytest.fixture
def kms(moto):
    client = boto3.client("kms", endpoint_url=moto.endpoint)

    def make():
        alias = f"alias/{secrets.token_hex(4)}"
        client.create_alias(AliasName=alias, TargetKeyId=client.create_key()["KeyMetadata"]["KeyId"])
        return {"kms": alias, "endpoint_url": moto.endpoint}

    make.client = client
    return make


def test_kms_wraps_the_table_key_with_an_encryption_context(project, kms):
    project["key"] = kms()
    vsplit.run(project, data=people())
    assert vsplit.join(project) == people()
    (manifest,) = (project.root / "vault/t/manifests").iterdir()
    wrapped = base64.b64decode(json.loads(manifest.read_text())["keys"][0]["wrapped"])
    assert len(kms.client.decrypt(CiphertextBlob=wrapped, EncryptionContext={"vsplit:table": "t"})["Plaintext"]) == 32
    with pytest.raises(ClientError):
        kms.client.decrypt(CiphertextBlob=wrapped)


def test_kms_and_a_file_stand_in_for_each_other_across_a_rotation(stored, kms):
    by_kms = stored | {"key": kms()}
    with pytest.raises(vsplit.KeyAccessError):
        vsplit.join(by_kms)
    assert [key.kind for key in add_key(stored, by_kms["key"]).keys] == ["x25519", "kms"]
    for rotator, reader in ((stored, by_kms), (by_kms, stored)):
        rotate_key(rotator)
        assert vsplit.join(reader) == people()


def test_an_unknown_kms_key_is_a_key_error(project, moto):
    with pytest.raises(vsplit.KeyAccessError, match="NotFoundException"):
        vsplit.run(project | {"key": {"kms": "alias/none", "endpoint_url": moto.endpoint}}, data=people())


def kms_refusal(code):
    return 400, {}, json.dumps({"__type": code}).encode()


def as_on_aws(request):
    """For a ciphertext of another key, moto says that access is denied."""
    reply = request.forward()
    return kms_refusal("IncorrectKeyException") if b"AccessDenied" in reply[2] else reply


@pytest.mark.parametrize("answer", [as_on_aws, lambda request: request.forward()], ids=["incorrect", "denied"])
def test_an_alias_that_is_pointed_at_a_new_key_opens_the_table_and_can_take_over(project, moto, kms, answer):
    with proxy(moto, answer) as endpoint:
        project["key"] = kms() | {"endpoint_url": endpoint}
        vsplit.run(project, data=people())
        (old,), new = list_keys(project).keys, kms.client.create_key()["KeyMetadata"]["Arn"]
        kms.client.update_alias(AliasName=project["key"]["kms"], TargetKeyId=new)
        assert kinds(vsplit.run(project, data=people(150))) == ["kms_alias"]
        with pytest.raises(vsplit.KeyAccessError):  # A key that is named by its ARN stands for no other.
            vsplit.join(project | {"key": project["key"] | {"kms": new}})
        add_key(project, project["key"])
        assert [key.id for key in remove_key(project, old.id).keys] == [new]
        kms.client.disable_key(KeyId=old.id)
        assert not kinds(rotate_key(project)) and vsplit.join(project) == people(150)


@pytest.mark.parametrize("account", ["", "arn:aws:kms:us-east-1:123456789012:"])
def test_the_vault_cannot_lead_an_alias_to_a_key_of_another_account(project, moto, kms, account):
    asked = []

    def answer(request):
        asked.append(json.loads(request.body)["KeyId"])
        return kms_refusal("IncorrectKeyException")

    project["key"] = kms()
    vsplit.run(project, data=people())
    (manifest,) = (project.root / "vault/t/manifests").iterdir()
    manifest.write_text(manifest.read_text().replace(":123456789012:", ":999999999999:"))
    with proxy(moto, answer) as endpoint, pytest.raises(vsplit.KeyAccessError):
        vsplit.join(project | {"key": {"kms": account + project["key"]["kms"], "endpoint_url": endpoint}})
    assert len(asked) == 2 and all(name.startswith(account) and "999999999999" not in name for name in asked)


def test_a_key_is_asked_for_in_the_region_of_its_arn(stored, moto):
    client = boto3.client("kms", endpoint_url=moto.endpoint, region_name="eu-west-1")
    key = {"kms": client.create_key()["KeyMetadata"]["Arn"], "endpoint_url": moto.endpoint, "region": "us-west-2"}
    add_key(stored, key)
    rotate_key(stored)
    assert vsplit.join(stored | {"key": key}) == people()


def test_key_add_takes_a_role_and_a_rotation_assumes_it_again(stored, moto, kms, cli):
    assumed, role = [], "arn:aws:iam::123456789012:role/keys"

    def answer(request):
        assumed.extend(parse_qs(request.body.decode()).get("RoleArn", ()))
        return request.forward()

    with proxy(moto, answer) as endpoint:
        add = ("key", "add", stored.save(), "--kms", kms()["kms"], "--endpoint-url", endpoint, "--option")
        refused = cli(*add, "secret_access_key=QUOTED")
        assert refused.code == 2 and "role_arn" in refused.err and "QUOTED" not in refused.err
        assert cli(*add, f"role_arn={role}", "--option", "read_timeout=30").code == 0
        rotate_key(stored)
    assert assumed == [role, role]


def test_a_kms_key_at_the_vaults_provider_draws_a_warning(project, moto, kms, monkeypatch):
    project["vault"] = moto.bucket()
    assert not kinds(vsplit.run(project, data=people()))
    with proxy(moto, lambda request: request.forward()) as elsewhere:
        assert not kinds(add_key(project, kms() | {"endpoint_url": elsewhere}))
    monkeypatch.setenv("AWS_ENDPOINT_URL_KMS", moto.endpoint)
    assert kinds(add_key(project, {"kms": kms()["kms"]})) == ["one_provider"]
    assert kinds(vsplit.run(project, data=people())) == ["one_provider"]


def test_a_wrong_clock_is_named_by_kms_too(project, moto):
    body = json.dumps({"__type": "InvalidSignatureException", "message": "Signature expired: 2020"}).encode()
    with (
        proxy(moto, lambda request: (400, {}, body)) as endpoint,
        pytest.raises(vsplit.UnavailableError, match="clock"),
    ):
        vsplit.run(project | {"key": {"kms": "alias/a", "endpoint_url": endpoint}}, data=people())
