"""Fetches the user key from where the config says, and wraps and unwraps the table key with it."""

import codecs
import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from vsplit.address import Address
from vsplit.config import KeySpec
from vsplit.config.secrets import is_key
from vsplit.crypto.kms import KmsDenied, KmsKey
from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.crypto.user_key import UserKey, new_key, parse_key, wrap
from vsplit.errors import KeyAccessError, UsageError
from vsplit.format.envelope import WrappedKey
from vsplit.format.manifest import KeyRecord, now
from vsplit.private_file import private_file
from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores import Store, scheme_of
from vsplit_connectors.stores.endpoints import AWS, provider_at
from vsplit_connectors.stores.s3_options import KMS
from vsplit_connectors.warnings import warn

_COMMAND_SECONDS = 120
_MOST_BYTES = 4096


def write_key_file(path: Path) -> str:
    """Write a new key and return its ID. Raise `FileExistsError` if `path` exists."""
    if is_key(path):
        raise UsageError("that is a key, and not a name for the new key's file. Give a name such as table.key.")
    key_id, text = new_key()
    with private_file(path, replace=False) as file:
        file.write(f"{text}\n".encode())
    return key_id


class KeyHolder:
    def __init__(self, spec: KeySpec, table: str) -> None:
        self.spec, self._table = spec, table
        self.created = False  # Whether `create_if_missing` made the key file.
        self._opened: dict[bytes, tuple[str, TableKey]] = {}  # The cache spares KMS a second request.
        self._former_target: str | None = None  # It is the ARN of the key that had to stand in for the config's alias.

    def check_usable(self) -> None:
        """Fail before the source is read if the key cannot be fetched. A key file that does not exist yet is fine."""
        if not self.spec.kms and not (self.spec.file and not os.path.lexists(self.spec.file)):
            _ = self._key

    def create_if_missing(self) -> None:
        """Create the key file. Call this only for a table that has no manifest yet."""
        if not self.spec.file or os.path.lexists(self.spec.file):
            return
        path = Path(os.path.realpath(self.spec.file))
        try:
            write_key_file(path)
        except OSError as error:
            if os.path.lexists(self.spec.file):  # Another run created it first.
                return
            raise KeyAccessError(f"cannot create the key file {self.spec.file}: {error.strerror}.") from None
        warn("key_created", f"Created the key {path}. Back it up now: without it, nobody can rebuild the table.")
        self.created = True

    def wrap(self, table_key: TableKey) -> tuple[KeyRecord, WrappedKey]:
        if self.spec.kms:
            arn, wrapped = self._own_kms.wrap(table_key)
            address = Address.of(arn, self.spec.store_options(), KMS)
            return KeyRecord(id=arn, added=now(), kms=address), WrappedKey(arn, "kms", wrapped)
        key = KeyRecord(id=self._key.id, added=now(), public=self._key.public)
        return key, self.wrap_for(key, table_key)

    def wrap_for(self, key: KeyRecord, table_key: TableKey) -> WrappedKey:
        """Wrap for any of the table's user keys, which need not be at hand."""
        if key.public:
            return WrappedKey(key.id, "x25519", wrap(table_key, key.public))
        return WrappedKey(key.id, "kms", self._recorded_kms(key).wrap(table_key)[1])

    def unwrap(self, keys: Sequence[WrappedKey]) -> tuple[str, TableKey]:
        """Return this key's ID and the table key. Raise `NotAuthentic` if this key's own entry is damaged."""
        for entry in keys:
            if entry.wrapped in self._opened:
                return self._opened[entry.wrapped]
        if self.spec.kms:
            return self._unwrap_by_kms(keys)
        for entry in keys:
            with suppress(NotAuthentic):
                return self._opened.setdefault(entry.wrapped, (self._key.id, self._key.unwrap(entry.wrapped)))
        raise NotAuthentic if any(entry.id == self._key.id for entry in keys) else self._not_among(keys)

    def warn_of_risks(self, keys: Sequence[KeyRecord], vault: Store) -> None:
        """`keys` are the table's user keys."""
        if self._former_target:
            warn(
                "kms_alias",
                f"{self.spec.kms} does not open the table, so vsplit used {self._former_target}, which the alias may "
                f"have named before. Keep that key until you have run `vsplit key add` with --kms {self.spec.kms}, "
                "and then `vsplit key remove` with the old ARN.",
            )
        for key in keys:
            if key.kms and self._shares_provider(key, vault):
                warn(
                    "one_provider",
                    f"The vault and the KMS key {key.id} are at one provider, which could open the vault and read the "
                    "encrypted columns, the waiting rows and any spare. Move the vault, or use a key from elsewhere.",
                )

    def _shares_provider(self, key: KeyRecord, vault: Store) -> bool:
        if scheme_of(vault.url) != "s3":
            return False
        from vsplit_connectors.stores.aws import endpoint_of

        try:
            provider = self._recorded_kms(key).provider
        except BadAddress:  # This machine lacks the profile with which the key was added.
            provider = AWS
        return provider == provider_at(endpoint_of("s3", vault.options))

    def _unwrap_by_kms(self, keys: Sequence[WrappedKey]) -> tuple[str, TableKey]:
        entries, failure = [entry for entry in keys if entry.kind == "kms"], self._not_among(keys)
        formers = [(former, entry) for entry in entries if (former := self._own_kms.former_target(entry.id))]
        for kms, entry in [*((self._own_kms, entry) for entry in entries), *formers]:
            try:
                opened = self._opened[entry.wrapped] = kms.unwrap(entry.wrapped)
            except NotAuthentic:
                continue
            except KeyAccessError as error:
                if kms is self._own_kms and not isinstance(error, KmsDenied):
                    raise
                failure = error
                continue
            self._former_target = None if kms is self._own_kms else opened[0]
            return opened
        raise failure

    def _not_among(self, keys: Sequence[WrappedKey]) -> KeyAccessError:
        return KeyAccessError(
            f"{self._name} is not a key of the table {self._table!r}. Point `key` at one of its {len(keys)} key(s)."
        )

    @cached_property
    def _own_kms(self) -> KmsKey:
        assert self.spec.kms
        return KmsKey(self.spec.kms, self.spec.store_options(), self._table)

    def _recorded_kms(self, key: KeyRecord) -> KmsKey:
        """The manifest records no secret, so only the config's own key is reached with the config's credentials."""
        assert key.kms
        own = key.id in (found for found, _ in self._opened.values())
        return KmsKey(key.id, self.spec.store_options() if own else key.kms.store_options(), self._table)

    @property
    def _name(self) -> str:
        spec = self.spec
        if spec.command:
            return f"the output of `{_program(spec.command)}`"
        if spec.env and spec.env not in os.environ and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", spec.env):
            return "the environment variable that `env` names"  # The name may be a password.
        return spec.file or spec.kms or (f"the environment variable {spec.env}" if spec.env else "the given key")

    @cached_property
    def _key(self) -> UserKey:
        data = self._fetch()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if key := parse_key(data.decode("utf-16" if utf16 else "utf-8-sig", "replace")):
            return key
        raise KeyAccessError(
            f"{self._name} holds no key. It takes what `vsplit key new` writes, or 32 random bytes in hex or base64."
        )

    def _fetch(self) -> bytes:
        spec = self.spec
        if spec.value:
            return spec.value.get_secret_value().encode()
        if spec.env:
            if not os.environ.get(spec.env):
                raise KeyAccessError(f"{self._name} is not set. Set it to the table's key.")
            return os.fsencode(os.environ[spec.env])
        if spec.command:
            return _output_of(spec.command)
        try:
            with open(str(spec.file), "rb") as file:
                return file.read(_MOST_BYTES)
        except OSError as error:
            raise KeyAccessError(
                f"cannot read the key file {spec.file}: {error.strerror}. Restore it from its backup, or correct `key`."
            ) from None


def _program(command: Sequence[str]) -> str:
    """Name the program, even if its arguments were written into the same string."""
    return command[0] if os.path.exists(command[0]) else command[0].strip().partition(" ")[0]


def _output_of(command: Sequence[str]) -> bytes:
    """Errors show neither the arguments nor the program's output, since either may hold a secret."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMMAND_SECONDS)
        if not done.returncode:
            return done.stdout
        cause = f"it exited with {done.returncode}"
    except subprocess.TimeoutExpired:
        cause = f"it took over {_COMMAND_SECONDS} s"
    except OSError as error:
        cause = str(error.strerror)
    raise KeyAccessError(f"the key command `{_program(command)}` failed: {cause}. Run it by hand to see why.")
