"""Uses a container of Azure Blob Storage, or a prefix in one, as a store."""

import base64
import logging
import re
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from vsplit_connectors.errors import AlreadyExists, NotFound, StoreError, StoreRefused
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores.azure_options import AZURE
from vsplit_connectors.stores.base import Entry, Remnant
from vsplit_connectors.stores.cloud import CloudStore, Failure, Head, changed, http_failure, widen_pools

_BLOCK_BYTES = 4 << 20
_BLOCKS_AT_ONCE = 4
_BYTES_RECEIVED_AT_ONCE = 256 << 10
_CREDENTIALS = "Check `account`, the key or token, whether it has expired, and this machine's clock."
_PROTECTED = "Wait for the immutability policy to end, or have the legal hold lifted."
_FIXES = {
    "ContainerNotFound": "Create the container, or correct its name or `account`.",
    "AuthenticationFailed": _CREDENTIALS,
    "AuthorizationFailure": "Check the credentials, and that the account's firewall admits this machine.",
    "KeyBasedAuthenticationNotPermitted": "The account takes no keys. Use the default credentials.",
    "AccountIsDisabled": "Have the storage account enabled again.",
    "BlobArchived": "Move the blob back from the archive tier.",
    "BlobImmutableDueToPolicy": _PROTECTED,
    "BlobImmutableDueToLegalHold": _PROTECTED,
    "LeaseIdMissing": "Another program holds a lease on the blob. End that lease.",
    "AuthorizationPermissionMismatch": "Check the container's name, and the permissions that docs/clouds.md lists.",
    "401": _CREDENTIALS,
    "403": "Check the role or the token's permissions, which docs/clouds.md lists.",
}
# Azure drops a dot at the end of a folder's name, and takes a backslash for a slash. A hierarchical namespace also
# drops a slash that is doubled.
_RENAMED = re.compile(r"\./|\\|//|^/")
# The credentials raise one type of error for every cause. Only these words tell that no server has refused them.
_NO_ANSWER = re.compile(
    r"(?i)Connection(?:Pool)?\(host=|Connection aborted|HTTP Error: 5|JSON is invalid|too many requests|throttl"
)
_NO_IDENTITY_ANSWER = re.compile(r"(?m)no response from the IMDS endpoint\.\s*$")
# The SDK logs each request's path, and a source's partition folders have cell values for names.
_NO_LOG = logging.Logger("vsplit.azure", logging.CRITICAL)


