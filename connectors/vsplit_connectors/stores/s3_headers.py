"""The headers that S3 servers need beyond those that boto3 sends."""

import base64
import hashlib
from typing import Any

from vsplit_connectors.stores.aws import AWS, provider_at


def add_headers(client: Any) -> None:
    events = client.meta.events
    if client.meta.config.request_checksum_calculation == "when_required":
        for operation in ("PutObject", "UploadPart", "DeleteObjects"):
            events.register(f"before-sign.s3.{operation}", _use_md5)
    if provider_at(client.meta.endpoint_url) != AWS:
        events.register("before-sign.s3.ListObjectVersions", _ask_for_version_ids)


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
