"""Finds the files that are missing or damaged. A store that does not answer proves no loss, and stops the repair."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit import progress
from vsplit.crypto.batch_names import announced_in
from vsplit.crypto.table_key import NotAuthentic
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import Location
from vsplit.engine.budget import Budget
from vsplit.engine.copies import checked_bytes
from vsplit.engine.folders import Copy
from vsplit.engine.read import BatchReader
from vsplit.errors import IntegrityError, translated
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.pointer import read_pointer
from vsplit.format.sections import sections_of
from vsplit.format.stamp import read_stamp
from vsplit.results import DamagedFile
from vsplit.table.holding import stored_parts
from vsplit.table.reading import cover
from vsplit.table.table import Table, stored_tables
from vsplit_connectors.errors import BadAddress, NotFound, StoreError
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores import LocalStore
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class StoredBatch:
    """A batch as its files have it. Columns go by the names that they have there."""

    table: Table  # It is the present table.
    part: Table  # It is the published part or the waiting one, whichever has the batch.
    record: BatchRecord
    intact: set[str] = field(default_factory=set)  # Some copy has these columns with no damaged part.

    @property
    def schema(self) -> pa.Schema:
        return sections_of(self.part.contents, self.record)[0][1]

    def read(self, columns: Sequence[str], budget: Budget) -> Iterator[pa.RecordBatch]:
        record, folders = self.record, self.part.folders(self.record)
        held = [
            folder.columns if parts else () for folder, parts in zip(folders.fragments, record.fragments, strict=True)
        ]
        reader = BatchReader(record, folders, self.schema, budget, self.table.dataset.fallback)
        encrypted = [column for column in columns if column in folders.vault.columns]
        return (rows.select(columns) for rows in reader.read(cover(held, columns), encrypted))


@dataclass(frozen=True)
class Survey:
    files: list[DamagedFile]
    batches: list[StoredBatch]  # Each has a damaged part, or lacks the spare that the config asks for.
    remarks: list[str]  # These sentences tell of locations that may have the files after all.


def check_has_table(dataset: Dataset) -> None:
    """Tell a vault that is lost from a table that was never made."""
    for location in () if dataset.manifest.tables else dataset.locations.values():
        with suppress(StoreError, BadAddress):
            keys = [entry.key for entry in location.store.entries(layout.table_folder(dataset.name))]
            if layout.stamp_key(dataset.name) in keys or any(map(layout.batch_of, keys)):
                raise vouching.lost_vault(dataset, location)
    stored_tables(dataset)


def check_locations(dataset: Dataset) -> None:
    with answering(dataset):
        vouching.check_before_repairing(dataset)


def take_survey(dataset: Dataset, budget: Budget) -> Survey:
    survey = Survey([], [], [])
    with answering(dataset):
        for location in dataset.locations_in_use:
            _check_location(dataset, location, survey)
        _pass_over_stamps_never_written(dataset, survey)
        url_of = dataset.vault.store.url_of
        faulty = [] if dataset.is_older else dataset.vault.damaged_files(dataset.head)
        survey.files.extend(DamagedFile(None, url_of(key)) for key in faulty)
        batches = [
            StoredBatch(table, part, record)
            for table in stored_tables(dataset).values()
            for part in stored_parts(table)
            for record in part.contents.batches
        ]
        with progress.step("Inspecting", sum(batch.record.rows for batch in batches)) as advance:
            for batch in batches:
                _check_batch(batch, survey, budget)
                advance(batch.record.rows)
    return survey


def check_still_current(dataset: Dataset) -> None:
    """Files that another run's commit has deleted or renewed are not damaged."""
    if dataset.vault.latest().stamp.commit != dataset.head.stamp.commit:
        raise dataset.overtaken()