class AzureStore(CloudStore):
    declaration = AZURE
    extra, form, bucket_names = "azure", "az://container/prefix", r"\$?[a-z0-9][a-z0-9-]*"

    def entries(self, folder: str) -> Sequence[Entry]:
        blobs = self._list(folder, self._files)
        return sorted((Entry(self._key(blob.name), blob.size) for blob in blobs), key=lambda entry: entry.key)

    def remnants(self, folder: str, *, versions: bool) -> Sequence[Remnant]:
        # A blob that has only uncommitted blocks is listed with no size, and only on request.
        unfinished = {b.name for b in self._list(folder, partial(self._files, also=["uncommittedblobs"])) if not b.size}
        if unfinished:
            unfinished -= {blob.name for blob in self._list(folder, self._files)}
        found = [Remnant(self._key(name), "", unfinished=True) for name in sorted(unfinished)]
        for blob in self._list(folder, partial(self._files, also=["snapshots", "versions"])) if versions else ():
            if blob.snapshot:
                found.append(Remnant(self._key(blob.name), f"snapshot {blob.snapshot}", unfinished=False))
            elif blob.version_id and not blob.is_current_version:
                found.append(Remnant(self._key(blob.name), f"version {blob.version_id}", unfinished=False))
        return found

    def purge(self, remnants: Iterable[Remnant]) -> None:
        self._delete_each([(remnant.key, partial(self._destroy, remnant)) for remnant in remnants])

    def keeps_deleted(self) -> str | None:
        with suppress(StoreRefused):  # A role or a token for one container may not read the account's settings.
            policy = self._call("inspect", "", lambda: self._client.get_service_properties())["delete_retention_policy"]
            if policy and policy.enabled:
                return f"soft delete is on, for {policy.days} day(s)"
        with suppress(StoreRefused):
            if any(blob.deleted for blob in self._list("", partial(self._files, also=["deleted", "versions"]))):
                return "it lists soft-deleted blobs"
        return None

    def _connect(self) -> Any:
        from azure.core.pipeline.transport import RequestsTransport
        from azure.storage.blob import BlobServiceClient

        if not (log := logging.getLogger("azure")).handlers:  # Python would print the servers' messages.
            log.addHandler(logging.NullHandler())
        connect, read = self._timeouts
        transport = RequestsTransport(
            connection_timeout=connect, read_timeout=read, connection_data_block_size=_BYTES_RECEIVED_AT_ONCE
        )
        transport.open()  # The SDK would do that with the first request, and threads would race for it.
        widen_pools(transport.session)
        endpoint = str(self.options.endpoint_url)
        return BlobServiceClient(endpoint, self._credential(), retry_total=0, transport=transport, logger=_NO_LOG)

    def _credential(self) -> Any:
        from azure.core.credentials import AzureNamedKeyCredential, AzureSasCredential

        own = {name: str(value).strip() for name, value in self.options.own.items()}
        if "account_key" in own:
            try:
                base64.b64decode(own["account_key"], validate=True)
            except ValueError:
                raise Failure(StoreRefused, "the account's key is not Base64", "Copy it again.") from None
            return AzureNamedKeyCredential(own["account"], own["account_key"])
        if "sas_token" in own:
            return AzureSasCredential(own["sas_token"].removeprefix("?"))
        if not str(self.options.endpoint_url).startswith("https://"):
            fix = "Give `account_key`, `sas_token` or `connection_string`."
            raise Failure(
                StoreRefused, "the default credentials and a service principal's are sent only over https", fix
            )
        from azure.identity import ClientSecretCredential, DefaultAzureCredential

        if "client_secret" in own:
            return ClientSecretCredential(own["tenant_id"], own["client_id"], own["client_secret"])
        names = {"client_id": "managed_identity_client_id", "tenant_id": "workload_identity_tenant_id"}
        return DefaultAzureCredential(**{theirs: own[ours] for ours, theirs in names.items() if ours in own})

    def _blob(self, name: str, snapshot: str | None = None) -> Any:
        return self._client.get_blob_client(self._bucket, name, snapshot)

    def _files(self, prefix: str, also: Sequence[str] = ()) -> list[Any]:
        try:
            listed = self._client.get_container_client(self._bucket).list_blobs(prefix or None, ["metadata", *also])
            return [blob for blob in listed if not _is_directory(blob)]
        except Exception as error:
            if also and self._is_for_hierarchy(_code(error)):  # Such an account has none of what it cannot list.
                return self._files(prefix, also[:-1])
            raise

    def _is_for_hierarchy(self, code: str) -> bool:
        """Tell whether the account's hierarchical namespace explains a refusal. Not every code says so."""
        if code == "InvalidQueryParameterValue":
            return bool(self._client.get_container_client(self._bucket).get_account_information()["is_hns_enabled"])
        return "HierarchicalNamespace" in code

    def _head(self, name: str) -> Head:
        blob = self._blob(name).get_blob_properties()
        if not blob.etag:
            raise Failure(StoreRefused, "the reply is not that of Blob Storage", "Check `endpoint_url` and any proxy.")
        if _is_directory(blob):
            raise Failure(NotFound)
        return Head(blob.size, blob.etag, bool(blob.content_settings.content_encoding))

    def _fetch(self, name: str, head: Head, start: int, length: int) -> bytes:
        # The SDK can check an MD5 only of decoded bytes, and an encoded blob must be read as it is stored.
        download = self._blob(name).download_blob(
            start, length, validate_content=not head.encoded, decompress=not head.encoded, **_if_match(head.revision)
        )
        data: bytes = download.readall()
        return data

    def _put(self, name: str, data: memoryview, *, replace: bool) -> None:
        if _RENAMED.search(name):
            fix = "Choose a `url` and a table's name with no backslash, doubled slash, or dot at a folder's end."
            raise Failure(StoreRefused, "Azure would store it under another name", fix)
        blob, condition = self._blob(name), {} if replace else _if_match(None)

        def stage(start: int) -> str:
            block = secrets.token_hex(16)  # With IDs by position, racing uploads would mix their blocks.
            blob.stage_block(block, bytes(data[start : start + _BLOCK_BYTES]), validate_content=True)
            return block

        try:
            if len(data) <= _BLOCK_BYTES:
                blob.upload_blob(bytes(data), overwrite=True, validate_content=True, **condition)
            else:
                blocks = list(in_parallel(stage, range(0, len(data), _BLOCK_BYTES), _BLOCKS_AT_ONCE))
                blob.commit_block_list(blocks, validate_content=True, **condition)
        except Exception as error:
            if _code(error) in ("BlobAlreadyExists", "ConditionNotMet") and not replace:
                raise Failure(AlreadyExists) from None
            raise

    def _remove(self, name: str) -> None:
        try:
            self._blob(name).delete_blob()
        except Exception as error:
            if _code(error) != "SnapshotsPresent":
                raise
            self._blob(name).delete_blob("include")

    def _destroy(self, remnant: Remnant) -> None:
        name, (kind, _, which) = self._prefix + remnant.key, remnant.handle.partition(" ")
        if kind == "snapshot":
            self._blob(name, which).delete_blob()
        elif kind == "version":
            self._blob(name).delete_blob(version_id=which)
        else:
            # The upload may have finished since it was listed, and deleting by name would then destroy a live file.
            try:
                empty = self._blob(name).commit_block_list([], **_if_match(None))
                self._blob(name).delete_blob(**_if_match(empty["etag"]))
            except Exception as error:
                if _code(error) not in ("BlobAlreadyExists", "ConditionNotMet"):
                    raise

    def _failure(self, error: Exception) -> Failure | None:
        from azure.core.exceptions import ClientAuthenticationError

        code, status = _code(error), getattr(error, "status_code", None)
        if code == "BlobNotFound":
            return Failure(NotFound)
        if code in ("ConditionNotMet", "InvalidRange"):
            return changed()
        if code in ("Md5Mismatch", "InvalidBlockList"):  # Another upload's commit discards this one's blocks.
            return Failure(StoreError, code, "The upload was damaged or overtaken. Try again.")
        if status and status >= 300:
            return http_failure(status, code, _FIXES)
        return self._no_token(str(error)) if isinstance(error, ClientAuthenticationError) else None

    def _no_token(self, text: str) -> Failure:
        # Outside Azure no identity ever answers. One is expected if the config names it, or if it gave the last token.
        expects_identity = "client_id" in self.options.own or "Attempted credentials" not in text
        if _NO_ANSWER.search(text) or (expects_identity and _NO_IDENTITY_ANSWER.search(text)):
            return Failure(
                StoreError, "the server that gives tokens did not answer", "Check the network, then try again."
            )
        if "client_secret" in self.options.own:
            fix = "Check `tenant_id`, `client_id` and `client_secret`, and whether the secret has expired."
            return Failure(StoreRefused, "the service principal got no token", fix)
        fix = "Run `az login`, give the machine an identity, or set `account_key` or `sas_token`."
        return Failure(StoreRefused, "Azure's default credentials gave no token", fix)


def _code(error: Exception) -> str:
    code = getattr(error, "error_code", None)
    return str(getattr(code, "value", code) or "")


def _if_match(etag: str | None) -> dict[str, Any]:
    """Return the condition that the blob has this ETag, or with None that there is no such blob."""
    from azure.core import MatchConditions

    if etag is None:
        return {"match_condition": MatchConditions.IfMissing}
    return {"match_condition": MatchConditions.IfNotModified, "etag": etag}


def _is_directory(blob: Any) -> bool:
    """A hierarchical namespace lists its directories as blobs, and so do the markers of Hadoop and blobfuse."""
    marks = {name.lower(): str(value).lower() for name, value in (blob.metadata or {}).items()}
    return not blob.size and (marks.get("hdi_isfolder") == "true" or blob.name.endswith("/"))
