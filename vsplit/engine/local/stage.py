"""Reads all rows of a batch before it uploads any, so that bad input is found before anything leaves the machine."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from vsplit import progress
from vsplit.crypto.pseudonyms import PSEUDONYM_BYTES
from vsplit.engine.arrays import decoded_size
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.inputs import Staged
from vsplit.engine.long_cells import held_size
from vsplit.engine.orders import LinkOrder
from vsplit.engine.sorter import ROW_OVERHEAD, Sorted, Sorter, numbered
from vsplit.engine.write import PendingPart, parts_of
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.schema import TableSchema
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.runtime.threads import in_parallel


class Stage(Staged):
    def __init__(self, schema: TableSchema, folders: BatchFolders, budget: Budget) -> None:
        schema.check_storable()
        super().__init__(schema, folders, budget)
        # While one stretch is being written, the next is being sorted.
        self._sorters = [Sorter(LinkOrder(folder.cipher_key), budget.rows // 3) for folder in folders.fragments]
        in_vault = [folder for folder in folders.in_use if folder.is_vault]
        self._spools = [(folder, Spool(budget.rows // 2 // len(in_vault))) for folder in in_vault]
        self._checksum = Checksum(len(schema.names))
        self._clear = list(dict.fromkeys(column for folder in folders.fragments for column in folder.columns))
        self._sizes = dict.fromkeys(schema.stored.names, 0)
        self._held = 0

    def take_in(self, batches: Iterable[pa.RecordBatch]) -> None:
        """Add rows that have the schema's columns, in their stored types."""
        with progress.step("Reading") as advance:
            for batch in filter(len, batches):
                self._add(batch)
                advance(len(batch))

    def upload(self) -> BatchRecord:
        records: dict[Folder, list[PartRecord]] = {folder: [] for folder in self._folders.in_use}
        with progress.step("Writing", self.rows * sum(bool(f.names) for f in self._folders.in_use)) as advance:
            uploads = in_parallel(lambda p: (p.folder, p.upload()), self._parts(), self._budget.workers, peek=False)
            for folder, record in uploads:
                records[folder].append(record)
                advance(record.rows)
        return self._batch_record(list(records.values())).but(checksum=self._checksum.value())

    def shrink_to(self, memory: int) -> None:
        if self._held + sum(spool.held for _, spool in self._spools) > memory:
            self._spill_sorters()
            for _, spool in self._spools:
                spool.spill()

    def close(self) -> None:
        for _, spool in self._spools:
            spool.close()
        for sorter in self._sorters:
            sorter.close()

    def _add(self, batch: pa.RecordBatch) -> None:
        for name, array in zip(batch.schema.names, batch.columns, strict=True):
            self._sizes[name] += decoded_size(array)
        self._checksum.add(batch)
        for folder, spool in self._spools:
            spool.add(batch.select(folder.columns))
        numbers = np.arange(self.rows, self.rows + len(batch), dtype=np.uint64)
        for sorter, folder in zip(self._sorters, self._folders.fragments, strict=True):
            sorter.add(numbered(folder.share_of(batch), numbers))
            self._held += PSEUDONYM_BYTES * len(folder.pseudonyms) * len(batch)
        self.rows += len(batch)
        # The sorters share these buffers, so they count once.
        self._held += held_size(batch.select(self._clear)) + numbers.nbytes + ROW_OVERHEAD * len(batch)
        if self._held > self._budget.rows:
            self._spill_sorters()

    def _spill_sorters(self) -> None:
        self._held = 0
        list(in_parallel(Sorter.spill, self._sorters, 2))

    def _parts(self) -> Iterator[PendingPart]:
        streams = [(folder, s.sorted()) for folder, s in zip(self._folders.fragments, self._sorters, strict=True)]
        streams[:0] = ((folder, map(Sorted, spool.drain())) for folder, spool in self._spools)
        for folder, stretches in streams:
            row_width = folder.row_width(self._sizes, self.rows)
            yield from parts_of(folder, self.schema.stored, stretches, row_width, self._budget)
