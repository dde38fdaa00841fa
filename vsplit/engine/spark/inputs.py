"""Files or a DataFrame, as partitions of blocks. Only executors read rows, and they are never sent the config."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark import RDD, SparkContext, TaskContext
from pyspark.sql import DataFrame

from vsplit.config import Config
from vsplit.config.source import source_for
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.local.stage import Staged
from vsplit.engine.spark import session
from vsplit.engine.spark.blocks import Packer, Tally
from vsplit.engine.spark.jobs import collect, explained, guarded
from vsplit.engine.spark.stage import SparkStage
from vsplit.errors import UsageError
from vsplit.format.schema import TableSchema
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import FileSource, Piece, Rows, SourceOptions, Survey, source_of

Packing = Callable[[Packer], RDD]  # gives what the packer makes of each partition, in source order


class _SparkInput(ABC):
    def __init__(self, config: Config, budget: Budget) -> None:
        self._config, self._budget, self._open = config, budget, ExitStack()

    @abstractmethod
    def _context(self) -> SparkContext: ...

    @abstractmethod
    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        """The types that the rows are read in, and how to read them."""

    def stage(
        self, columns: Sequence[str], like: TableSchema | None, folders: BatchFolders, *, fingerprint: bool
    ) -> Staged:
        session.check_settings(self._context(), self._config, folders)
        settled, packing = self._settle(columns, like.source if like else None)
        schema = like or TableSchema.of_columns(settled, columns)
        schema.check_storable()
        stage = SparkStage(packing(Packer(schema.source, self._budget, fingerprint)), schema, folders, self._budget)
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

    def _context(self) -> SparkContext:
        return session.context_of(session.active_or_new())

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        own = self._source.pieces()
        pieces = self._context().parallelize(own, len(own))
        settled = self._source.settle(collect(pieces.mapPartitions(guarded(_survey, self._budget))), like)
        return settled, lambda packer: pieces.mapPartitions(guarded(_pack_pieces, settled, packer))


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

    def _context(self) -> SparkContext:
        return session.context_of(self._frame.sparkSession)

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        spec = self._config.source  # only these of its keys apply to a frame, and the others may hold secrets
        options = SourceOptions("", null_values=spec.null_values, types=spec.types) if spec else SourceOptions("")
        columns = self._columns if options.types else columns  # `types` may name a dropped column
        with explained():
            frame = self._selected(columns)
            fields = zip(frame.limit(0).toArrow().schema, columns, strict=True)
        reader = _FrameReader(pa.schema(field.with_name(name) for field, name in fields), options, like)

        def packing(packer: Packer) -> RDD:
            with explained():
                items = frame.mapInArrow(guarded(_pack_frame, reader, packer), "item binary").rdd
            return items.mapPartitions(guarded(_unpickled))

        return reader.read([], self._budget).schema, packing

    def _selected(self, columns: Sequence[str]) -> DataFrame:
        """By position: to Spark, a dot in a name is a path, and `id` is `ID`."""
        aliases = {name: f"c{index}" for index, name in enumerate(self._columns)}
        return self._frame.toDF(*aliases.values()).select([aliases[name] for name in columns])


@dataclass(frozen=True)
class _FrameReader:
    """Reads a partition as the local engine reads a whole frame."""

    own: pa.Schema
    options: SourceOptions
    like: pa.Schema | None

    def read(self, batches: Iterable[pa.RecordBatch], budget: Budget) -> Rows:
        # Spark labels timestamps with the session's zone on an executor, and with UTC in `toArrow`.
        labelled = (batch.rename_columns(self.own.names).cast(self.own) for batch in batches)
        stream = pa.RecordBatchReader.from_batches(self.own, labelled)
        return source_of(stream, self.options).read(budget.rows, self.like)


def _survey(budget: Budget, pieces: Iterable[Piece]) -> Iterator[Survey]:
    return (piece.survey(budget.rows) for piece in pieces)


def _pack_pieces(settled: pa.Schema, packer: Packer, pieces: Iterable[Piece]) -> Iterator[bytes | Tally]:
    return packer.pack(batch for piece in pieces for batch in piece.read(settled, packer.budget.rows))


def _pack_frame(reader: _FrameReader, packer: Packer, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    try:
        for item in packer.pack(reader.read(batches, packer.budget).batches):
            yield pa.record_batch([pa.array([pickle.dumps(item)], pa.binary())], ["item"])
    except SourceError as error:  # it counts rows from the partition's first
        raise SourceError(f"partition {TaskContext.get().partitionId()}, {error}") from None


def _unpickled(rows: Iterable[Sequence[bytes]]) -> Iterator[bytes | Tally]:
    return (pickle.loads(row[0]) for row in rows)
