"""The options of S3 and KMS, against a proxy that enforces what each is for."""

import io
import re
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit

import boto3
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import kinds, people
from tests.proxy import Request, private_certificate, proxy, refusal
from vsplit.verbs.key import add_key, rotate_key
from vsplit_connectors.errors import AccessDenied, BadAddress, StoreError
from vsplit_connectors.stores import StoreOptions, open_store
from vsplit_connectors.stores.endpoints import AWS, is_aws_service, provider_at

ROLE = "arn:aws:iam::123456789012:role/writer"


def store_at(endpoint, bucket, **own):
    return open_store(bucket["url"], StoreOptions(endpoint_url=endpoint, own=own))


def signer(request):
    return re.search(r"Credential=(\w+)/", request.headers["authorization"])[1]


class Roles:
    """Plays STS, and lets only the keys that it gave out use S3 and KMS."""

    def __init__(self, lifetime=timedelta(hours=1)):
        self.lifetime, self.given, self.used = lifetime, [], []

    def __call__(self, request):
        if b"Action=AssumeRole" not in request.body:
            self.used.append(signer(request))
            return request.forward() if signer(request) in self.given else refusal(403, "AccessDenied")
        form = dict(parse_qsl(request.body.decode()))
        if (signer(request), form["RoleArn"], form.get("ExternalId")) != ("test", ROLE, "ours"):
            return 403, {}, b"<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>"
        self.given.append(f"role{len(self.given)}")
        keys = f"<AccessKeyId>{self.given[-1]}</AccessKeyId><SecretAccessKey>s</SecretAccessKey>"
        keys += (
            f"<SessionToken>t</SessionToken><Expiration>{(datetime.now(UTC) + self.lifetime).isoformat()}</Expiration>"
        )
        return 200, {}, f"<R><AssumeRoleResult><Credentials>{keys}</Credentials></AssumeRoleResult></R>".encode()


def test_a_role_and_a_private_ca_serve_a_location_the_vault_the_source_and_a_key(project, moto):
    source, data = moto.bucket(), io.BytesIO()
    pq.write_table(people(), data)
    moto.client.put_object(Bucket=source["url"][5:], Key="t.parquet", Body=data.getvalue())
    arn = boto3.client("kms", endpoint_url=moto.endpoint).create_key()["KeyMetadata"]["Arn"]
    certificate = private_certificate(project.root)
    with proxy(moto, Roles(), certificate) as endpoint:
        way = {"endpoint_url": endpoint, "role_arn": ROLE, "external_id": "ours", "ca_bundle": certificate}
        project["locations"]["a"], project["vault"] = moto.bucket() | way, moto.bucket() | way
        vsplit.run(project | {"source": {"url": f"{source['url']}/t.parquet"} | way})
        add_key(project, {"kms": arn} | way)
        rotate_key(project)  # It reaches KMS with the options that the manifest recorded.
        assert vsplit.join(project | {"key": {"kms": arn} | way}) == people()


@pytest.mark.parametrize(("minutes", "used"), [(60, ["role0", "role0"]), (5, ["role0", "role1"])])
def test_a_role_is_assumed_again_only_when_its_time_runs_out(moto, minutes, used):
    roles = Roles(timedelta(minutes=minutes))
    with proxy(moto, roles) as endpoint:
        store = store_at(endpoint, moto.bucket(), role_arn=ROLE, external_id="ours")
        assert store.entries("") == store.entries("") == []
    assert roles.used == used


def test_a_role_that_is_refused_is_named_and_nothing_is_sent_without_it(moto):
    roles = Roles()
    with proxy(moto, roles) as endpoint:
        store = store_at(moto.endpoint, moto.bucket(), role_arn=ROLE, sts_endpoint_url=endpoint)
        with pytest.raises(StoreError, match=f"cannot assume the role {ROLE}: AccessDenied.*external_id"):
            store.write("a", b"1")
    assert not store_at(moto.endpoint, {"url": store.url}).entries("")


def demands_encryption(request):
    starts = (request.method == "PUT" and "partNumber" not in request.query) or (
        request.method == "POST" and "uploads" in request.query
    )
    asked = [request.headers.get(f"x-amz-server-side-encryption{end}") for end in ("", "-aws-kms-key-id")]
    return (
        request.forward() if asked == (["aws:kms", "k"] if starts else [None, None]) else refusal(403, "AccessDenied")
    )


def demands_payment(request):
    return (
        request.forward() if request.headers.get("x-amz-request-payer") == "requester" else refusal(403, "AccessDenied")
    )


