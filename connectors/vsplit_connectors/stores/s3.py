"""Uses an S3 bucket, or a prefix in one, as a store."""

import io
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, BinaryIO

from boto3.s3.transfer import TransferConfig, TransferManager
from botocore.exceptions import ClientError, ParamValidationError

from vsplit_connectors.errors import AccessDenied, AlreadyExists, BadAddress, NotFound, StoreError
from vsplit_connectors.runtime.ranged import ranged_file
from vsplit_connectors.runtime.sharing import shared
from vsplit_connectors.stores.aws import ATTEMPTS, aws_client, endpoint_of
from vsplit_connectors.stores.aws_errors import DENIED, FAILURES, NOT_S3, cause_and_fix, error_code, status_of
from vsplit_connectors.stores.base import Entry, Remnant, Store, StoreOptions
from vsplit_connectors.stores.endpoints import GOOGLE, is_aws_service, provider_at
from vsplit_connectors.stores.s3_headers import add_headers
from vsplit_connectors.stores.s3_options import S3

_DELETES_PER_REQUEST = 1000
_MULTIPART_BYTES = 16 << 20  # boto3 enlarges parts to stay within 10,000, and aborts an upload that fails.
_MOST_BYTES_PER_REQUEST = 5 << 30
_ATTEMPTS = ATTEMPTS
_MOVE = "Destroy them with the provider's own tools, and move to a bucket without versioning."
_MARKER = "marker "  # It starts the handle of a delete marker.
_GONE = ("NoSuchKey", "NoSuchVersion", "NoSuchUpload")


