"""Replaces tables' batches in one commit. Every verb that changes rows goes through `replace_batches`."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from vsplit.address import Address
from vsplit.config.names import all_qualified
from vsplit.crypto.table_key import TableKey
from vsplit.dataset import exposure
from vsplit.dataset.cleanup import Swept, clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation, Transaction
from vsplit.dataset.vault import Snapshot
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Watcher
from vsplit.engine.masks import RowMask, without_rows
from vsplit.errors import about
from vsplit.format import layout
from vsplit.format.manifest import ARRIVAL, BatchRecord, Contents, FragmentRecord, StoredTable, Waiting
from vsplit.format.schema import TableSchema
from vsplit.format.sections import (
    Sections,
    as_stored,
    needs_rewriting,
    spelled_like,
    stored_names,
    tidied,
    with_sections,
)
from vsplit.format.versions import format_for
from vsplit.table.plans import DatasetPlan
from vsplit.table.reading import stored_rows
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

Removals = Mapping[str, RowMask]  # It names batches to rewrite, each with the rows that it loses, if any.


@dataclass(frozen=True)
class NewBatch:
    """A batch that has a name, and is uploaded only once the transaction has begun."""

    name: str
    upload: Callable[[], BatchRecord]
    origins: Sequence[BatchRecord] = ()  # It has the rows of these stored batches, in their order.


Batches = Sequence[BatchRecord | NewBatch]
Review = Callable[[Contents, Waiting | None], tuple[Contents, Waiting | None]]


@dataclass(frozen=True)
class Held:
    """The changes that wait after a commit, and their batches."""

    waiting: Waiting
    batches: Batches


@dataclass(frozen=True)
class Rewrite:
    """A table after a commit: `contents`, with exactly `batches` published and `held` waiting."""

    table: Table
    contents: Contents
    batches: Batches
    held: Held | None = None
    review: Review = lambda contents, waiting: (contents, waiting)  # It may read the uploads, and note what it finds.
    timed: Collection[tuple[str, str]] = ()  # The change's time tells each of these locations a `table.column`.

    @property
    def uploads(self) -> list[str]:
        every = (*self.batches, *(self.held.batches if self.held else ()))
        return [batch.name for batch in every if isinstance(batch, NewBatch)]

    def upload(self) -> StoredTable:
        with about(self.table.key):
            contents, held = _uploaded(self.contents, self.batches), self.held
            waiting = held.waiting.but(contents=_uploaded(held.waiting.contents, held.batches)) if held else None
            contents, waiting = self.review(contents, waiting)
        return StoredTable(contents=contents, waiting=waiting)


@dataclass(frozen=True)
class Committed:
    tables: dict[str, Table]  # They are as this commit left them, though another run may have changed them since.
    swept: Swept


def replace_batches(
    dataset: Dataset,
    operation: Operation,
    rewrites: Sequence[Rewrite],
    *,
    plan: DatasetPlan | None = None,
    forget: Collection[str] = (),
    new_key: TableKey | None = None,
) -> Committed:
    """Upload the new batches, commit all `rewrites` at once, and clean up. Other tables stay as they are.

    Before any upload, the fragments are recorded as exposure, with all that `plan` has found the locations to know.
    The locations in `forget` lose their earlier exposure at the commit, since the old files are there until then.
    With `new_key`, the commit also rotates the table key.
    """
    before = dataset.manifest
    if any(each.table.stored != before.tables.get(each.table.key) for each in rewrites):
        raise dataset.overtaken()
    for name in dataset.locations.keys() & forget:  # Fail before anything is forgotten if versions cannot be listed.
        dataset.locations[name].store.remnants(layout.table_folder(dataset.name), versions=True)
    wrapped = tuple(dataset.keys.wrap_for(record, new_key) for record in before.keys) if new_key else ()

    def change(latest: Snapshot) -> Snapshot:
        tables = latest.manifest.tables | stored
        held = _held_at_locations((key, each.contents.fragments, each.is_published) for key, each in tables.items())
        manifest = exposure.forgetting(dataset, latest.manifest, forget, held).but(tables=tables)
        if new_key:
            manifest = manifest.but(former_stamp_key=None if manifest.has_links else latest.table_key.stamp_key)
            latest = replace(latest, table_key=new_key, wrapped=wrapped)
        return replace(latest, manifest=manifest.but(format=format_for(manifest)))

    every = [*rewrites, *_readdressed(dataset, {each.table.key for each in rewrites})]
    uploads = {name: each.table.path for each in rewrites for name in each.uploads}
    with Transaction(dataset, operation, uploads, _sent(dataset, every, plan)) as transaction:
        stored = {each.table.key: each.upload() for each in every}
        transaction.commit(change, alone=bool(forget))
    if before.tables and dataset.manifest.format > before.format:
        warn(
            "format",
            f"The table is now in format {dataset.manifest.format}, which vsplit 1.0 cannot read. "
            "Upgrade every machine that uses it.",
        )
    tables = {each.table.key: each.table.after(stored[each.table.key]) for each in rewrites}
    return Committed(tables, clean_up(dataset, versions=operation.destroys_versions, versions_at=forget))


def _readdressed(dataset: Dataset, changed: Collection[str]) -> Iterator[Rewrite]:
    """Follow a renamed or moved location in the other tables too, since all must agree on where it is."""
    for table in (Table(dataset, key) for key in dataset.manifest.tables if key not in changed):
        contents, fragments, waiting = table.published.contents, table.published.fragments, table.waiting
        if fragments != contents.fragments:
            held = Held(waiting, waiting.contents.batches) if waiting else None
            yield Rewrite(table, contents.but(fragments=fragments), contents.batches, held)


def _sent(dataset: Dataset, rewrites: Sequence[Rewrite], plan: DatasetPlan | None) -> Sequence[FragmentRecord]:
    sent = _held_at_locations((each.table.key, each.contents.fragments, bool(each.batches)) for each in rewrites)
    if plan and any(each.batches for each in rewrites):
        sent = plan.sent(dataset, {record.location: record.columns for record in sent})

    def marks(location: str) -> Iterator[str]:
        return (ARRIVAL + column for each in rewrites for name, column in sorted(each.timed) if name == location)

    # A location that holds only a related table is sent nothing by this commit, and learns from its time all the same.
    unsent = {name for each in rewrites for name, _ in each.timed}.difference(record.location for record in sent)
    sent = [*sent, *(FragmentRecord(location=n, address=dataset.locations[n].address, columns=()) for n in unsent)]
    return [record.but(columns=(*record.columns, *marks(record.location))) for record in sent]


def _held_at_locations(tables: Iterable[tuple[str, Sequence[FragmentRecord], bool]]) -> Sequence[FragmentRecord]:
    """Join the fragments of tables by location. Until a table is published, its locations get none of its columns."""
    held: dict[Address, FragmentRecord] = {}
    for key, fragments, is_published in tables:
        for fragment in fragments:
            record = held.get(fragment.address, fragment.but(columns=(), pseudonyms=()))
            columns = all_qualified(key, fragment.columns if is_published else ())
            held[fragment.address] = record.but(columns=record.columns + columns)
    return list(held.values())


def _uploaded(contents: Contents, batches: Batches) -> Contents:
    return tidied(contents.but(batches=tuple(b.upload() if isinstance(b, NewBatch) else b for b in batches)))


def rewritten(
    table: Table,
    batches: Sequence[BatchRecord],
    folders: BatchFolders,
    budget: Budget,
    without: RowMask | None = None,
    watchers: Sequence[Watcher] = (),
    **fields: Any,
) -> NewBatch:
    """Describe a batch with the stored rows of `batches`, newly linked and shuffled, and in today's schema.

    The mask `without` counts the live rows of all `batches`. `fields` go into the record.
    """

    def upload() -> BatchRecord:
        wanted = {column for folder in (*folders.fragments, folders.vault) for column in folder.columns}
        schema = TableSchema(pa.schema(field for field in table.schema.stored if field.name in wanted))
        sections: Sections = [(0, as_stored(map(table.schema.source.field, schema.names)))]

        spellings = Watcher(partial(_section, schema.stored), sections.append)
        stored = stored_rows(table, schema.names, without_rows(batches, without) if without else batches)
        batch = table.dataset.engine.rewrite(stored, schema, folders, budget, [spellings, *watchers])
        return with_sections(batch.but(**fields), sections)

    return NewBatch(folders.name, upload, batches)


def _section(stored: pa.Schema, rows: pa.RecordBatch) -> tuple[int, pa.Schema]:
    return len(rows), pa.schema(map(spelled_like, stored, rows.schema))


def thinned(
    table: Table, contents: Contents, removals: Removals, budget: Budget, *, last: bool = True
) -> list[BatchRecord | NewBatch]:
    """Return the table's batches without some rows, for a commit of `contents`. Only those that must be are rewritten.

    An emptied batch is dropped, unless no other would be left to show all columns. If the commit adds a batch, set
    `last` to false.
    """
    old = table.contents
    held = [{*fragment.columns, *fragment.pseudonyms} for fragment in old.fragments]
    stored = {column for fragment in old.fragments for column in fragment.columns}
    now_held = [{*stored.intersection(fragment.columns), *fragment.pseudonyms} for fragment in contents.fragments]
    at, now_at = map(table.dataset.locate, (old.fragments, contents.fragments))
    has_moved = now_held != held + [set()] * (len(now_held) - len(held)) or now_at[: len(at)] != at
    now_clear = {column for fragment in contents.fragments for column in fragment.columns}.difference(stored)

    def without(batch: BatchRecord) -> BatchRecord | NewBatch:
        is_in_place = not has_moved and now_clear.isdisjoint(stored_names(old, batch))
        if is_in_place and batch.name not in removals and not batch.removed and not needs_rewriting(old, batch):
            return batch
        folders = table.new_folders(contents.fragments, contents.encrypted)
        return rewritten(table, [batch], folders, budget, removals.get(batch.name), id=batch.id, time=batch.time)

    def is_emptied(batch: BatchRecord) -> bool:
        if batch.name in removals:
            return removals[batch.name].count == batch.live_rows
        return bool(batch.removed) and not batch.live_rows

    emptied = list(filter(is_emptied, old.batches))
    left = [without(batch) for batch in old.batches if batch not in emptied]
    columns = len(table.schema.names)
    shows_all = any(isinstance(batch, NewBatch) or len(stored_names(old, batch)) == columns for batch in left)
    return [*left, *map(without, emptied[:1] if last and not shows_all else ())]
