"""Reads files or a DataFrame as partitions of blocks. Only executors read rows, and they never get the config."""

import pickle
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import pyarrow as pa
from pyspark import RDD, SparkContext, TaskContext
from pyspark.sql import DataFrame

from vsplit.config import Config
from vsplit.config.source import frame_options, source_for
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Input, Staged
from vsplit.engine.intake import Intake, row_label
from vsplit.engine.spark import session
from vsplit.engine.spark.blocks import Packer, Tally, to_block, unpack
from vsplit.engine.spark.jobs import collect, explained, guarded, no_rdds
from vsplit.engine.spark.stage import SparkStage
from vsplit.errors import UsageError
from vsplit.format.stored_types import convert
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import FileSource, Piece, Rows, Source, SourceOptions, source_of
from vsplit_connectors.sources.frames import from_spark, is_spark_frame

Packing = Callable[[Packer], RDD]  # It applies a packer to each partition, in source order.


class _SparkInput(Input):
    def __init__(self, config: Config, source: Source, budget: Budget) -> None:
        super().__init__(source, budget)
        self._config = config

    @abstractmethod
    def _context(self) -> SparkContext: ...

    @abstractmethod
    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        """Return the schema that the rows are read in, and a function that reads them."""

    def settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        schema, self._packing = self._settle(columns, like)
        return schema

    def stage(self, intake: Intake, folders: BatchFolders) -> Staged:
        session.check_vault(self._context(), self._config, folders)
        session.check_disks(self._context())
        intake.schema.check_storable()
        stage = SparkStage(self._packing(Packer(intake, self.budget)), intake.schema, folders, self.budget)
        self.open.callback(stage.close)
        stage.take_in(intake.counts)
        return stage


class FileInput(_SparkInput):
    _source: FileSource

    def __init__(self, config: Config, budget: Budget) -> None:
        source = source_for(config)
        if not isinstance(source, FileSource):
            source.close()
            raise UsageError(
                "--engine spark reads files. For a database, use the local engine, or pass a DataFrame as `data`."
            )
        super().__init__(config, source, budget)

    def settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        with self._source.unchanged():
            return super().settle(columns, like)

    def stage(self, intake: Intake, folders: BatchFolders) -> Staged:
        with self._source.unchanged():
            return super().stage(intake, folders)

    def _context(self) -> SparkContext:
        return session.context_of(session.active_or_new())

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        own = self._source.pieces()
        pieces = self._context().parallelize(own, len(own))
        surveys = collect(pieces.mapPartitions(guarded(map, methodcaller("survey", self.budget.rows))))
        settled = self._source.settle(surveys, like)
        return settled, lambda packer: pieces.mapPartitions(guarded(_pack_pieces, settled, packer))


class FrameInput(_SparkInput):
    def __init__(self, config: Config, frame: Any, budget: Budget) -> None:
        if not is_spark_frame(frame) or frame.isStreaming:
            raise UsageError(
                "for the Spark engine, `data` is a pyspark.sql DataFrame that is not streaming. Use the local engine "
                "for other frames, to_spark() for pandas on Spark, and foreachBatch() for a stream."
            )
        if not isinstance(frame, DataFrame):  # It is of Spark Connect 3.5.
            raise no_rdds()
        self._frame = frame
        # A DataFrame may repeat a name, so the columns are named as the local engine would name them.
        header = pa.schema((name, pa.null()) for name in frame.columns).empty_table()
        super().__init__(config, source_of(header), budget)

    def on_driver(self) -> pa.RecordBatchReader:
        """Stream the frame to the driver, one partition at a time."""
        frame, names = self._selected(self.columns()), self.columns()
        with explained():
            own = pa.schema(map(pa.Field.with_name, from_spark(frame.limit(0)).schema, names))

        def batches() -> Iterator[pa.RecordBatch]:
            with explained():
                for row in frame.mapInArrow(guarded(_serialize, own), "item binary").toLocalIterator():
                    yield unpack(bytes(row[0]))

        return pa.RecordBatchReader.from_batches(own, batches())

    def _context(self) -> SparkContext:
        return session.context_of(self._frame.sparkSession)

    def _settle(self, columns: Sequence[str], like: pa.Schema | None) -> tuple[pa.Schema, Packing]:
        self._context()  # A session that has no RDDs is refused before any job runs.
        options = frame_options(self._config)
        columns = self.columns() if options.types else columns  # `types` may name a dropped column.
        with explained():
            frame = self._selected(columns)
            fields = zip(from_spark(frame.limit(0)).schema, columns, strict=True)
        reader = _FrameReader(pa.schema(field.with_name(name) for field, name in fields), options, like)

        def packing(packer: Packer) -> RDD:
            with explained():
                items = frame.mapInArrow(guarded(_pack_frame, reader, packer), "item binary").rdd
            return items.mapPartitions(guarded(map, lambda row: pickle.loads(row[0])))

        return reader.read([], self.budget).schema, packing

    def _selected(self, columns: Sequence[str]) -> DataFrame:
        """Select by position, because Spark reads a dot in a name as a path, and ignores case."""
        aliases = {name: f"c{index}" for index, name in enumerate(self.columns())}
        return self._frame.toDF(*aliases.values()).select([aliases[name] for name in columns])


@dataclass(frozen=True)
class _FrameReader:
    """Reads a partition as the local engine reads a whole frame."""

    own: pa.Schema
    options: SourceOptions
    like: pa.Schema | None

    def read(self, batches: Iterable[pa.RecordBatch], budget: Budget) -> Rows:
        stream = pa.RecordBatchReader.from_batches(self.own, _labelled(self.own, batches))
        return source_of(stream, self.options).read(budget.rows, self.like)


def _labelled(own: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Spark labels timestamps with the session's zone on an executor, and with UTC on the driver."""
    return (pa.RecordBatch.from_arrays(list(map(convert, b.columns, own.types)), schema=own) for b in batches)


def _serialize(own: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in _labelled(own, batches):
        yield pa.record_batch([pa.array([to_block(batch)], pa.binary())], ["item"])


def _pack_pieces(settled: pa.Schema, packer: Packer, pieces: Iterable[Piece]) -> Iterator[bytes | Tally]:
    """A task has one piece, and does not know how many rows come before it. So an error names only its file."""
    own = list(pieces)
    batches = (batch for piece in own for batch in piece.read(settled, packer.budget.rows))
    return packer.pack(batches, lambda _: own[0].file.label)


def _pack_frame(reader: _FrameReader, packer: Packer, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    place = f"partition {TaskContext.get().partitionId()}"  # Row numbers count from its start.
    try:
        for item in packer.pack(reader.read(batches, packer.budget).batches, lambda row: f"{place}, {row_label(row)}"):
            yield pa.record_batch([pa.array([pickle.dumps(item)], pa.binary())], ["item"])
    except SourceError as error:
        raise SourceError(f"{place}, {error}") from None
