"""Replaces a table's batches in one commit. Every verb that changes rows goes through `replace_batches`."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import pyarrow as pa

from vsplit.crypto.table_key import TableKey
from vsplit.dataset import exposure
from vsplit.dataset.cleanup import Swept, clean_up
from vsplit.dataset.transaction import Operation, Transaction
from vsplit.dataset.vault import Snapshot
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.local.stage import Stage
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, Contents, FragmentRecord
from vsplit.format.schema import TableSchema
from vsplit.table.reading import read_table
from vsplit.table.table import Table


@dataclass(frozen=True)
class NewBatch:
    """A batch that has a name, and is uploaded only once the transaction has begun."""

    name: str
    upload: Callable[[], BatchRecord]


def replace_batches(
    table: Table,
    operation: Operation,
    contents: Contents,
    batches: Sequence[BatchRecord | NewBatch],
    *,
    sent: Sequence[FragmentRecord] | None = None,
    forget: Collection[str] = (),
    new_key: TableKey | None = None,
) -> tuple[Contents, Swept]:
    """Upload the new ones of `batches`, commit `contents` with exactly these batches, and clean up.

    `sent` is recorded as exposure before any upload, and defaults to the fragments of `contents`. The locations in
    `forget` lose their earlier exposure at the commit, since the old files are there until then. With `new_key`, the
    commit also rotates the table key.
    """
    dataset = table.dataset
    for name in dataset.locations.keys() & forget:  # Fail before anything is forgotten if versions cannot be listed.
        dataset.locations[name].store.remnants(layout.table_folder(table.name), versions=True)
    wrapped = tuple(dataset.keys.wrap_for(record, new_key) for record in dataset.manifest.keys) if new_key else ()

    def change(latest: Snapshot) -> Snapshot:
        manifest = exposure.forgetting(dataset, latest.manifest, forget, contents.fragments).but(contents=contents)
        latest = replace(latest, manifest=manifest)
        return replace(latest, table_key=new_key, wrapped=wrapped) if new_key else latest

    names = [batch.name for batch in batches if isinstance(batch, NewBatch)]
    with Transaction(dataset, operation, names, contents.fragments if sent is None else sent) as transaction:
        contents = contents.but(batches=tuple(b.upload() if isinstance(b, NewBatch) else b for b in batches))
        transaction.commit(change, alone=bool(forget))
    return contents, clean_up(dataset, versions=operation.destroys_versions, versions_at=forget)


def rewritten(
    table: Table,
    batches: Sequence[BatchRecord],
    folders: BatchFolders,
    budget: Budget,
    keep: Callable[[pa.RecordBatch], pa.RecordBatch] = lambda rows: rows,
    **fields: str | None,
) -> NewBatch:
    """Describe a batch with the stored rows of `batches`, newly linked and shuffled. `fields` go into its record."""

    def upload() -> BatchRecord:
        wanted = {column for folder in (*folders.fragments, folders.vault) for column in folder.columns}
        schema = TableSchema(pa.schema(field for field in table.schema.stored if field.name in wanted))
        with closing(Stage(schema, folders, budget.halved())) as stage:
            stage.take_in(map(keep, read_table(table, schema.stored.names, budget.halved(), batches)))
            return stage.upload().but(**fields)

    return NewBatch(folders.name, upload)
