"""Uses a bucket of Google Cloud Storage, or a prefix in one, as a store."""

import base64
import json
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from vsplit_connectors.errors import AlreadyExists, NotFound, StoreError, StoreRefused
from vsplit_connectors.stores.base import Entry, Remnant, StoreOptions
from vsplit_connectors.stores.cloud import CloudStore, Failure, Head, changed, http_failure, widen_pools
from vsplit_connectors.stores.gcs_options import GCS

_TRUE = "true"  # The SDK would send `True`, which fake-gcs-server takes for false.
_PIECE_BYTES = 256 << 10
_SCOPES = ["https://www.googleapis.com/auth/devstorage.read_write"]
_PROTECTED = "Wait for the retention period to end, or have the hold lifted."
_FIXES = {
    "retentionPolicyNotMet": _PROTECTED,
    "objectUnderActiveHold": _PROTECTED,
    "accountDisabled": "Check the project's billing account.",
    "401": "Check the credentials, and whether they have expired. `anonymous` needs a public bucket.",
    "403": "Check the role of these credentials. docs/clouds.md lists the permissions.",
    "404": "Create the bucket, or correct its name or `endpoint_url`.",
}


@dataclass(frozen=True)
class _Connection:
    bucket: Any
    session: Any
    endpoint: str


class GcsStore(CloudStore):
    declaration = GCS
    extra, form, bucket_names = "gcs", "gs://bucket/prefix", r"[a-z0-9][a-z0-9._-]*"

    def entries(self, folder: str) -> Sequence[Entry]:
        found = (Entry(self._key(blob.name), blob.size) for blob in self._list(folder, self._files))
        return sorted(found, key=lambda entry: entry.key)

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        blobs = self._list(folder, partial(self._files, versions=_TRUE)) if versions else ()
        return [Remnant(self._key(b.name), str(b.generation), unfinished=False) for b in blobs if b.time_deleted]

    def purge(self, remnants: Iterable[Remnant]) -> None:
        self._delete_each([(r.key, partial(self._remove, self._prefix + r.key, int(r.handle))) for r in remnants])

    def keeps_deleted(self) -> str | None:
        def seconds() -> int:
            self._client.bucket.reload(**self._once)
            return int(self._client.bucket.soft_delete_policy.retention_duration_seconds or 0)

        with suppress(StoreRefused):  # The roles for objects may not read the bucket's settings.
            if kept := self._call("inspect", "", seconds):
                return f"soft delete is on, for {kept / 86400:g} day(s)"
        with suppress(StoreRefused):
            first = self._list("", partial(self._files, soft_deleted=_TRUE, max_results=10))
            if any(blob.soft_delete_time for blob in first):
                return "it lists soft-deleted objects"
        return None

    @property
    def _once(self) -> dict[str, Any]:
        return {"timeout": self._timeouts, "retry": None}

    def _connect(self) -> _Connection:
        import google.cloud.storage as storage
        from google.auth.transport.requests import AuthorizedSession

        credentials, endpoint = _credentials(self.options), (self.options.endpoint_url or "").rstrip("/")
        where = {"api_endpoint": endpoint} if endpoint else None
        client = storage.Client(self.options.own.get("project"), credentials, client_options=where)
        # To label its traces, the SDK would ask for the bucket's settings from a thread that retries for minutes.
        client._bucket_metadata_cache = None
        for_uploads = AuthorizedSession(credentials)
        for session in (client._http, for_uploads):
            widen_pools(session)
        return _Connection(client.bucket(self._bucket), for_uploads, client.api_endpoint)

    def _files(self, prefix: str, **which: object) -> list[Any]:
        blobs = self._client.bucket.list_blobs(prefix=prefix, **which, **self._once)
        return [blob for blob in blobs if blob.size or not blob.name.endswith("/")]  # Skip the markers of folders.

    def _head(self, name: str) -> Head:
        blob = self._client.bucket.blob(name)
        with self._may_be_missing(name):
            blob.reload(**self._once)
        return Head(int(blob.size), str(blob.generation), bool(blob.content_encoding))

    def _fetch(self, name: str, head: Head, start: int, length: int) -> bytes:
        blob = self._client.bucket.blob(name, generation=int(head.revision))
        part = {} if length == head.size else {"start": start, "end": start + length - 1}  # A range has no checksum.
        try:
            data: bytes = blob.download_as_bytes(raw_download=True, checksum="crc32c", **part, **self._once)
        except Exception as error:
            if _status(error) not in (404, 416):
                raise
            self._head(name)  # It fails if the file or the bucket is gone.
            raise changed() from None
        # Google may ignore the range of an encoded object, and send all of it.
        return data[start : start + length] if head.encoded and len(data) == head.size else data

    def _put(self, name: str, data: memoryview, *, replace: bool) -> None:
        """Upload in one request. The SDK's resumable uploads cannot be listed, so `erase` would miss a broken one."""
        from google.api_core.exceptions import from_http_response

        upload = _Upload(name, data)
        reply = self._client.session.post(
            f"{self._client.endpoint}/upload/storage/v1/b/{self._bucket}/o",
            params={"uploadType": "multipart"} | ({} if replace else {"ifGenerationMatch": "0"}),
            headers={"Content-Type": f"multipart/related; boundary={upload.boundary}"},
            data=upload,
            timeout=self._timeouts,
        )
        if reply.status_code == 412 and not replace:
            raise Failure(AlreadyExists)
        is_corrupt = reply.status_code == 400 and "CRC32C" in reply.text
        if reply.status_code != 200 and not is_corrupt:
            raise from_http_response(reply)
        if is_corrupt or reply.json()["crc32c"] != upload.checksum:
            raise Failure(StoreError, "the upload was damaged on its way", "Try again.")

    def _remove(self, name: str, generation: int | None = None) -> None:
        with self._may_be_missing(name):
            self._client.bucket.delete_blob(name, generation=generation, **self._once)

    @contextmanager
    def _may_be_missing(self, name: str) -> Iterator[None]:
        """A missing bucket gives the same 404 as a missing file. Only a listing tells them apart."""
        try:
            yield
        except Exception as error:
            if _status(error) != 404:
                raise
            try:
                self._files(name, max_results=1)
            except Exception as listing:
                if _status(listing) not in (401, 403):  # A reader need not be allowed to list. The bucket exists.
                    raise
            raise Failure(NotFound) from None

    def _failure(self, error: Exception) -> Failure | None:
        from google.auth.exceptions import DefaultCredentialsError, RefreshError, TransportError

        if isinstance(error, DefaultCredentialsError) and not _status(error):
            fix = "Run `gcloud auth application-default login`, or set `credentials_file` or `anonymous: true`."
            return Failure(StoreRefused, "Google's default credentials were not found", fix)
        if isinstance(error, RefreshError) and not error.retryable and not isinstance(error.__cause__, TransportError):
            fix = "Check that the key or the login is still valid, and this machine's clock."
            return Failure(StoreRefused, "Google gave no token for these credentials", fix)
        if not (status := _status(error)):
            return None
        reason = None
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            reason = error.response.json()["error"]["errors"][0]["reason"]  # type: ignore[attr-defined]
        is_throttled = status == 409 or reason in ("rateLimitExceeded", "userRateLimitExceeded")
        return http_failure(429 if is_throttled else status, reason, _FIXES)