@pytest.mark.parametrize(
    ("answer", "own"),
    [(demands_encryption, {"sse": "aws:kms", "sse_kms_key_id": "k"}), (demands_payment, {"requester_pays": True})],
)
def test_a_buckets_demand_is_met_by_every_request(moto, monkeypatch, answer, own):
    monkeypatch.setattr("vsplit_connectors.stores.s3._MULTIPART_BYTES", 100)
    bucket = moto.bucket(versioned=True)
    with proxy(moto, answer) as endpoint:
        with pytest.raises(AccessDenied, match=next(iter(own))):
            store_at(endpoint, bucket).write("a", b"1")
        store = store_at(endpoint, bucket, **own)
        store.create("a", b"1")
        store.write("b", b"2")
        store.write("c", bytes(200))
        assert store.read("a") + store.open("c").read() == b"1" + bytes(200)
        store.delete(["a", "b"])
        store.purge(store.remnants("", versions=True))
        assert [entry.key for entry in store.entries("")] == ["c"] and not store.remnants("", versions=True)


@pytest.mark.filterwarnings("ignore:Unverified HTTPS")
def test_no_check_of_the_certificate_draws_a_warning(project, moto):
    with proxy(moto, Request.forward, private_certificate(project.root)) as endpoint:
        project["locations"]["a"] = moto.bucket() | {"endpoint_url": endpoint, "verify_tls": False}
        assert kinds(vsplit.run(project, data=people())) == ["unverified_tls"]


def test_a_ca_bundle_that_holds_no_certificate_is_bad_usage(tmp_path):
    (tmp_path / "text").write_text("x")
    for name in ("text", "missing"):
        with pytest.raises(BadAddress, match="ca_bundle"):
            store_at("https://127.0.0.1:9", {"url": "s3://bucket"}, ca_bundle=str(tmp_path / name)).entries("")


@pytest.mark.parametrize(
    ("own", "url", "scheme"),
    [
        ({"addressing_style": "path"}, "http://localhost:9/{}", "AWS4-HMAC-SHA256"),
        ({"addressing_style": "virtual", "signature_version": "s3"}, "http://{}.localhost:9/", "AWS"),
        ({"signature_version": "unsigned"}, "http://localhost:9/{}", ""),
    ],
)
def test_requests_go_through_the_proxy_in_the_given_style(moto, own, url, scheme):
    bucket, seen = moto.bucket(), []

    def answer(request):
        seen.append((request.path.partition("?")[0], request.headers.get("authorization", "").partition(" ")[0]))
        return replace(request, path=f"/{bucket['url'][5:]}?{urlsplit(request.path).query}", headers={}).forward()

    with proxy(moto, answer) as endpoint:
        assert store_at("http://localhost:9", bucket, http_proxy=endpoint, **own).entries("") == []
    assert seen == [(url.format(bucket["url"][5:]), scheme)]


def test_a_silent_server_is_given_up_after_the_given_attempts(moto):
    asked, over = [], threading.Event()
    with proxy(moto, lambda request: asked.append(request) or (over.wait(60) and None)) as endpoint:
        store = store_at(endpoint, {"url": "s3://bucket"}, read_timeout=0.05, total_max_attempts=1)
        with pytest.raises(StoreError, match=r"ReadTimeoutError.*try again"):
            store.read("a")
        over.set()
    assert len(asked) <= 1


def test_a_proxys_password_is_not_shown(project):
    way = {"endpoint_url": "http://127.0.0.1:9", "http_proxy": "http://me:hunter2@127.0.0.1:9", "total_max_attempts": 1}
    with pytest.raises(vsplit.UnavailableError, match="Check the proxy") as error:
        vsplit.run(project | {"vault": {"url": "s3://bucket"} | way}, data=people())
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"external_id": "x"}, "needs `role_arn`"),
        ({"role_arn": "writer"}, "must look like arn"),
        ({"role_arn": ROLE, "sts_endpoint_url": "sts"}, "must look like https"),
        ({"sse_kms_key_id": "k", "sse": "AES256"}, "needs `sse: aws:kms`"),
        ({"sse": "kms"}, "aws:kms"),
        ({"ca_bundle": "ca.pem", "verify_tls": False}, "unused"),
        ({"read_timeout": 0}, "above 0"),
    ],
)
def test_options_that_cannot_work_are_refused(project, own, message):
    with pytest.raises(vsplit.UsageError, match=message):
        vsplit.run(project | {"vault": {"url": "s3://bucket"} | own}, data=people())


def test_aws_is_one_provider_in_all_its_regions_and_services():
    hosts = ("kms.eu-west-1.amazonaws.com", "s3.cn-north-1.amazonaws.com.cn", "kms.us-east-1.api.aws")
    assert {provider_at(f"https://{host}") for host in hosts} == {AWS}
    assert provider_at("https://amazonaws.com.example:9000") == "amazonaws.com.example:9000"


def test_a_customers_server_in_aws_is_not_taken_for_s3():
    own = ("s3.amazonaws.com", "bucket.vpce-1a.s3.us-east-1.vpce.amazonaws.com", "s3.cn-north-1.amazonaws.com.cn")
    customers = ("minio-1.eu-west-1.elb.amazonaws.com", "ec2-10-0-0-1.compute-1.amazonaws.com:9000")
    assert [host for host in (*own, *customers) if is_aws_service(f"https://{host}")] == list(own)
