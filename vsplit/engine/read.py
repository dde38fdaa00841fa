"""Reads a batch: checks its parts, and puts their rows back in source order."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import pyarrow as pa

from vsplit.crypto.links import to_numbers
from vsplit.crypto.table_key import NotAuthentic
from vsplit.engine.arrays import bounded, side_by_side, with_usual_indices
from vsplit.engine.budget import Budget
from vsplit.engine.damage import DAMAGE_ADVICE, damage_to
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.orders import PositionOrder, positions_of
from vsplit.engine.sorter import Sorted, Sorter, numbered, numbers_of
from vsplit.errors import IntegrityError
from vsplit.format.layout import LINK
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.padding import unseal_part
from vsplit.format.part import links_of, open_part, read_groups
from vsplit_connectors.runtime.threads import FEW_BYTES, in_parallel
from vsplit_connectors.stores import LocalStore, Store

_ROWS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class BatchReader:
    batch: BatchRecord
    folders: BatchFolders
    budget: Budget

    def read(self, fragments: Mapping[int, Sequence[str]], encrypted: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Yield the given columns of each fragment, followed by those of the vault, in their stored types."""
        with ExitStack() as stack:
            order, share = PositionOrder(self.batch.rows), self.budget.rows // max(1, len(fragments))
            sorters = {index: stack.enter_context(closing(Sorter(order, share // 2))) for index in fragments}
            self._fill(sorters, fragments)
            streams = [self._in_order(index, sorter) for index, sorter in sorters.items()]
            streams += [self._vault(encrypted)] if encrypted else []
            rows = 0
            for batches in side_by_side(streams, 1 if self._is_small else 3):
                rows += len(batches[0])
                # Drop each fragment's last column, the positions. It kept the row count if no column was wanted.
                wanted = [batch.select(range(batch.num_columns - 1)) for batch in batches[: len(sorters)]]
                wanted += batches[len(sorters) :]
                arrays = [with_usual_indices(array) for batch in wanted for array in batch.columns]
                names = [name for batch in wanted for name in batch.schema.names]
                yield from bounded(pa.RecordBatch.from_arrays(arrays, names), self.budget.part)
            if rows != self.batch.rows:
                raise IntegrityError(f"the batch {self.batch.name} has lost rows. `vsplit verify` shows where.")

    @property
    def _is_small(self) -> bool:
        return sum(part.size for parts in (*self.batch.fragments, self.batch.vault) for part in parts) < FEW_BYTES

    def _fill(self, sorters: Mapping[int, Sorter], fragments: Mapping[int, Sequence[str]]) -> None:
        def load(task: tuple[int, PartRecord]) -> tuple[int, list[pa.RecordBatch]]:
            (index, record), rows = task, []
            folder, columns = self.folders.fragments[index], fragments[index]
            for group in self._groups(folder, record, [*columns, LINK]):
                with damage_to(folder.url_of(record.part)):
                    positions = positions_of(to_numbers(folder.cipher_key, links_of(group[LINK])), self.batch.numbers)
                rows.append(numbered(group.select(columns), positions))
            return index, rows

        tasks = [(index, record) for index in fragments for record in self.batch.fragments[index]]
        is_quick = self._is_small and all(isinstance(each.store, LocalStore) for each in self.folders.fragments)
        for index, batches in in_parallel(load, tasks, 1 if is_quick else self.budget.readers):
            for batch in batches:
                sorters[index].add(batch)
            if sum(sorter.held for sorter in sorters.values()) > self.budget.rows * 3 // 2:
                for sorter in sorters.values():
                    sorter.spill()

    def _in_order(self, index: int, sorter: Sorter) -> Iterator[pa.RecordBatch]:
        slices = (s.slice(i, _ROWS_AT_ONCE) for s in sorter.sorted() for i in range(0, len(s), _ROWS_AT_ONCE))
        position = 0
        with damage_to(f"the batch {self.batch.name} at {self.folders.fragments[index].location!r}"):
            for rows in in_parallel(Sorted.gather, slices, 2):
                if numbers_of(rows)[0] != position:
                    raise NotAuthentic
                position += len(rows)
                yield rows

    def _vault(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        for groups in in_parallel(lambda r: self._groups(self.folders.vault, r, columns), self.batch.vault, 2):
            yield from groups

    def _groups(self, folder: Folder, record: PartRecord, columns: Sequence[str]) -> list[pa.RecordBatch]:
        store_key = folder.store_key(record.part)
        with damage_to(folder.url_of(record.part)):
            data, key = checked_bytes(folder.store, store_key, record.sha256), folder.part_cipher_key(record.part)
            if key and folder.sealed:
                return list(read_groups(open_part(pa.BufferReader(unseal_part(key, data))), columns))
            return list(read_groups(open_part(pa.BufferReader(data), key), columns))


def checked_bytes(store: Store, key: str, sha256: str) -> bytes:
    """Read a whole part, and check it against the manifest's digest."""
    data = store.read(key)
    check_digest(store.url_of(key), hashlib.sha256(data).hexdigest(), sha256)
    return data


def check_digest(url: str, found: str, expected: str) -> None:
    if found != expected:
        raise IntegrityError(f"{url} does not match its digest: it was altered or damaged. {DAMAGE_ADVICE}")
