"""The options of S3 and KMS, beyond the fields of `StoreOptions`. Reading them does not import boto3."""

import math
import re
from typing import Any, Literal

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.options import Declaration, Option, StoreOptions

_CLIENT = (
    Option("role_arn", "AWS: a role to assume with the other credentials. It is assumed again before it expires."),
    Option("external_id", "AWS: the external ID that the role asks for."),
    Option("role_session_name", "AWS: the name under which the role's use is logged. Default: vsplit."),
    Option("sts_endpoint_url", "AWS: where to assume the role. Default: at `endpoint_url`, if that is not AWS."),
    Option("ca_bundle", "AWS: a PEM file with the certificates to trust, for a private CA.", path=True),
    Option("verify_tls", "AWS: false accepts any certificate, with a warning. Prefer `ca_bundle`.", bool),
    Option("http_proxy", "AWS: the URL of a proxy for http:// endpoints.", secret=True),
    Option("https_proxy", "AWS: the URL of a proxy for https:// endpoints.", secret=True),
    Option("connect_timeout", "AWS: the seconds to wait for a connection. Default: 10.", float),
    Option("read_timeout", "AWS: the seconds to wait for the next bytes. Default: 60.", float),
    Option("total_max_attempts", "AWS: how often a request is sent before it counts as failed. Default: 4.", int),
    Option(
        "retry_mode", "AWS: how boto3 spaces retries. Default: standard.", Literal["standard", "adaptive", "legacy"]
    ),
    Option("use_fips_endpoint", "AWS: use its FIPS endpoints.", bool),
    Option("use_dualstack_endpoint", "AWS: use its endpoints that also take IPv6.", bool),
)
_BUCKET = (
    Option("sse", "S3: the server-side encryption to ask for.", Literal["AES256", "aws:kms", "aws:kms:dsse"]),
    Option("sse_kms_key_id", "S3: the KMS key for `sse: aws:kms`."),
    Option("requester_pays", "S3: agree to pay for the requests to a Requester Pays bucket.", bool),
    Option(
        "addressing_style", "S3: whether the bucket goes in the path or the host.", Literal["auto", "path", "virtual"]
    ),
    Option("signature_version", "S3: how requests are signed. Default: s3v4.", Literal["s3v4", "s3", "unsigned"]),
)


def _settled(options: StoreOptions) -> StoreOptions:
    own: dict[str, Any] = dict(options.own)
    for name in ("external_id", "role_session_name", "sts_endpoint_url"):
        if name in own and "role_arn" not in own:
            raise BadAddress(f"`{name}` needs `role_arn`.")
    if "role_arn" in own and not own["role_arn"].startswith("arn:"):
        raise BadAddress("`role_arn` must look like arn:aws:iam::123456789012:role/name.")
    if "role_arn" in own and own.get("signature_version") == "unsigned":
        raise BadAddress("a request that is unsigned cannot use `role_arn`. Remove one of the two.")
    if not re.fullmatch(r"https?://[^@\s]+", own.get("sts_endpoint_url", "https://default")):
        raise BadAddress("`sts_endpoint_url` must look like https://host, with no password in it.")
    if "sse_kms_key_id" in own and not own.get("sse", "").startswith("aws:kms"):
        raise BadAddress("`sse_kms_key_id` needs `sse: aws:kms`.")
    if "ca_bundle" in own and own.get("verify_tls") is False:
        raise BadAddress("`verify_tls: false` would leave `ca_bundle` unused. Remove it.")
    for name in ("connect_timeout", "read_timeout", "total_max_attempts"):
        if not 0 < own.get(name, 1) < math.inf:
            raise BadAddress(f"`{name}` must be a number above 0.")
    return options


S3 = Declaration((*_CLIENT, *_BUCKET), settle=_settled)
KMS = Declaration(_CLIENT, settle=_settled)
