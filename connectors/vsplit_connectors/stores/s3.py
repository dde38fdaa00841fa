"""Uses an S3 bucket, or a prefix in one, as a store."""

import io
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import boto3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, ParamValidationError, ProfileNotFound

from vsplit_connectors.errors import AccessDenied, AlreadyExists, BadAddress, NotFound, StoreError
from vsplit_connectors.runtime.ranged import ranged_file
from vsplit_connectors.stores.base import Entry, Remnant, Store, StoreOptions

_DELETES_PER_REQUEST = 1000
_MULTIPART_BYTES = 16 << 20  # boto3 enlarges parts to stay within 10,000, and aborts an upload that fails.
_ATTEMPTS = 4
_FIXES = {
    "NoSuchBucket": "Create the bucket, or correct its name, region or endpoint_url.",
    "AccessDenied": "Check the profile and its permissions.",
    "403": "Check the profile and its permissions.",
    "InvalidAccessKeyId": "Check the credentials.",
    "SignatureDoesNotMatch": "Check the credentials.",
    "ExpiredToken": "Renew the credentials.",
    **dict.fromkeys(("PreconditionFailed", "InvalidRange"), "It changed while it was read. Try again."),
    "NoCredentialsError": "Name a profile, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
}


def aws_client(service: str, options: StoreOptions) -> Any:
    """Create a boto3 client with its own session, so that no two locations share credentials by accident."""
    config = Config(retries={"mode": "standard", "total_max_attempts": _ATTEMPTS}, connect_timeout=10)
    if options.endpoint_url:  # Most other S3 servers reject the checksums that boto3 adds by default.
        only_when_required = Config(
            request_checksum_calculation="when_required", response_checksum_validation="when_required"
        )
        config = config.merge(only_when_required)
    try:
        session = boto3.Session(
            profile_name=options.profile,
            region_name=options.region,
            aws_access_key_id=options.access_key_id,
            aws_secret_access_key=options.secret_access_key,
            aws_session_token=options.session_token,
        )
        return session.client(service, endpoint_url=options.endpoint_url, config=config)
    except ProfileNotFound as error:
        raise BadAddress(f"{error}. Add it to ~/.aws/config, or correct `profile`.") from None
    except (ValueError, BotoCoreError) as error:
        raise BadAddress(
            f"cannot set up {service} ({type(error).__name__}). Check `region`, `endpoint_url` and `profile`."
        ) from None


def error_code(error: Exception) -> str:
    """Return only the error's code, because a server's message can quote the request and its credentials."""
    if isinstance(error, ClientError):
        return str(error.response.get("Error", {}).get("Code"))
    return type(error).__name__