class S3Store(Store):
    declaration = S3

    def __init__(self, url: str, options: StoreOptions) -> None:
        super().__init__(url, options)
        self._bucket, _, prefix = self.url[len("s3://") :].partition("/")
        self._prefix = f"{prefix}/" if prefix else ""
        self._lock = threading.Lock()
        self._connected: Any = None
        self._attempts = int(str(options.own.get("total_max_attempts", _ATTEMPTS)))
        self._uploads_listed: bool | None = None

    @property
    def _client(self) -> Any:
        with self._lock:
            self._connected = self._connected or shared(("client", "s3", self.options), self._connect)
            return self._connected

    def _connect(self) -> Any:
        client = aws_client("s3", self.options, self._attempts)
        add_headers(client, self.options.own)
        return client

    @cached_property
    def _endpoint(self) -> str:
        return endpoint_of("s3", self.options)

    def entries(self, folder: str) -> Sequence[Entry]:
        with self._explained("list", folder):
            found = [
                Entry(self._key(item), item["Size"])
                for item in self._pages("list_objects_v2", self._prefix + folder, "Contents")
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
        view = memoryview(data)
        body = ranged_file(len(view), lambda start, length: bytes(view[start : start + length]))
        with self._explained("write", key):
            in_parts = len(view) >= _MULTIPART_BYTES and self._lists_uploads(key)
            threshold = _MULTIPART_BYTES if in_parts else _MOST_BYTES_PER_REQUEST
            config = TransferConfig(multipart_threshold=threshold, multipart_chunksize=_MULTIPART_BYTES)
            with TransferManager(self._client, config) as manager:
                manager.upload(body, self._bucket, self._prefix + key).result()

    def create(self, key: str, data: bytes | memoryview) -> None:
        with self._explained("create", key):
            for attempt in range(1, self._attempts + 1):
                try:
                    self._client.put_object(**self._object(key), Body=io.BytesIO(data), IfNoneMatch="*")
                    return
                except ClientError as error:
                    if error_code(error) == "PreconditionFailed":
                        raise AlreadyExists(f"{self.url_of(key)} already exists") from None
                    if error_code(error) == "NotImplemented":
                        raise NotImplementedError(f"{self.url} has no put-if-absent") from None
                    if error_code(error) != "ConditionalRequestConflict" or attempt == self._attempts:
                        raise
                    time.sleep(0.1 * attempt)  # Another write to this key is in flight (409), and AWS asks for a retry.

    def delete(self, keys: Iterable[str]) -> None:
        self._delete([{"Key": self._prefix + key} for key in keys])

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        found = [Remnant(self._key(item), item["UploadId"], unfinished=True) for item in self._uploads(folder)]
        if versions:
            for item in self._versions(folder):
                if "Size" not in item:
                    found.append(Remnant(self._key(item), _MARKER + item["VersionId"], unfinished=False))
                elif not item["IsLatest"]:
                    found.append(Remnant(self._key(item), item["VersionId"], unfinished=False))
        return found

    def unlisted_writes(self, key: str) -> Sequence[Remnant]:
        if is_aws_service(self._endpoint):
            return ()
        with self._explained("list uploads under", key):
            uploads = self._pages("list_multipart_uploads", self._prefix + key, "Uploads")
        return [Remnant(self._key(item), item["UploadId"], unfinished=True) for item in uploads]

    def purge(self, remnants: Iterable[Remnant]) -> None:
        versions: list[dict[str, str]] = []
        markers: list[dict[str, str]] = []
        for remnant in remnants:
            if not remnant.unfinished:
                version = {"Key": self._prefix + remnant.key, "VersionId": remnant.handle.removeprefix(_MARKER)}
                (markers if remnant.handle.startswith(_MARKER) else versions).append(version)
                continue
            with self._explained("abort the upload of", remnant.key), _ignoring(*_GONE):
                self._client.abort_multipart_upload(**self._object(remnant.key), UploadId=remnant.handle)
        self._delete(versions)
        self._delete(markers)  # They go last, or a version that Object Lock holds would be the current file again.

    def keeps_deleted(self) -> str | None:
        if provider_at(self._endpoint) == GOOGLE:
            return "Google's soft delete lasts 7 days unless you turned it off, which its S3 API does not show"
        return None

    def _uploads(self, folder: str) -> list[dict[str, Any]]:
        prefix = self._prefix + folder
        with self._explained("list uploads under", folder):
            if not is_aws_service(self._endpoint):
                with _ignoring(*DENIED):  # MinIO takes a prefix for an exact key, but it can list the whole bucket.
                    uploads = self._pages("list_multipart_uploads", "", "Uploads")
                    return [item for item in uploads if item["Key"].startswith(prefix)]
            return self._pages("list_multipart_uploads", prefix, "Uploads")

    def _lists_uploads(self, key: str) -> bool:
        """Try with an empty upload whether the server lists those of a folder. If not, rows must not be left in one.

        MinIO lists a whole bucket's uploads only in newer releases, and forgets them when it restarts.
        """
        if self._uploads_listed is None and not is_aws_service(self._endpoint):
            upload, listed = self._client.create_multipart_upload(**self._object(key))["UploadId"], []
            try:
                with _ignoring(*DENIED):
                    listed = self._pages("list_multipart_uploads", (self._prefix + key)[:-1], "Uploads")
            finally:
                self.purge([Remnant(key, upload, unfinished=True)])
            self._uploads_listed = any(item["UploadId"] == upload for item in listed)
        return self._uploads_listed is not False

    def _versions(self, folder: str) -> list[dict[str, Any]]:
        with self._explained("list versions under", folder):
            with _ignoring("NotImplemented"):
                found = self._pages("list_object_versions", self._prefix + folder, "Versions", "DeleteMarkers")
                if all({"VersionId", "IsLatest"} <= item.keys() for item in found):
                    return found
                raise StoreError(f"{self.url} lists versions with no ID, so none can be destroyed. {_MOVE}")
            with _ignoring("NotImplemented", *DENIED):
                if self._client.get_bucket_versioning(Bucket=self._bucket).get("Status"):
                    raise StoreError(f"{self.url} keeps old versions, and cannot list them for removal. {_MOVE}")
        return []  # This server has no versioning.

    def _head(self, key: str) -> Any:
        with self._explained("read", key):
            try:
                return self._client.head_object(**self._object(key))
            except ClientError as error:
                if not 400 <= status_of(error) < 429:
                    raise
            # A refusal of HEAD has no body, so a missing bucket would look like a missing file. GET names the cause.
            with _ignoring("InvalidRange"):
                self._client.get_object(**self._object(key), Range="bytes=0-0")["Body"].close()
            return self._client.head_object(**self._object(key))

    def _get(self, key: str, **extra: str) -> bytes:
        with self._explained("read", key):
            for attempt in range(1, self._attempts + 1):
                body = self._client.get_object(**self._object(key), **extra)["Body"]
                try:
                    data: bytes = body.read()
                    break
                except FAILURES:  # boto3 retries a request, but not a response body that breaks off.
                    if attempt == self._attempts:
                        raise
        return data

    def _delete(self, objects: list[dict[str, str]]) -> None:
        for start in range(0, len(objects), _DELETES_PER_REQUEST):
            some = objects[start : start + _DELETES_PER_REQUEST]
            with self._explained("delete from", ""):
                errors = [error for error in self._delete_some(some) if error.get("Code") not in _GONE]
            if errors:  # S3 answers 200 even if it deleted nothing.
                raise StoreError(
                    f"cannot delete {self.url_of(self._key(errors[0]))}: {errors[0].get('Code')} "
                    f"({len(errors)} refused in all). Check the permissions and any object lock."
                )

    def _delete_some(self, objects: list[dict[str, str]]) -> list[dict[str, str]]:
        """Return the refusals. Some servers, such as Google's, may delete only one object for each request."""
        with _ignoring("NotImplemented", "InvalidArgument"):
            reply = self._client.delete_objects(Bucket=self._bucket, Delete={"Objects": objects, "Quiet": True})
            return list(reply.get("Errors", ()))
        for each in objects:
            with _ignoring(*_GONE):
                self._client.delete_object(Bucket=self._bucket, **each)
        return []

    def _pages(self, operation: str, prefix: str, *fields: str) -> list[dict[str, Any]]:
        pages = list(self._client.get_paginator(operation).paginate(Bucket=self._bucket, Prefix=prefix))
        if not all(page.keys() & {"Name", "Bucket", "IsTruncated", *fields} for page in pages):
            raise StoreError(f"cannot list {self.url}. {NOT_S3}")  # boto3 reads a web page as an empty listing.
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
        except FAILURES as error:
            code = error_code(error)
            if code == "NoSuchKey" and action == "read":
                raise NotFound(f"{self.url_of(key)} does not exist") from None
            kind = AccessDenied if code in DENIED else StoreError
            raise kind(f"cannot {action} {self.url_of(key)}: {cause_and_fix(error)}") from None


@contextmanager
def _ignoring(*codes: str) -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        if error_code(error) not in codes:
            raise
