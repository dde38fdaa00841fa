"""Files or a DataFrame, as partitions of blocks. Only executors read rows, and they are never sent the config."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame

from vsplit.config import Config
from vsplit.config.source import source_for
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.stage import Staged
from vsplit.errors import UsageError
from vsplit.format.schema import TableSchema
from vsplit.spark import session
from vsplit.spark.blocks import Packer, Tally
from vsplit.spark.jobs import collect, explained, guarded
from vsplit.spark.stage import SparkStage
from vsplit_connectors.sources import FileSource, Piece, Survey, source_of


class _SparkInput(ABC):
    def __init__(self, config: Config, budget: Budget) -> None:
        self._config, self._budget, self._open = config, budget, ExitStack()

    @abstractmethod
    def _context(self) -> Any: ...

    @abstractmethod
    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        """The types that the rows are read in."""

    @abstractmethod
    def _packed(self, settled: pa.Schema, packer: Packer) -> RDD:
        """What `packer` makes of each partition, in source order."""

    def stage(
        self, columns: Sequence[str], like: TableSchema | None, folders: BatchFolders, *, fingerprint: bool
    ) -> Staged:
        session.check_settings(self._context(), self._config, folders)
        settled = self._settle(columns, like.source if like else None)
        schema = like or TableSchema.of_columns(settled, columns)
        schema.check_storable()
        packed = self._packed(settled, Packer(schema.source, self._budget, fingerprint))
        stage = SparkStage(packed, schema, folders, self._budget)
        self._open.callback(stage.close)
        stage.take_in()
        return stage

    def close(self) -> None:
        self._open.close()


class FileInput(_SparkInput):
    def __init__(self, config: Config, budget: Budget) -> None:
        super().__init__(config, budget)
        source = source_for(config)
        if not isinstance(source, FileSource):
            source.close()
            raise UsageError(
                "--engine spark reads files. For a database, use the local engine, or pass a DataFrame as `data`."
            )
        self._source = source
        self._open.callback(source.close)

    def columns(self) -> Sequence[str]:
        return self._source.columns()

    def _context(self) -> Any:
        return session.context_of(session.active_or_new())

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        return self._source.settle(collect(self._pieces().mapPartitions(guarded(_survey, self._budget))), like)

    def _packed(self, settled: pa.Schema, packer: Packer) -> RDD:
        return self._pieces().mapPartitions(guarded(_pack_pieces, settled, packer))

    def _pieces(self) -> RDD:
        pieces = self._source.pieces()
        return self._context().parallelize(pieces, len(pieces))


class FrameInput(_SparkInput):
    def __init__(self, config: Config, frame: Any, budget: Budget) -> None:
        super().__init__(config, budget)
        if not isinstance(frame, DataFrame) or frame.isStreaming:
            raise UsageError(
                "for the Spark engine, `data` is a pyspark.sql DataFrame that is not streaming. Use the local engine "
                "for other frames, to_spark() for pandas on Spark, and foreachBatch() for a stream."
            )
        self._frame = frame
        # The names that the local engine would give: they may repeat in a DataFrame.
        self._columns = source_of(pa.schema((name, pa.null()) for name in frame.columns).empty_table()).columns()

    def columns(self) -> Sequence[str]:
        return self._columns

    def _context(self) -> Any:
        return session.context_of(self._frame.sparkSession)

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        return source_of(self._own_schema(columns).empty_table()).read(self._budget.rows, like).schema

    def _packed(self, settled: pa.Schema, packer: Packer) -> RDD:
        task = guarded(_pack_frame, self._own_schema(settled.names), packer)
        with explained():
            items = self._selected(settled.names).mapInArrow(task, "item binary").rdd
        return items.mapPartitions(guarded(_unpickled))

    def _own_schema(self, columns: Sequence[str]) -> pa.Schema:
        with explained():
            schema = self._selected(columns).limit(0).toArrow().schema
        return pa.schema(field.with_name(name) for field, name in zip(schema, columns, strict=True))

    def _selected(self, columns: Sequence[str]) -> DataFrame:
        """By position: to Spark, a dot in a name is a path, and `id` is `ID`."""
        aliases = {name: f"c{index}" for index, name in enumerate(self._columns)}
        return self._frame.toDF(*aliases.values()).select([aliases[name] for name in columns])


def _survey(budget: Budget, pieces: Iterable[Piece]) -> Iterator[Survey]:
    return (piece.survey(budget.rows) for piece in pieces)


def _pack_pieces(settled: pa.Schema, packer: Packer, pieces: Iterable[Piece]) -> Iterator[bytes | Tally]:
    return packer.pack(batch for piece in pieces for batch in piece.read(settled, packer.budget.rows))


def _pack_frame(own: pa.Schema, packer: Packer, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    # Spark labels timestamps here with the session's zone, and in `toArrow` with UTC.
    stream = pa.RecordBatchReader.from_batches(own, (batch.rename_columns(own.names).cast(own) for batch in batches))
    for item in packer.pack(source_of(stream).read(packer.budget.rows, packer.source).batches):
        yield pa.record_batch([pa.array([pickle.dumps(item)], pa.binary())], ["item"])


def _unpickled(rows: Iterable[Sequence[bytes]]) -> Iterator[bytes | Tally]:
    return (pickle.loads(row[0]) for row in rows)