class S3Store(Store):
    def __init__(self, url: str, options: StoreOptions) -> None:
        super().__init__(url, options)
        self._bucket, _, prefix = self.url[len("s3://") :].partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._lock = threading.Lock()
        self._connected: Any = None

    @property
    def _client(self) -> Any:
        with self._lock:
            self._connected = self._connected or aws_client("s3", self.options)
            return self._connected

    def entries(self, folder: str) -> Sequence[Entry]:
        with self._explained("list", folder):
            found = [
                Entry(self._key(item), item["Size"])
                for item in self._pages("list_objects_v2", folder, "Contents")
                if item["Size"] or not item["Key"].endswith("/")  # Skip the console's markers for empty folders.
            ]
        return sorted(found, key=lambda entry: entry.key)

    def open(self, key: str) -> BinaryIO:
        head = self._head(key)
        same = {"IfMatch": head["ETag"]} if head.get("ETag") else {}  # All ranges must come from one object.

        def fetch(start: int, length: int) -> bytes:
            return self._get(key, Range=f"bytes={start}-{start + length - 1}", **same)

        return ranged_file(head["ContentLength"], fetch)

    def revision(self, key: str) -> str:
        head = self._head(key)
        return " ".join(str(head.get(name)) for name in ("ContentLength", "ETag", "LastModified", "VersionId"))

    def read(self, key: str) -> bytes:
        return self._get(key)

    def write(self, key: str, data: bytes | memoryview) -> None:
        transfer = TransferConfig(multipart_threshold=_MULTIPART_BYTES, multipart_chunksize=_MULTIPART_BYTES)
        view = memoryview(data)
        body = ranged_file(len(view), lambda start, length: bytes(view[start : start + length]))
        with self._explained("write", key):
            self._client.upload_fileobj(body, **self._object(key), Config=transfer)

    def create(self, key: str, data: bytes | memoryview) -> None:
        with self._explained("create", key):
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    self._client.put_object(**self._object(key), Body=io.BytesIO(data), IfNoneMatch="*")
                    return
                except ClientError as error:
                    if error_code(error) == "PreconditionFailed":
                        raise AlreadyExists(f"{self.url_of(key)} already exists") from None
                    if error_code(error) == "NotImplemented":
                        raise NotImplementedError(f"{self.url} has no put-if-absent") from None
                    if error_code(error) != "ConditionalRequestConflict" or attempt == _ATTEMPTS:
                        raise
                    time.sleep(0.1 * attempt)  # Another write to this key is in flight (409), and AWS asks for a retry.

    def delete(self, keys: Iterable[str]) -> None:
        self._delete([{"Key": self._prefix + key} for key in keys])

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        with self._explained("list uploads under", folder):
            uploads = self._pages("list_multipart_uploads", folder, "Uploads")
            found = [Remnant(self._key(item), item["UploadId"], unfinished=True) for item in uploads]
        if versions:
            old = (item for item in self._versions(folder) if not (item["IsLatest"] and "Size" in item))
            found += [Remnant(self._key(item), item["VersionId"], unfinished=False) for item in old]
        return found

    def purge(self, remnants: Iterable[Remnant]) -> None:
        versions = []
        for remnant in remnants:
            if not remnant.unfinished:
                versions.append({"Key": self._prefix + remnant.key, "VersionId": remnant.handle})
                continue
            with self._explained("abort the upload of", remnant.key):
                try:
                    self._client.abort_multipart_upload(**self._object(remnant.key), UploadId=remnant.handle)
                except ClientError as error:
                    if error_code(error) != "NoSuchUpload":
                        raise
        # Versions are listed before delete markers, so an interrupted purge never brings a deleted file back.
        self._delete(versions)

    def _versions(self, folder: str) -> list[dict[str, Any]]:
        with self._explained("list versions under", folder):
            try:
                return self._pages("list_object_versions", folder, "Versions", "DeleteMarkers")
            except ClientError as error:
                if error_code(error) == "NotImplemented":  # This server has no versioning.
                    return []
                raise

    def _head(self, key: str) -> Any:
        with self._explained("read", key):
            return self._client.head_object(**self._object(key))

    def _get(self, key: str, **extra: str) -> bytes:
        with self._explained("read", key):
            for attempt in range(1, _ATTEMPTS + 1):
                body = self._client.get_object(**self._object(key), **extra)["Body"]
                try:
                    data: bytes = body.read()
                    break
                except BotoCoreError:  # boto3 retries a request, but not a response body that breaks off.
                    if attempt == _ATTEMPTS:
                        raise
        return data

    def _delete(self, objects: list[dict[str, str]]) -> None:
        for start in range(0, len(objects), _DELETES_PER_REQUEST):
            request = {"Objects": objects[start : start + _DELETES_PER_REQUEST], "Quiet": True}
            with self._explained("delete from", ""):
                errors = self._client.delete_objects(Bucket=self._bucket, Delete=request).get("Errors")
            if errors:  # S3 answers 200 even if it deleted nothing.
                raise StoreError(
                    f"cannot delete {self.url_of(self._key(errors[0]))}: {errors[0].get('Code')} "
                    f"({len(errors)} refused in all). Check the permissions and any object lock."
                )

    def _pages(self, operation: str, folder: str, *fields: str) -> list[dict[str, Any]]:
        pages = list(self._client.get_paginator(operation).paginate(Bucket=self._bucket, Prefix=self._prefix + folder))
        return [item for name in fields for page in pages for item in page.get(name, ())]

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    def _key(self, item: dict[str, Any]) -> str:
        return str(item["Key"]).removeprefix(self._prefix)

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except ParamValidationError:
            raise BadAddress(f"{self.url} does not name a valid bucket. Write s3://bucket/prefix.") from None
        except (ClientError, BotoCoreError, Boto3Error) as error:
            code = error_code(error)
            if code in ("NoSuchKey", "404") and action == "read":
                raise NotFound(f"{self.url_of(key)} does not exist") from None
            fix = _FIXES.get(code, "Check the network and `endpoint_url`, then try again.")
            kind = AccessDenied if code in ("AccessDenied", "403") else StoreError
            raise kind(f"cannot {action} {self.url_of(key)}: {code}. {fix}") from None
