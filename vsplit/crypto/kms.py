"""Wraps the table key with AWS KMS. The encryption context ties each use to a table, in IAM and in CloudTrail."""

from typing import Any

from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.errors import KeyAccessError, UnavailableError
from vsplit_connectors.stores import StoreOptions

_OTHER_KEY = {"IncorrectKeyException", "InvalidCiphertextException"}
_REFUSED = {"NotFoundException", "DisabledException", "KMSInvalidStateException", "InvalidKeyUsageException"}


class KmsKey:
    def __init__(self, name: str, options: StoreOptions, table: str) -> None:
        self._name, self._options, self._context = name, options, {"vsplit:table": table}

    def wrap(self, table_key: TableKey) -> tuple[str, bytes]:
        """Return the KMS key's ARN and the wrapped table key."""
        reply = self._call("encrypt", Plaintext=table_key.secret)
        return reply["KeyId"], reply["CiphertextBlob"]

    def unwrap(self, wrapped: bytes) -> tuple[str, TableKey]:
        reply = self._call("decrypt", CiphertextBlob=wrapped)
        return reply["KeyId"], TableKey(reply["Plaintext"])

    def _call(self, operation: str, **arguments: bytes) -> Any:
        from botocore.exceptions import BotoCoreError, ClientError

        from vsplit_connectors.stores.s3 import aws_client, error_code

        call = getattr(aws_client("kms", self._options), operation)
        try:
            return call(KeyId=self._name, EncryptionContext=self._context, **arguments)
        except (ClientError, BotoCoreError) as error:
            code = error_code(error)
        if code in _OTHER_KEY:
            raise NotAuthentic
        if code in _REFUSED or code == "AccessDeniedException":
            raise KeyAccessError(f"KMS will not {operation} with {self._name}: {code}. Check the key and its policy.")
        raise UnavailableError(f"cannot reach KMS for {self._name}: {code}. Check the credentials and the network.")
