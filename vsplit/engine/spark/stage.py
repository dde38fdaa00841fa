"""Runs the two passes from the driver. The executors keep the blocks between them."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress

from pyspark import RDD, StorageLevel

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.engine.inputs import Staged, Watcher
from vsplit.engine.intake import Counts
from vsplit.engine.spark.blocks import Tally
from vsplit.engine.spark.jobs import awaiting_stragglers, collect, confidential, delete_shuffles, guarded
from vsplit.engine.spark.ranges import Shuffle
from vsplit.errors import IntegrityError
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.schema import TableSchema


class SparkStage(Staged):
    def __init__(self, packed: RDD, schema: TableSchema, folders: BatchFolders, budget: Budget) -> None:
        super().__init__(schema, folders, budget)
        self._packed = packed
        self._tallies: list[Tally] = []
        self._stack = ExitStack()

    def take_in(self, counts: Counts, watchers: Sequence[Watcher] = ()) -> None:
        kept = self._packed.persist(StorageLevel.DISK_ONLY)
        self._tallies = collect(kept.mapPartitions(guarded(filter, lambda item: isinstance(item, Tally))))
        for tally in self._tallies:
            self.rows += tally.rows
            counts.add(tally.counts)
            for name, values in tally.categories.items():
                self.schema.add_categories(name, values)
            for seen in tally.seen:
                for watcher, found in zip(watchers, seen, strict=True):
                    watcher.note(found)

    def upload(self) -> BatchRecord:
        shuffle = Shuffle.of(self.schema.stored, self._folders, self._tallies, self._budget)
        context = self._packed.context
        distribute, write = (
            confidential(context, guarded(f), self._stack) for f in (shuffle.distribute, shuffle.write)
        )
        shuffled = self._packed.mapPartitionsWithIndex(distribute).partitionBy(shuffle.reducers, partitionFunc=int)
        self._stack.callback(delete_shuffles, shuffled)
        with awaiting_stragglers(context):
            written = collect(shuffled.mapPartitionsWithIndex(write))
        records = [[written[reducer] for reducer in target.reducers] for target in shuffle.targets]
        for target, parts in zip(shuffle.targets, records, strict=True):
            _check_arrived(target.folder, parts, self.rows)
        checksum = shuffle.seams.checksum([written[reducer] for reducer in shuffle.seams.reducers], len(shuffle.schema))
        return self._batch_record(records).but(checksum=checksum)

    def close(self) -> None:
        """Delete the rows from the executors' disks, where Spark would keep them until the session ends."""
        with suppress(Exception):  # A dead session has dropped them, and must not hide the run's outcome.
            self._packed.unpersist(blocking=True)
        self._stack.close()


def _check_arrived(folder: Folder, records: Sequence[PartRecord], rows: int) -> None:
    """List the parts from the driver, since an executor may have written to a directory that only it can see."""
    prefix = layout.batch_folder(folder.table, folder.batch)
    own = folder.store_key(0).rpartition("-")[0]  # The vault's parts and the spare's share a folder.
    found = {entry.key: entry.size for entry in folder.store.entries(prefix) if entry.key.startswith(own)}
    written = {folder.store_key(record.part): record.size for record in records}
    if found != written or sum(record.rows for record in records) != rows:
        raise IntegrityError(
            f"{folder.store.url_of(prefix)} does not hold what the executors wrote. "
            "Check that they and the driver reach the same store: a directory must be mounted on all of them."
        )