@contextmanager
def answering(dataset: Dataset) -> Iterator[None]:
    """Fail if a store of the config does not answer, even if a read in this block has done without it."""
    try:
        yield
        for store in (*(location.store for location in dataset.locations.values()), dataset.vault.store):
            if store in dataset.fallback.down:
                raise dataset.fallback.down[store]
    except (StoreError, BadAddress) as error:
        failure = translated(error)
        raise type(failure)(
            f"{failure}\nNothing was changed. If a location is lost for good, give it the `url` of a new one, or take "
            "it out of the config, and repair again."
        ) from None


def _check_location(dataset: Dataset, location: Location, survey: Survey) -> None:
    store, manifest, stamp = location.store, dataset.manifest, None
    try:
        if not store.entries(layout.table_folder(dataset.name)):
            _note_empty(dataset, location, survey)
    except (StoreError, BadAddress) as error:
        if location in dataset.locations.values():
            raise
        dataset.fallback.down[store] = error
        survey.files.append(DamagedFile(location.name, store.url_of(layout.stamp_key(dataset.name))))
        return
    with suppress(NotAuthentic):
        stamp = read_stamp(store, dataset.head.table_key.stamp_key, dataset.name)
    faulty = [] if stamp and stamp.commit == dataset.head.stamp.commit else [layout.stamp_key(dataset.name)]
    for key, pointer in dataset.pointers_at(location, manifest).items():
        if manifest.tables[key].is_published and read_pointer(store, pointer.path, format_is_known=True) != pointer:
            faulty.append(layout.pointer_key(pointer.path))
    survey.files.extend(DamagedFile(location.name, store.url_of(key)) for key in faulty)


def _pass_over_stamps_never_written(dataset: Dataset, survey: Survey) -> None:
    """Release 1.0 wrote no stamps. Its tables are in format 1, and their batches' names hold no manifest number."""
    manifest, key, in_use = dataset.manifest, layout.stamp_key(dataset.name), dataset.locations_in_use
    if manifest.format > 1 or any(
        announced_in(manifest.table_id, b.name) <= dataset.head.number for b in manifest.batches
    ):
        return
    stores = [location.store for location in in_use if location.store not in dataset.fallback.down]
    if not any(entry.key == key for store in stores for entry in store.entries(layout.table_folder(dataset.name))):
        stamps = {store.url_of(key) for store in stores}
        survey.files[:] = (file for file in survey.files if file.url not in stamps)


def _note_empty(dataset: Dataset, location: Location, survey: Survey) -> None:
    url = location.store.url_of(dataset.name)
    survey.remarks.append(f"{url} is empty. If it is not mounted, or its `url` is wrong, correct that.")
    was_sent = any(record.address.is_same(location.address) for record in dataset.manifest.exposure)
    if was_sent and isinstance(location.store, LocalStore) and location in dataset.locations.values():
        warn(
            "missing_folder",
            f"{url} should hold the table, and is empty. If its share is only not mounted, that keeps the earlier "
            "files, which `erase` cannot reach. Then move what a repair writes here onto the share, and repair again.",
        )


def _check_batch(batch: StoredBatch, survey: Survey, budget: Budget) -> None:
    dataset, copies = batch.table.dataset, batch.part.folders(batch.record).copies(batch.record)

    def is_intact(task: tuple[Copy, PartRecord]) -> bool:
        folder, part = task[0].folder, task[1]
        with suppress(IntegrityError, NotFound):
            if folder.store not in dataset.fallback.down:
                checked_bytes(folder.store, folder.store_key(part.part), part.sha256)
                return True
        return False

    tasks = [(copy, part) for copy in copies for part in copy.parts]
    faulty = [task for task, ok in zip(tasks, in_parallel(is_intact, tasks, budget.readers), strict=True) if not ok]
    survey.files.extend(DamagedFile(copy.folder.location, copy.folder.url_of(part.part)) for copy, part in faulty)
    damaged = {copy.folder for copy, _ in faulty}
    batch.intact.update(column for copy in copies if copy.folder not in damaged for column in copy.folder.columns)
    if faulty or (dataset.config.spare and not batch.record.spare):
        survey.batches.append(batch)
