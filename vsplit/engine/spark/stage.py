"""The Spark engine's `Staged`. The executors keep the blocks between the two passes."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

import pyarrow as pa
from pyspark import RDD, StorageLevel

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.spark.blocks import Tally, tallies
from vsplit.engine.spark.jobs import awaiting_stragglers, collect, guarded
from vsplit.engine.spark.ranges import Shuffle, targets_of
from vsplit.errors import IntegrityError
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, PartRecord, now
from vsplit.format.schema import TableSchema


class SparkStage:
    def __init__(self, packed: RDD, schema: TableSchema, folders: BatchFolders, budget: Budget) -> None:
        self.schema, self.rows, self.fingerprint = schema, 0, 0
        self._packed, self._folders, self._budget = packed, folders, budget
        self._tallies: list[Tally] = []
        self._shuffled: RDD | None = None

    def take_in(self) -> None:
        self._tallies = collect(self._packed.persist(StorageLevel.DISK_ONLY).mapPartitions(guarded(tallies)))
        for tally in self._tallies:
            self.rows += tally.rows
            self.fingerprint += tally.fingerprint
            for name, values in tally.categories.items():
                _note_categories(self.schema, name, values)

    def upload(self) -> BatchRecord:
        shuffle = self._plan()
        dealt = self._packed.mapPartitionsWithIndex(guarded(shuffle.deal))
        self._shuffled = dealt.partitionBy(shuffle.slots, partitionFunc=int)
        with awaiting_stragglers(self._packed.context):
            written = collect(self._shuffled.mapPartitionsWithIndex(guarded(shuffle.write)))
        files = {t.folder.location: tuple(written[slot] for slot in t.slots) for t in shuffle.targets}
        for target in shuffle.targets:
            _check_arrived(target.folder, files[target.folder.location], self.rows)
        return BatchRecord(
            name=self._folders.name,
            time=now(),
            numbers=((0, self.rows),),
            fragments=tuple(files[folder.location] for folder in self._folders.fragments),
            vault=files.get(None, ()),
        )

    def close(self) -> None:
        """Spark would keep the rows on its disks for as long as the session lasts."""
        with suppress(Exception):  # a session that has died has let go of them, and must not hide the run's outcome
            self._packed.unpersist(blocking=True)
            if self._shuffled:
                self._shuffled.cleanShuffleDependencies(blocking=True)

    def _plan(self) -> Shuffle:
        sizes = sum((tally.sizes for tally in self._tallies), Counter[str]())
        targets = list(targets_of(self._folders, self.rows, sizes, self._budget))
        firsts = list(accumulate((tally.rows for tally in self._tallies), initial=0))[:-1]
        return Shuffle(self.schema.stored, targets, firsts, [tally.digest for tally in self._tallies], self._budget)


def _note_categories(schema: TableSchema, name: str, values: pa.Array) -> None:
    column = schema.select([name])
    column.note_categories(pa.record_batch([pa.DictionaryArray.from_arrays(pa.array([], pa.int32()), values)], [name]))
    schema.categories |= column.categories


def _check_arrived(folder: Folder, files: Sequence[PartRecord], rows: int) -> None:
    """An executor can read its part back from a directory that no other machine sees."""
    prefix = layout.batch_folder(folder.table, folder.batch)
    found = {entry.key: entry.size for entry in folder.store.entries(prefix)}
    if found != {folder.key_of(file.part): file.size for file in files} or sum(file.rows for file in files) != rows:
        raise IntegrityError(
            f"{folder.store.url_of(prefix)} does not hold what the executors wrote. "
            "Check that they and the driver reach the same store: a directory must be mounted on all of them."
        )
