"""Reads a source on this machine."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Input
from vsplit.engine.intake import Intake
from vsplit.engine.local.stage import Stage
from vsplit.engine.masks import Flags
from vsplit.format.schema import TableSchema
from vsplit_connectors.runtime.threads import ahead


class LocalInput(Input):
    def settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        # The source frees its rows as the stage fills, so the two can use the same share of the budget.
        self._rows = self._source.read(self.budget.rows * 3 // 2, like)
        return self._rows.schema

    def stage(self, intake: Intake, folders: BatchFolders) -> Stage:
        rows = intake.kept(ahead(self._rows.batches), self.budget.part)
        return self.stage_rows(rows, intake.schema, folders, self.budget)

    def rows(self, intake: Intake) -> Iterator[tuple[pa.RecordBatch, Flags]]:
        """Read all rows, flagged ones too, in place of `stage`."""
        return intake.rows(ahead(self._rows.batches), self.budget.part)

    def stage_rows(
        self, rows: Iterable[pa.RecordBatch], schema: TableSchema, folders: BatchFolders, budget: Budget
    ) -> Stage:
        stage = Stage(schema, folders, budget)
        self.open.callback(stage.close)
        stage.take_in(rows)
        return stage
