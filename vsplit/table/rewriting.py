"""Writes stored rows again, as a new batch: with new links, in a new order."""

from collections.abc import Callable, Sequence
from contextlib import closing

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.local.stage import Stage
from vsplit.format.manifest import Batch
from vsplit.format.schema import TableSchema
from vsplit.table.reading import read_table
from vsplit.table.table import Table


def rewrite(
    table: Table,
    batches: Sequence[Batch],
    folders: BatchFolders,
    budget: Budget,
    keep: Callable[[pa.RecordBatch], pa.RecordBatch] = lambda rows: rows,
) -> Batch:
    wanted = {column for folder in (*folders.fragments, folders.vault) for column in folder.columns}
    stored = TableSchema.of(table.contents).stored
    schema = TableSchema(pa.schema(field for field in stored if field.name in wanted))
    with closing(Stage(schema, folders, budget.halved())) as stage:
        stage.take_in(map(keep, read_table(table, schema.stored.names, budget.halved(), batches)))
        return stage.upload()