class _Upload:
    """The body of a multipart upload. It does not copy the file, and can be sent again after a token is renewed."""

    def __init__(self, name: str, data: memoryview) -> None:
        import google_crc32c

        self._data, self.boundary, checksum = data, secrets.token_hex(16), google_crc32c.Checksum()
        for piece in self._pieces():
            checksum.update(piece)
        self.checksum = base64.b64encode(checksum.digest()).decode()
        # Google caches a public object for an hour unless it is told not to, and a reader must see every write.
        fields = json.dumps({"name": name, "crc32c": self.checksum, "cacheControl": "no-store"})
        self._start = (
            f"--{self.boundary}\r\nContent-Type: application/json; charset=UTF-8\r\n\r\n{fields}\r\n"
            f"--{self.boundary}\r\nContent-Type: application/octet-stream\r\n\r\n"
        ).encode()
        self._end = f"\r\n--{self.boundary}--".encode()

    def __len__(self) -> int:
        return len(self._start) + len(self._data) + len(self._end)

    def __iter__(self) -> Iterator[bytes]:
        yield self._start
        yield from self._pieces()
        yield self._end

    def _pieces(self) -> Iterator[bytes]:
        return (bytes(self._data[start : start + _PIECE_BYTES]) for start in range(0, len(self._data), _PIECE_BYTES))


def _status(error: Exception) -> int | None:
    from google.api_core.exceptions import GoogleAPICallError
    from google.auth.exceptions import InvalidOperation

    if isinstance(error, InvalidOperation):  # After a 401, the SDK tries to renew even anonymous credentials.
        return 401
    return int(error.code) if isinstance(error, GoogleAPICallError) and error.code else None


def _credentials(options: StoreOptions) -> Any:
    import google.auth
    from google.auth.credentials import AnonymousCredentials

    own = options.own
    if own.get("anonymous"):
        return AnonymousCredentials()
    if "credentials_json" in own:
        return _parsed(str(own["credentials_json"]), "`credentials_json`")
    if "credentials_file" in own:
        try:
            return _parsed(Path(str(own["credentials_file"])).read_bytes(), "`credentials_file`")
        except OSError as error:
            cause = f"`credentials_file` cannot be read ({error.strerror})"
            raise Failure(StoreRefused, cause, "Check the path and its permissions.") from None
    # Without `endpoint_url`, the SDK goes where the first of these variables says.
    variables = ("STORAGE_EMULATOR_HOST", "API_ENDPOINT_OVERRIDE")
    endpoint = next(filter(None, (options.endpoint_url, *map(os.environ.get, variables))), "")
    if endpoint.lower().startswith("http://"):
        fix = f"For an emulator, set `anonymous: true`. Otherwise check `endpoint_url`, {' and '.join(variables)}."
        raise Failure(StoreRefused, "the default credentials are sent only over https", fix)
    return google.auth.default(scopes=_SCOPES)[0]


def _parsed(text: str | bytes, option: str) -> Any:
    """Other kinds of credentials can name programs to run, so they are left to the environment."""
    from google.oauth2 import credentials, service_account

    with suppress(LookupError, TypeError, ValueError):
        fields = json.loads(text)
        if fields["type"] == "service_account":
            return service_account.Credentials.from_service_account_info(fields, scopes=_SCOPES)
        if fields["type"] == "authorized_user":
            return credentials.Credentials.from_authorized_user_info(fields)
    fix = "For other kinds, leave it out, and name the file in GOOGLE_APPLICATION_CREDENTIALS."
    raise Failure(StoreRefused, f"{option} is not the JSON of a service account's key or of a user's login", fix)
