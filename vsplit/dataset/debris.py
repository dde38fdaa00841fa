"""Decides which files in a table's folder clean-up may remove. A file in doubt stays."""

from collections.abc import Collection

from vsplit.crypto.batch_names import is_later_batch, is_own_batch
from vsplit.dataset.vault import Snapshot
from vsplit.format import layout
from vsplit_connectors.stores import Remnant


class Debris:
    def __init__(
        self, table: str, snapshot: Snapshot, listed: Collection[str], *, in_vault: bool, in_plan: bool
    ) -> None:
        """`snapshot` must have been read after `listed` was."""
        self._table, self._snapshot, self._in_vault = table, snapshot, in_vault
        self._pending = set[str]().union(*snapshot.manifest.pending.values())
        self._alive = self._pending.union(batch.name for batch in snapshot.manifest.batches)
        # If this vault did not write every batch here, the pointer and the stamp may not be its own either.
        self._keeps_pointer = in_plan or any(layout.batch_of(key) and not self.is_own(key) for key in listed)
        self._summaries = (layout.pointer_key(table), layout.stamp_key(table))

    def is_own(self, key: str) -> bool:
        """Tell whether this vault provably wrote a file of that name."""
        if batch := layout.batch_of(key):
            table_id = self._snapshot.manifest.table_id
            return is_own_batch(table_id, batch) and not is_later_batch(table_id, batch, self._snapshot.number)
        if self._in_vault:
            return key == layout.probe_key(self._table) or layout.manifest_number(key) is not None
        return key in self._summaries

    def is_dead(self, key: str) -> bool:
        if not self.is_own(key):
            return False
        if batch := layout.batch_of(key):
            return batch not in self._alive
        if number := layout.manifest_number(key):
            return number < self._snapshot.number
        return key in self._summaries and not self._keeps_pointer

    def is_dead_remnant(self, remnant: Remnant) -> bool:
        if not self.is_own(remnant.key):
            return False
        if batch := layout.batch_of(remnant.key):
            # An old version of a current part may be the only good one.
            return batch not in (self._pending if remnant.unfinished else self._alive)
        return (layout.manifest_number(remnant.key) or 0) <= self._snapshot.number
