"""Reads a batch's columns in source order. Where a part cannot be read, its cells come from another copy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack

import pyarrow as pa

from vsplit.engine.arrays import bounded, replaced, side_by_side, with_usual_indices
from vsplit.engine.budget import Budget
from vsplit.engine.copies import CopyReader, are_small, streams_of
from vsplit.engine.damage import cause_of_gap, lost_rows
from vsplit.engine.fallback import Fallback, Patch
from vsplit.engine.folders import BatchFolders, Copy
from vsplit.engine.masks import Flags
from vsplit.format.manifest import BatchRecord
from vsplit_connectors.stores.overlapping import Fetched


class BatchReader:
    """It serves one `read`."""

    def __init__(
        self, batch: BatchRecord, folders: BatchFolders, schema: pa.Schema, budget: Budget, fallback: Fallback
    ) -> None:
        """`schema` has the names and types of the batch's files."""
        self._batch, self._folders, self._schema, self._budget = batch, folders, schema, budget
        self._fallback, self._patch = fallback, fallback.patches.get(batch.name, Patch())
        self._stack, self._readers = ExitStack(), list[CopyReader]()
        self._others: dict[int, _Follower] = {}  # Another copy is opened only once a gap needs it.

    def read(
        self, fragments: Mapping[int, Sequence[str]], encrypted: Sequence[str], fetched: Fetched | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield the given columns of each fragment, followed by those of the vault, in their stored types."""
        batch, start = self._batch, 0
        chosen = self._folders.chosen_copies(batch, fragments, encrypted)
        readers = [self._reader(copy, own, fetched) for copy, own in chosen]
        names = [name for _, own in chosen for name in own]
        with self._stack:
            streams = streams_of(readers, batch.rows, self._budget, self._stack)
            for pieces in side_by_side(streams, 1 if are_small(readers) else 3):
                while len(pieces[0]):
                    arrays = [
                        self._filled(own, name, piece, start, names) if _positions(piece).null_count else piece[name]
                        for own, piece in zip(readers, pieces, strict=True)
                        for name in own.schema.names
                    ]
                    length = min(map(len, arrays), default=len(pieces[0]))
                    start, pieces = start + length, [piece[length:] for piece in pieces]
                    self._report()
                    arrays = [with_usual_indices(array if len(array) == length else array[:length]) for array in arrays]
                    yield from bounded(pa.RecordBatch.from_arrays(arrays, names), self._budget.part)
        self._report()
        if start != batch.rows:
            raise lost_rows(batch.name)

    def _reader(self, copy: Copy, columns: Sequence[str], fetched: Fetched | None = None) -> CopyReader:
        schema = pa.schema(map(self._schema.field, columns))
        self._readers.append(CopyReader(copy, self._batch, schema, self._fallback, fetched))
        return self._readers[-1]

    def _filled(self, own: CopyReader, name: str, piece: pa.RecordBatch, start: int, wanted: Sequence[str]) -> pa.Array:
        """Return a column's first rows. They may be fewer than the piece has, since a gap does not tell its size."""
        values, gaps = piece[name], _gaps_in(piece)
        for other in self._other_copies(own, name, wanted):
            rows = other.at(start, len(values))
            values, gaps = values[: len(rows)], gaps[: len(rows)]
            if (found := gaps & ~_gaps_in(rows)).all():
                return rows[name]
            values = replaced(values, found, rows[name])
            if not (gaps := gaps & ~found).any():
                return values
        if self._patch.gives_up(name, start, gaps):
            return values
        current = [copy.folder.store for copy in self._folders.copies(self._batch)]
        faults = (r.fault for r in self._readers if r.fault and name in r.folder.columns and r.folder.store in current)
        raise cause_of_gap(faults, self._batch.name)

    def _other_copies(self, own: CopyReader, name: str, wanted: Sequence[str]) -> Iterator["_Follower"]:
        copies = [*self._folders.copies(self._batch), *self._folders.former_copies(self._batch)]
        for index, copy in enumerate(copies):
            if name in copy.folder.columns and copy.folder is not own.folder:
                if index not in self._others:
                    reader = self._reader(copy, [column for column in copy.folder.columns if column in wanted])
                    budget = self._budget.share(1 / len(copies))
                    self._others[index] = _Follower(*streams_of([reader], self._batch.rows, budget, self._stack))
                yield self._others[index]
        if name in self._patch.columns:
            yield self._others.setdefault(len(copies), _Follower(self._patch.rows()))

    def _report(self) -> None:
        for reader in self._readers:
            if reader.fault:
                self._fallback.report(reader.folder.location, reader.fault)


class _Follower:
    """Hands out the rows of a stream by position. It can skip ahead, and repeat its last answer."""

    def __init__(self, stream: Iterator[pa.RecordBatch]) -> None:
        self._stream, self._held, self._start = stream, pa.record_batch([]), 0

    def at(self, start: int, most: int) -> pa.RecordBatch:
        """Return at least one row, and no more than the stream gives at once."""
        while self._start + len(self._held) <= start:
            self._start, self._held = self._start + len(self._held), next(self._stream)
        return self._held.slice(start - self._start, most)


def _positions(piece: pa.RecordBatch) -> pa.Array:
    return piece.column(piece.num_columns - 1)


def _gaps_in(piece: pa.RecordBatch) -> Flags:
    gaps: Flags = _positions(piece).is_null().to_numpy(zero_copy_only=False)
    return gaps
