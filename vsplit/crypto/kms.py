"""Wraps the table key with AWS KMS. The encryption context ties each use to a table, in IAM and in CloudTrail."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any

from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.errors import KeyAccessError, UnavailableError
from vsplit_connectors.stores import StoreOptions
from vsplit_connectors.stores.endpoints import provider_at

_OTHER_KEY = {"IncorrectKeyException", "InvalidCiphertextException"}
_REFUSED = {"NotFoundException", "DisabledException", "KMSInvalidStateException", "InvalidKeyUsageException"}
_ARN = re.compile(r"(?P<account>arn:[\w-]+:kms:(?P<region>[a-z0-9-]+):\d*:)(key/(?P<id>[\w-]+)|alias/.+)")


class KmsDenied(KeyAccessError):
    """KMS also answers this way if the ciphertext belongs to a key that the caller may not use."""


class KmsKey:
    def __init__(self, name: str, options: StoreOptions, table: str) -> None:
        self._name, self._table, self._arn = name, table, _ARN.fullmatch(name)
        self._options = replace(options, region=self._arn["region"]) if self._arn else options

    def former_target(self, arn: str) -> "KmsKey | None":
        """If this is an alias, return the key with the ID in `arn`, which the alias may have named before.

        `arn` comes from the vault, whose provider could name a key of its own. So the key is looked for only in the
        alias's account, which is where KMS looks for a bare ID.
        """
        former, account = _ARN.fullmatch(arn), self._arn["account"] if self._arn else ""
        if not (self._name.removeprefix(account).startswith("alias/") and former and former["id"]):
            return None
        return KmsKey(f"{account}key/{former['id']}" if account else former["id"], self._options, self._table)

    @property
    def provider(self) -> str:
        from vsplit_connectors.stores.aws import endpoint_of

        return provider_at(endpoint_of("kms", self._options))

    def wrap(self, table_key: TableKey) -> tuple[str, bytes]:
        """Return the KMS key's ARN and the wrapped table key."""
        reply = self._call("encrypt", Plaintext=table_key.secret)
        return reply["KeyId"], reply["CiphertextBlob"]

    def unwrap(self, wrapped: bytes) -> tuple[str, TableKey]:
        reply = self._call("decrypt", CiphertextBlob=wrapped)
        return reply["KeyId"], TableKey(reply["Plaintext"])

    @cached_property
    def _client(self) -> Any:
        from vsplit_connectors.stores.aws import aws_client

        return aws_client("kms", self._options)

    def _call(self, operation: str, **arguments: bytes) -> Any:
        from vsplit_connectors.stores.aws_errors import DENIED, FAILURES, cause_and_fix, error_code

        call = getattr(self._client, operation)
        try:
            return call(KeyId=self._name, EncryptionContext={"vsplit:table": self._table}, **arguments)
        except FAILURES as error:
            code, cause = error_code(error), cause_and_fix(error)
        if code in _OTHER_KEY:
            raise NotAuthentic
        if code in _REFUSED or code in DENIED:
            kind = KmsDenied if code in DENIED else KeyAccessError
            raise kind(f"KMS will not {operation} with {self._name}: {code}. Check the key and its policy.")
        raise UnavailableError(f"cannot reach KMS for {self._name}: {cause}")
