"""Decides which files in a dataset's folder clean-up may remove. A file in doubt stays."""

from collections.abc import Collection

from vsplit.crypto.batch_names import is_later_batch, is_own_batch
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.vault import Snapshot
from vsplit.format import layout
from vsplit_connectors.stores import Remnant


class Debris:
    def __init__(
        self, dataset: Dataset, snapshot: Snapshot, listed: Collection[str], *, in_vault: bool, in_plan: Collection[str]
    ) -> None:
        """`snapshot` must have been read after `listed` was. `in_plan` has the keys of the tables that belong here."""
        self._dataset, self._snapshot, self._in_vault = dataset.name, snapshot, in_vault
        paths = {key: layout.table_path(dataset.name, key) for key in (*dataset.configs, *snapshot.manifest.tables)}
        self._paths = set(paths.values())
        self._pending = set[str]().union(*snapshot.manifest.pending.values())
        self._alive = self._pending.union(batch.name for batch in snapshot.manifest.batches)
        self._summaries = {layout.stamp_key(dataset.name), *map(layout.pointer_key, self._paths)}
        self._kept = {
            *(layout.pointer_key(paths[key]) for key in in_plan if snapshot.manifest.tables[key].is_published),
            *[layout.stamp_key(dataset.name)] * bool(in_plan),
        }
        # If this vault did not write every batch here, the pointers and the stamp may not be its own either.
        if any(layout.batch_of(key, self._paths) and not self.is_own(key) for key in listed):
            self._kept = self._summaries
        self.has_summaries = any(key in listed for key in self._summaries - self._kept)  # A stamp or pointer is dead.

    def is_own(self, key: str) -> bool:
        """Tell whether this vault provably wrote a file of that name."""
        if batch := layout.batch_of(key, self._paths):
            table_id = self._snapshot.manifest.table_id
            return is_own_batch(table_id, batch) and not is_later_batch(table_id, batch, self._snapshot.number)
        if self._in_vault:
            return key == layout.probe_key(self._dataset) or layout.manifest_number(key) is not None
        return key in self._summaries

    def is_dead(self, key: str) -> bool:
        if not self.is_own(key):
            return False
        if batch := layout.batch_of(key):
            return batch not in self._alive
        if number := layout.manifest_number(key):
            return number < self._snapshot.number
        return key in self._summaries and key not in self._kept

    def is_dead_remnant(self, remnant: Remnant) -> bool:
        if not self.is_own(remnant.key):
            return False
        if batch := layout.batch_of(remnant.key):
            # An old version of a current part may be the only good one.
            return batch not in (self._pending if remnant.unfinished else self._alive)
        return (layout.manifest_number(remnant.key) or 0) <= self._snapshot.number
