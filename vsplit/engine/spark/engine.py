"""Reads and rewrites stored rows on the executors."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, TypeVar

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession

from vsplit.config import Config
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import BaseEngine, Watcher, cut
from vsplit.engine.intake import Counts, Intake
from vsplit.engine.spark import frames, session
from vsplit.engine.spark.blocks import Packer, for_shares
from vsplit.engine.spark.jobs import collect, confidential, explained, guarded
from vsplit.engine.spark.reading import read
from vsplit.engine.spark.stage import SparkStage
from vsplit.engine.stored import StoredRows
from vsplit.format.manifest import BatchRecord
from vsplit.format.schema import TableSchema

_T = TypeVar("_T")

# The driver holds the results of this many tasks. Each has about a part's rows, and Spark's default allows 1 GB in all.
_TASKS_AT_ONCE = 6


class SparkEngine(BaseEngine):
    """It starts Spark only once there are rows to read. Each `budget` is that of a task."""

    def __init__(self, config: Config, given: SparkSession | None = None) -> None:
        self._config, self._given = config, given

    def map(
        self, stored: StoredRows, function: Callable[[pa.RecordBatch], _T], budget: Budget, step: int | None = None
    ) -> Iterator[_T]:
        if not stored.batches():
            return
        with stored.reading(), ExitStack() as stack:
            rows = self._read(stored, budget, stack)
            results = rows.mapPartitions(confidential(rows.context, guarded(_apply, function, step), stack))
            tasks = range(results.getNumPartitions())
            for first in tasks[::_TASKS_AT_ONCE]:
                yield from map(pickle.loads, collect(results, tasks[first : first + _TASKS_AT_ONCE]))

    def rewrite(
        self,
        stored: StoredRows,
        schema: TableSchema,
        folders: BatchFolders,
        budget: Budget,
        watchers: Sequence[Watcher],
    ) -> BatchRecord:
        session.check_vault(session.context_of(self._session()), self._config, folders)
        intake = Intake(schema, {name: name for name in schema.names})
        packer = Packer(intake, budget, [watcher.look for watcher in watchers])
        with ExitStack() as stack:
            with stored.reading():
                packed = self._read(stored, budget, stack).mapPartitions(guarded(packer.pack))
                stage = stack.enter_context(closing(SparkStage(packed, schema, folders, budget)))
                stage.take_in(Counts(), watchers)
            return stage.upload()

    def frame(self, stored: StoredRows, schema: TableSchema, budget: Budget) -> DataFrame:
        """The rows stay in shuffle files, which Spark deletes once the DataFrame is no longer referred to."""
        with stored.reading(), ExitStack() as stack:
            frame = frames.frame_of(self._session(), self._read(stored, budget, stack), schema.stored)
            stack.pop_all()
            return frame

    def _session(self) -> SparkSession:
        return self._given or session.active_or_new()

    def _read(self, stored: StoredRows, budget: Budget, stack: ExitStack) -> RDD:
        session.check_disks(context := session.context_of(self._session()))
        with explained():
            return read(context, stored, budget, stack)


def _apply(
    function: Callable[[pa.RecordBatch], Any], step: int | None, rows: Iterable[pa.RecordBatch]
) -> Iterator[bytes]:
    for piece in cut(rows, step):
        _ResultPickler(file := io.BytesIO()).dump(function(piece))
        yield file.getvalue()


class _ResultPickler(pickle.Pickler):
    """Arrow would pickle a slice with all the rows that it was cut from, and a dictionary with their values too."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, pa.RecordBatch):
            return pa.concat_batches([for_shares(value, len(value))]).__reduce__()
        return NotImplemented
