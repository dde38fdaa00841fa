"""The headers that S3 servers need beyond those that boto3 sends."""

import base64
import hashlib
from collections.abc import Mapping
from functools import partial
from typing import Any

from vsplit_connectors.stores.endpoints import is_aws_service


def add_headers(client: Any, own: Mapping[str, object]) -> None:
    events = client.meta.events
    wanted = {
        "ServerSideEncryption": own.get("sse"),
        "SSEKMSKeyId": own.get("sse_kms_key_id"),
        "RequestPayer": own.get("requester_pays") and "requester",
    }
    events.register("before-parameter-build.s3", partial(_add_where_taken, wanted))
    if client.meta.config.request_checksum_calculation == "when_required":
        for operation in ("PutObject", "UploadPart", "DeleteObjects"):
            events.register(f"before-sign.s3.{operation}", _use_md5)
    if not is_aws_service(client.meta.endpoint_url):
        events.register("before-sign.s3.ListObjectVersions", _ask_for_version_ids)


def _add_where_taken(wanted: Mapping[str, object], params: dict[str, Any], model: Any, **_: Any) -> None:
    params.update({name: value for name, value in wanted.items() if value and name in model.input_shape.members})


def _use_md5(request: Any, **_: Any) -> None:
    """Object Lock and bulk deletes need a checksum, and MD5 is the one that every server takes."""
    if "--x-s3" in request.url:  # AWS's directory buckets are the exception.
        return
    for name in ("x-amz-checksum-crc32", "x-amz-sdk-checksum-algorithm", "Content-MD5"):
        del request.headers[name]
    digest, body = hashlib.md5(usedforsecurity=False), request.data
    if isinstance(body, bytes):
        digest.update(body)
    else:
        start = body.tell()
        while block := body.read(1 << 20):
            digest.update(block)
        body.seek(start)
    request.headers["Content-MD5"] = base64.b64encode(digest.digest()).decode()


def _ask_for_version_ids(request: Any, **_: Any) -> None:
    """Without this header, Google Cloud Storage lists versions in a form of its own. Other servers ignore it."""
    request.headers["x-amz-interop-list-objects-format"] = "enabled"
