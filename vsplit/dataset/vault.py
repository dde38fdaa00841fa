"""The numbered manifests. The one with the highest number is current."""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from vsplit.crypto.batch_names import new_table_id
from vsplit.crypto.table_key import NotAuthentic, TableKey
from vsplit.dataset.keys import KeyHolder
from vsplit.engine.damage import damaged
from vsplit.engine.fallback import Fallback
from vsplit.errors import IntegrityError, KeyAccessError, UnavailableError, UsageError
from vsplit.format import layout
from vsplit.format.envelope import Envelope, WrappedKey
from vsplit.format.manifest import MOST_EVENTS, Manifest
from vsplit.format.stamp import Stamp
from vsplit_connectors.errors import AlreadyExists, NotFound
from vsplit_connectors.stores import LocalStore, Store
from vsplit_connectors.stores.overlapping import at_once

_ATTEMPTS = 10
# A changed byte can also make a manifest look like a later release's, or like another key's.
_UNREADABLE = (IntegrityError, UsageError, KeyAccessError, NotFound)


@dataclass(frozen=True)
class Snapshot:
    """A decrypted manifest with its keys. Number 0 stands for a table that has no manifest yet."""

    number: int = 0
    manifest: Manifest = field(default_factory=lambda: Manifest(table_id=new_table_id()))
    table_key: TableKey = field(default_factory=TableKey)
    wrapped: tuple[WrappedKey, ...] = ()
    opened_by: str | None = None  # The ID of the user key.

    @property
    def stamp(self) -> Stamp:
        """The stamp of the last commit. There must have been one."""
        return Stamp(self.number, self.manifest.history[-1].id)

    def includes(self, stamp: Stamp) -> bool:
        """Tell whether the stamp's commit led to this manifest, or is too old for the history to tell."""
        history = self.manifest.history
        too_old = len(history) == MOST_EVENTS and stamp.number + MOST_EVENTS <= self.number
        return too_old or any(event.id == stamp.commit for event in history)


class Vault:
    def __init__(self, store: Store, table: str, keys: KeyHolder, fallback: Fallback, *, single_writer: bool) -> None:
        self._fallback = fallback
        self.store, self._keys, self._table, self._single_writer = store, keys, table, single_writer
        self._opened: tuple[bytes, Snapshot] | None = None  # A command reads one manifest several times.
        self._likely = 0  # It is the number that was last listed or created.

    def latest(self) -> Snapshot:
        for _ in range(_ATTEMPTS):
            # A manifest never changes while it is the highest, so it can be fetched during the listing.
            likely, data = self._likely, None
            calls: list[Callable[[], Any]] = [self._highest]
            calls += [partial(self.store.read, layout.manifest_key(self._table, likely))] if likely else []
            highest, *fetched = at_once(calls, self.store)
            # A listing that races with a commit and its clean-up can miss both manifests, but not twice in a row.
            number = self._likely = highest() or self._highest()
            if not number:
                return Snapshot()
            with suppress(NotFound):  # It may have been created after the fetch.
                data = fetched[0]() if number == likely else None
            try:
                return self._open(number, data)
            except NotFound:  # A later commit's clean-up deleted it after the listing.
                continue
        raise UnavailableError(f"other runs keep changing the table {self._table!r}. Try again later.")

    def create(self, snapshot: Snapshot) -> None:
        """Raise `AlreadyExists` if the number is taken. Only reading the latest manifest proves who won."""
        put = self.store.write if self._single_writer else self.store.create
        self._keys.warn_of_risks(snapshot.manifest.keys, self.store)
        self._likely, data = snapshot.number, self._sealed(snapshot)
        # If these very bytes come back, they need no decoding. A commit's manifest is decoded all the same, since
        # clean-up deletes the earlier ones. So is a table's first, which proves that the user key opens it.
        if snapshot.manifest.pending and snapshot.opened_by:
            self._opened = data, snapshot
        try:
            put(layout.manifest_key(self._table, snapshot.number), data)
        except NotImplementedError:  # A directory is not probed, since it either has hard links or says so here.
            raise self._needs_single_writer() from None

    def keep_spare(self, snapshot: Snapshot, listed: Container[str]) -> None:
        """Store the manifest a second time if its tables have a spare, unless `listed` shows that this is done."""
        key = layout.manifest_key(self._table, snapshot.number, spare=True)
        if snapshot.manifest.has_spare and key not in listed:
            self.store.write(key, self._sealed(snapshot))

    def damaged_files(self, snapshot: Snapshot) -> list[str]:
        """Return the keys of the manifest, its spare and the probe, where these are not as they should be."""
        faulty = []
        for is_spare in (False, True) if snapshot.manifest.has_spare else (False,):
            try:
                self._read(key := layout.manifest_key(self._table, snapshot.number, spare=is_spare), snapshot.number)
            except _UNREADABLE as error:
                # Only a commit's manifest gets a spare.
                faulty += [key] * (not (is_spare and snapshot.manifest.pending and isinstance(error, NotFound)))
        with suppress(NotFound):
            faulty += [key] if self.store.read(key := layout.probe_key(self._table)) != layout.PROBE_TEXT else []
        return faulty

    def check_can_commit(self) -> None:
        """Some S3 servers ignore put-if-absent, and two runs there would both believe that they had won."""
        if self._single_writer or isinstance(self.store, LocalStore):
            return
        try:
            for _ in range(2):
                self.store.create(layout.probe_key(self._table), layout.PROBE_TEXT)
        except AlreadyExists:
            return
        except NotImplementedError:
            pass
        raise self._needs_single_writer()

    def _needs_single_writer(self) -> UsageError:
        lack = "has no hard links" if isinstance(self.store, LocalStore) else "does not enforce put-if-absent"
        return UsageError(
            f"the vault's store, {self.store.url}, {lack}, so two runs at once could lose "
            "rows. Move the vault, or, if runs never overlap, add `single_writer: true` under `vault`."
        )

    def _sealed(self, snapshot: Snapshot) -> bytes:
        manifest, number = snapshot.manifest, snapshot.number
        return Envelope.seal(manifest, snapshot.wrapped, snapshot.table_key, self._table, number).to_bytes()

    def _highest(self) -> int:
        entries = self.store.entries(layout.manifest_folder(self._table))
        return max((layout.manifest_number(entry.key) or 0 for entry in entries), default=0)

    def _open(self, number: int, data: bytes | None) -> Snapshot:
        key = layout.manifest_key(self._table, number)
        try:
            return self._read(key, number, data)
        except _UNREADABLE:
            with suppress(*_UNREADABLE):
                snapshot = self._read(layout.manifest_key(self._table, number, spare=True), number)
                if self._highest() == number:  # Otherwise a clean-up is deleting both.
                    self._fallback.report(None, damaged(self.store.url_of(key)))
                    return snapshot
            raise

    def _read(self, key: str, number: int, data: bytes | None = None) -> Snapshot:
        data, opened = self.store.read(key) if data is None else data, self._opened
        if opened and opened[0] == data and opened[1].number == number:
            return opened[1]
        try:
            envelope = Envelope.from_bytes(data, self.store.url_of(key))
            opened_by, table_key = self._keys.unwrap(envelope.keys)
            manifest = envelope.open(table_key, self._table, number)
        except NotAuthentic:
            raise IntegrityError(
                f"the manifest {self.store.url_of(key)} was altered, damaged or renamed. Restore it from a backup. If "
                "the backup is older, move this folder aside, restore it, and run `vsplit repair --accept-older-vault`."
            ) from None
        self._opened = data, (snapshot := Snapshot(number, manifest, table_key, envelope.keys, opened_by))
        return snapshot
