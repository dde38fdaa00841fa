"""Reads a source on this machine."""

from collections.abc import Sequence

from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Input
from vsplit.engine.local.stage import Stage
from vsplit.format.schema import TableSchema


class LocalInput(Input):
    def stage(
        self, columns: Sequence[str], like: TableSchema | None, folders: BatchFolders, *, fingerprint: bool
    ) -> Stage:
        # The source frees its rows as the stage fills, so the two can use the same share of the budget.
        rows = self._source.read(self._budget.rows * 3 // 2, like.source if like else None)
        stage = Stage(like or TableSchema.of_columns(rows.schema, columns), folders, self._budget)
        self._open.callback(stage.close)
        stage.take_in(rows.batches, fingerprint=fingerprint)
        return stage
