"""Reads and rewrites stored rows on this machine."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import TypeVar

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import BaseEngine, Watcher, cut
from vsplit.engine.local.stage import Stage
from vsplit.engine.stored import StoredRows
from vsplit.format.manifest import BatchRecord
from vsplit.format.schema import TableSchema
from vsplit_connectors.runtime.threads import in_parallel

_T = TypeVar("_T")


class LocalEngine(BaseEngine):
    def map(
        self, stored: StoredRows, function: Callable[[pa.RecordBatch], _T], budget: Budget, step: int | None = None
    ) -> Iterator[_T]:
        # Only pieces that were cut small enough are held several at a time.
        return in_parallel(function, cut(stored.read(budget), step), 3 if step else 1)

    def rewrite(
        self,
        stored: StoredRows,
        schema: TableSchema,
        folders: BatchFolders,
        budget: Budget,
        watchers: Sequence[Watcher],
    ) -> BatchRecord:
        def rows() -> Iterator[pa.RecordBatch]:
            for batch in stored.read(budget.halved()):
                for watcher in watchers:
                    watcher.note(watcher.look(batch))
                yield schema.to_stored(batch)

        with closing(Stage(schema, folders, budget.halved())) as stage:
            stage.take_in(rows())
            return stage.upload()
