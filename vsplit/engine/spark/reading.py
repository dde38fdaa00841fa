"""Runs a read of stored rows from the driver, which learns only which parts could not be read."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import pyarrow as pa
from pyspark import RDD, SparkContext

from vsplit.engine.budget import Budget
from vsplit.engine.folders import Copy
from vsplit.engine.masks import RowMask
from vsplit.engine.sorter import ROW_OVERHEAD
from vsplit.engine.spark.jobs import collect, confidential, delete_shuffles, guarded
from vsplit.engine.spark.loads import CopyRead, Loading
from vsplit.engine.spark.windows import Assembly, BatchWindows, Window
from vsplit.engine.stored import BatchRead, StoredRows
from vsplit.errors import IntegrityError

_T = TypeVar("_T")

_INFLATION = 4  # The manifest has only compressed sizes, so this many bytes are allowed for each.
_CELL_BYTES = 8
_PIECES_PER_PART = 4


def read(context: SparkContext, stored: StoredRows, budget: Budget, stack: ExitStack) -> RDD:
    """Load and check all parts now, and return the rows as Arrow batches, in source order.

    They lie in shuffle files on the executors, until the `stack` deletes them.
    """
    plan = _Read(stored, budget)
    while True:
        with ExitStack() as attempt:
            shuffled = plan.shuffled(context, attempt)
            attempt.callback(delete_shuffles, shuffled)
            reports = shuffled.mapPartitions(guarded(map, lambda pair: (pair[1].copy, pair[1].content)))
            faults = dict(collect(reports, [plan.reporter]))
            if plan.falls_back(faults):
                continue
            assembly = plan.assembly()
            if plan.faults and (gaps := collect(shuffled.mapPartitionsWithIndex(guarded(assembly.gaps)))):
                raise gaps[0]
            for index, fault in plan.faults.items():
                stored.fallback.report(plan.copies[index].copy.folder.location, fault)
            stack.push(attempt.pop_all())
            return shuffled.mapPartitionsWithIndex(guarded(assembly.rows))


class _Read:
    def __init__(self, stored: StoredRows, budget: Budget) -> None:
        self._stored, self._budget = stored, budget
        self._batches = {batch.record.name: batch for batch in stored.batches() if batch.record.rows}
        self._windows, self.reporter = _windows_of(self._batches.values(), budget)
        self.copies: list[CopyRead] = []
        self.faults: dict[int, Exception] = {}
        self._sources: dict[str, dict[str, list[int]]] = {name: {} for name in self._batches}
        for batch in self._batches.values():
            for copy, columns in batch.copies:
                self._add(batch, copy, columns)
        self.falls_back({})

    def falls_back(self, faults: dict[int, Exception]) -> bool:
        """Note the faults of an attempt. Tell whether a column that has a fault in each copy so far has another."""
        down, before = self._stored.fallback.down, len(self.copies)
        for index, fault in faults.items():
            if not isinstance(fault, IntegrityError):
                down.setdefault(self.copies[index].copy.folder.store, fault)
        self.faults |= faults | self._down()
        for name, sources in self._sources.items():
            if short := [column for column, own in sources.items() if all(index in self.faults for index in own)]:
                self._add_next_copies(self._batches[name], short)
        self.faults |= self._down()
        return len(self.copies) > before

    def shuffled(self, context: SparkContext, stack: ExitStack) -> RDD:
        """Describe the shuffle that brings each task the rows of its windows."""
        down, most = self._down(), max(1, self._budget.part // ROW_OVERHEAD)
        copies = [(index, own) for index, own in enumerate(self.copies) if index not in down]
        loads = [(index, part) for index, own in copies for part in range(len(own.copy.parts))]

        def size(load: tuple[int, int]) -> int:
            own = self.copies[load[0]]
            return _size(replace(own.copy, parts=[own.copy.parts[load[1]]]), own.schema.names)

        loading = Loading(self.copies, _packed(loads, size, self._budget.part), self.reporter)
        stretches = [
            (index, start, min(most, own.batch.rows - start))
            for index, own in copies
            for start in range(0, own.batch.rows if own.needs_ranks else 0, most)
        ]
        if stretches:
            tasks = _packed(stretches, lambda stretch: stretch[2], most)
            dealt = context.parallelize(tasks, len(tasks)).flatMap(confidential(context, guarded(loading.deal), stack))
            numbers = dealt.partitionBy(len(loading.tasks), partitionFunc=int)
        else:
            numbers = context.parallelize([], len(loading.tasks))
        loaded = numbers.mapPartitionsWithIndex(confidential(context, guarded(loading.load), stack))
        return loaded.partitionBy(self.reporter + 1, partitionFunc=int)

    def assembly(self) -> Assembly:
        def own(name: str, batch: BatchRead) -> BatchWindows:
            windows, removed = self._windows[name], RowMask.removed_from(batch.record)
            masks = {w.number: mask for w in windows if (mask := removed.slice(w.start, w.rows)).count}
            return BatchWindows(name, windows, self._sources[name], batch.upgrade, masks, down)

        down = self._down()
        batches = [own(name, batch) for name, batch in self._batches.items()]
        return Assembly(batches, self._stored.columns, self._budget.part // _PIECES_PER_PART)

    def _add_next_copies(self, batch: BatchRead, columns: Sequence[str]) -> None:
        sources = self._sources[batch.record.name]
        for copy in (*batch.folders.copies(batch.record), *batch.folders.former_copies(batch.record)):
            tried = {index for index, own in enumerate(self.copies) if own.copy == _for_reading(copy)}
            if new := [
                column for column in columns if column in copy.folder.columns and tried.isdisjoint(sources[column])
            ]:
                self._add(batch, copy, new)
                if copy.folder.store not in self._stored.fallback.down:
                    columns = [column for column in columns if column not in new]

    def _add(self, batch: BatchRead, copy: Copy, columns: Sequence[str]) -> None:
        name, schema = batch.record.name, pa.schema(map(batch.schema.field, columns))
        for column in columns:
            self._sources[name].setdefault(column, []).append(len(self.copies))
        self.copies.append(CopyRead(_for_reading(copy), schema, batch.record.but(removed=None), self._windows[name]))

    def _down(self) -> dict[int, Exception]:
        down = self._stored.fallback.down
        stores = enumerate(own.copy.folder.store for own in self.copies)
        return {index: down[store] for index, store in stores if store in down}


def _for_reading(copy: Copy) -> Copy:
    """A read makes no pseudonym, so it does without their keys."""
    return replace(copy, folder=replace(copy.folder, pseudonyms=()))


def _size(copy: Copy, columns: Sequence[str]) -> int:
    """Estimate the bytes that these columns of a copy take in memory."""
    return sum(_INFLATION * part.size + _CELL_BYTES * len(columns) * part.rows for part in copy.parts)


def _windows_of(batches: Iterable[BatchRead], budget: Budget) -> tuple[dict[str, list[Window]], int]:
    """Cut each batch into windows of about a part's size. Return them, and the number of tasks that they take."""
    cuts = []
    for batch in batches:
        rows, chosen = batch.record.rows, batch.copies
        size = sum(_size(copy, columns) for copy, columns in chosen if columns)
        # However well a copy compresses, each of its parts fitted in the memory of the machine that wrote it.
        filled = sum(len(copy.parts) - 1 for copy, columns in chosen if columns)
        count = min(rows, max(1, filled, math.ceil(size / budget.part)))
        for start, end in pairwise(rows * index // count for index in range(count + 1)):
            cuts.append((batch.record.name, start, end - start, budget.part if filled else size // count))
    windows: dict[str, list[Window]] = {}
    tasks = _packed(list(enumerate(cuts)), lambda cut: cut[1][-1], budget.part)
    for task, own in enumerate(tasks):
        for number, (name, start, rows, _) in own:
            windows.setdefault(name, []).append(Window(number, task, start, rows))
    return windows, len(tasks)


def _packed(items: Iterable[_T], size: Callable[[_T], int], most: int) -> list[list[_T]]:
    """Give consecutive items to one task, up to a size of `most`. There is at least one task."""
    tasks: list[list[_T]] = [[]]
    room = most
    for item in items:
        if tasks[-1] and size(item) > room:
            tasks.append([])
            room = most
        tasks[-1].append(item)
        room -= size(item)
    return tasks
