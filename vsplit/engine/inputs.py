"""The rows that `run` is given, and the engine that takes them in."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Protocol

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.local.stage import Stage, Staged
from vsplit.format.schema import TableSchema
from vsplit_connectors.sources import Source


class Input(Protocol):
    def columns(self) -> Sequence[str]: ...

    def stage(
        self, columns: Sequence[str], like: TableSchema | None, folders: BatchFolders, *, fingerprint: bool
    ) -> Staged:
        """Read all rows of `columns`, and send none. `like` is the schema of the table that they are added to."""

    def close(self) -> None:
        """Also lets go of what was staged."""


class LocalInput:
    def __init__(self, source: Source, budget: Budget) -> None:
        self._source, self._budget, self._open = source, budget, ExitStack()
        self._open.callback(source.close)

    def columns(self) -> Sequence[str]:
        return self._source.columns()

    def stage(
        self, columns: Sequence[str], like: TableSchema | None, folders: BatchFolders, *, fingerprint: bool
    ) -> Staged:
        # What a source holds, it hands over as the stage fills, so the two do not add up.
        rows = self._source.read(self._budget.rows * 3 // 2, like.source if like else None)
        stage = Stage(like or TableSchema.of_columns(rows.schema, columns), folders, self._budget)
        self._open.callback(stage.close)
        stage.take_in(rows.batches, fingerprint=fingerprint)
        return stage

    def close(self) -> None:
        self._open.close()
