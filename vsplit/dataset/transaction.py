"""Begin, upload, commit.

Beginning creates the next manifest, which records the exposure and lists this operation as pending. Committing
creates another, with the change and with nothing pending. So if operations overlap, only the first to commit succeeds.
Files that are neither current nor pending can never become current, and clean-up may remove them at any time.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from vsplit.dataset import exposure, vouching
from vsplit.dataset.actor import actor
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.vault import Snapshot
from vsplit.errors import UnavailableError, VsplitError, note_commit, note_written
from vsplit.format import layout
from vsplit.format.manifest import MOST_EVENTS, BatchRecord, EventRecord, FragmentRecord, now
from vsplit_connectors.errors import AlreadyExists, StoreError


@dataclass(frozen=True)
class Operation:
    """What the history will say of a commit."""

    name: str
    rows: int | None = None
    detail: str | None = None
    destroys_versions: bool = False  # Its clean-up must also destroy what versioned buckets keep.


class Transaction:
    """Begins when its `with` block does. If the block fails before a commit, the uploads are deleted again."""

    def __init__(
        self,
        dataset: Dataset,
        operation: Operation,
        batches: Mapping[str, str] = {},
        sent: Sequence[FragmentRecord] = (),
    ) -> None:
        """`batches` maps each batch to be uploaded to its table's path. `sent` says which columns go where."""
        self._dataset, self._operation, self._batches, self._sent = dataset, operation, batches, sent
        self._id = secrets.token_hex(16)
        self._may_have_committed = False

    def __enter__(self) -> Self:
        dataset, head = self._dataset, self._dataset.head
        vouching.check_before_writing(dataset)
        dataset.vault.check_can_commit()
        if not head.number:
            vouching.check_before_creating(dataset, dataset.locate(self._sent))
            dataset.keys.create_if_missing()
            key, wrapped = dataset.keys.wrap(head.table_key)
            head = replace(head, manifest=head.manifest.but(keys=(key,)), wrapped=(wrapped,))
        pending = head.manifest.pending | {self._id: tuple(self._batches)}
        manifest = head.manifest.but(exposure=exposure.with_sent(dataset, self._sent), pending=pending)
        latest = self._create(replace(head, manifest=manifest))
        if self._id not in latest.manifest.pending:
            raise dataset.overtaken()
        dataset.head = replace(latest, number=head.number + 1, manifest=manifest)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure and not self._may_have_committed:
            self._remove_uploads()

    def commit(self, change: Callable[[Snapshot], Snapshot], *, alone: bool = False) -> None:
        """Apply `change` to the latest manifest. With `alone`, give way even to an operation that has only begun."""
        dataset, operation = self._dataset, self._operation
        event = EventRecord(
            id=self._id,
            time=now(),
            operation=operation.name,
            rows=operation.rows,
            detail=operation.detail,
            actor=actor(),
        )
        latest = dataset.vault.latest()
        while self._id in latest.manifest.pending and not (alone and latest.number != dataset.head.number):
            changed = change(latest)
            dataset.abandoned |= set[str]().union(*latest.manifest.pending.values()).difference(self._batches)
            history = (*latest.manifest.history, event)[-MOST_EVENTS:]
            self._may_have_committed = True
            note_commit()
            latest = self._create(replace(changed, manifest=changed.manifest.but(pending={}, history=history)))
            if any(each.id == self._id for each in latest.manifest.history):
                note_written(sum(_size(batch) for batch in changed.manifest.batches if batch.name in self._batches))
                before, dataset.head = dataset.manifest, latest
                exposure.warn_of_files_left(dataset, before)
                return
            self._may_have_committed = False
        raise dataset.overtaken()

    def _create(self, snapshot: Snapshot) -> Snapshot:
        """Try to create the manifest after `snapshot.number`, and return the latest one, which tells who won.

        The store's reply does not tell: a lost reply makes a success look like a failure, and a create can succeed
        too late, on a number that clean-up has freed.
        """
        vault, number, failure = self._dataset.vault, snapshot.number + 1, None
        try:
            vault.create(replace(snapshot, number=number))
        except AlreadyExists:
            pass
        except StoreError as error:
            failure = error
        latest = vault.latest()
        if latest.number < number:  # The outcome is unknown, since the write may still arrive.
            raise failure or UnavailableError(f"{vault.store.url} does not list the manifest that it just took.")
        if latest.number > number:  # A late manifest may be wrapped for a user key that has since been removed.
            with suppress(StoreError):
                vault.store.delete([layout.manifest_key(self._dataset.name, number)])
        return latest

    def _remove_uploads(self) -> None:
        """Delete what can be deleted. The next commit's clean-up removes the rest."""
        dataset = self._dataset
        for store in (*(location.store for location in dataset.locate(self._sent)), dataset.vault.store):
            with suppress(StoreError, VsplitError):
                for batch, path in self._batches.items():
                    store.delete(entry.key for entry in store.entries(layout.batch_folder(path, batch)))


def _size(batch: BatchRecord) -> int:
    return sum(part.size for parts in (*batch.fragments, batch.vault, batch.spare) for part in parts)
