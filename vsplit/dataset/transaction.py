"""Begin, upload, commit.

Beginning creates the next manifest, with the exposure and this operation as pending. Committing creates another,
with the change and with nothing pending. So of operations that overlap, only the first to commit does, and files
that are neither current nor pending can never become current: clean-up may remove them at any time.
"""

import secrets
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from vsplit.crypto.batch_names import new_batch_name
from vsplit.dataset import exposure
from vsplit.dataset.vault import Snapshot
from vsplit.errors import UnavailableError, VsplitError
from vsplit.format import layout
from vsplit.format.manifest import MOST_EVENTS, Contents, Event, Fragment, now
from vsplit.table.table import Table
from vsplit_connectors.errors import AlreadyExists, StoreError


class Transaction:
    def __init__(self, table: Table, operation: str) -> None:
        self.key_created = False
        self._table, self._operation = table, operation
        self._id = secrets.token_hex(16)
        self._batches: list[str] = []
        self._may_have_committed = False
        if not table.head.number:
            table.vault.keys.check_usable()

    def new_batch(self) -> str:
        """Call before `begun`."""
        self._batches.append(new_batch_name(self._table.head.manifest.table_id))
        return self._batches[-1]

    @contextmanager
    def begun(self, sent: Sequence[Fragment] = ()) -> Iterator[None]:
        """Record that `sent` is about to be. If the block fails short of a commit, take its uploads back."""
        self._begin(sent)
        try:
            yield
        except BaseException:
            if not self._may_have_committed:
                self._remove_uploads(sent)
            raise

    def commit_contents(
        self, contents: Contents, rows: int, detail: str | None = None, forget: Collection[str] = ()
    ) -> None:
        """Exposure is forgotten only now: until the commit, the old files are still there."""

        def change(latest: Snapshot) -> Snapshot:
            manifest = exposure.forgetting(self._table, latest.manifest, forget, contents.fragments)
            return replace(latest, manifest=manifest.but(contents=contents))

        self.commit(change, rows, detail, alone=bool(forget))

    def commit(
        self,
        change: Callable[[Snapshot], Snapshot],
        rows: int | None = None,
        detail: str | None = None,
        *,
        alone: bool = False,
    ) -> None:
        """With `alone`, give way even to an operation that has only begun."""
        table = self._table
        event = Event(id=self._id, time=now(), operation=self._operation, rows=rows, detail=detail)
        latest = table.vault.latest()
        while self._id in latest.manifest.pending and not (alone and latest.number != table.head.number):
            changed = change(latest)
            history = (*latest.manifest.history, event)[-MOST_EVENTS:]
            self._may_have_committed = True
            latest = self._create(replace(changed, manifest=changed.manifest.but(pending={}, history=history)))
            if event in latest.manifest.history:
                table.head = latest
                return
            self._may_have_committed = False
        raise table.overtaken()

    def _begin(self, sent: Sequence[Fragment]) -> None:
        table, head = self._table, self._table.head
        table.vault.check_can_commit()
        if not head.number:
            self.key_created = table.vault.keys.create_if_missing()
            key, wrapped = table.vault.keys.wrap(head.table_key)
            head = replace(head, manifest=head.manifest.but(keys=(key,)), wrapped=(wrapped,))
        pending = head.manifest.pending | {self._id: tuple(self._batches)}
        manifest = head.manifest.but(exposure=exposure.with_sent(table, sent), pending=pending)
        latest = self._create(replace(head, manifest=manifest))
        if self._id not in latest.manifest.pending:
            raise table.overtaken()
        table.head = replace(latest, number=head.number + 1, manifest=manifest)

    def _create(self, snapshot: Snapshot) -> Snapshot:
        """Try to follow `snapshot.number`, and return the latest manifest, which alone tells who won.

        A lost reply makes a success look like a failure. The reverse happens too: clean-up frees old numbers.
        """
        vault, number, failure = self._table.vault, snapshot.number + 1, None
        try:
            vault.create(replace(snapshot, number=number))
        except AlreadyExists:
            pass
        except StoreError as error:
            failure = error
        latest = vault.latest()
        if latest.number < number:  # the write may yet arrive
            raise failure or UnavailableError(f"{vault.store.url} does not list the manifest that it just took.")
        if latest.number > number:  # it may be a latecomer's, wrapped for a key that has since been removed
            with suppress(StoreError):
                vault.store.delete([layout.manifest_key(self._table.name, number)])
        return latest

    def _remove_uploads(self, sent: Sequence[Fragment]) -> None:
        """As far as it goes. The next commit's clean-up removes the rest."""
        table = self._table
        for store in (*(site.store for site in table.locate(sent)), table.vault.store):
            with suppress(StoreError, VsplitError):
                for batch in self._batches:
                    store.delete(entry.key for entry in store.entries(f"{layout.table_folder(table.name)}{batch}/"))
