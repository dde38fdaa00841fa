"""Describes a read of stored rows, so that either engine can carry it out. Nothing here holds the table key."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.fallback import Fallback
from vsplit.engine.folders import BatchFolders, Copy
from vsplit.format.manifest import BatchRecord
from vsplit.format.sections import Sections, upgraded, upgraded_field
from vsplit_connectors.stores import Entry
from vsplit_connectors.stores.overlapping import StoredFile

_NULLS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Upgrade:
    """Turns the rows of a batch's files into those of today's schema."""

    sections: Sections
    today: pa.Schema
    wanted: Sequence[int]  # These are the columns' positions in `today`. One that the batch lacks is null.

    def apply(self, stream: Iterable[pa.RecordBatch], start: int = 0) -> Iterator[pa.RecordBatch]:
        """`stream` has those of the wanted columns that the batch has, from the position `start` on."""
        for stored, rows in _by_section(stream, self.sections, start):
            found, arrays, fields = iter(rows.columns), [], []
            for index in self.wanted:
                field, former = self.today.field(index), stored.field(index) if index < len(stored) else None
                arrays.append(
                    pa.nulls(len(rows), field.type) if former is None else upgraded(next(found), former, field)
                )
                fields.append(upgraded_field(former, field).with_type(arrays[-1].type))
            yield pa.RecordBatch.from_arrays(arrays, schema=pa.schema(fields))


@dataclass(frozen=True)
class BatchRead:
    """What to read of one batch. Columns have the names that its files have."""

    record: BatchRecord
    folders: BatchFolders
    fragments: Mapping[int, Sequence[str]]
    encrypted: Sequence[str]
    upgrade: Upgrade

    @property
    def schema(self) -> pa.Schema:
        return self.upgrade.sections[0][1]

    @property
    def has_columns(self) -> bool:
        return any(self.fragments.values()) or bool(self.encrypted)

    @property
    def copies(self) -> list[tuple[Copy, Sequence[str]]]:
        return self.folders.chosen_copies(self.record, self.fragments, self.encrypted) if self.has_columns else []

    @property
    def files(self) -> list[StoredFile]:
        """The parts to read, unless one of them fails."""
        pairs = ((copy.folder, part) for copy, _ in self.copies for part in copy.parts)
        return [(folder.store, Entry(folder.store_key(part.part), part.size)) for folder, part in pairs]


@dataclass(frozen=True)
class StoredRows:
    """Some columns of some batches, in source order and in today's types, without the rows that are `removed`."""

    columns: Sequence[str]
    read: Callable[[Budget], Iterator[pa.RecordBatch]]  # It reads them on this machine.
    batches: Callable[[], Sequence[BatchRead]]  # It tells other machines what to read.
    fallback: Fallback
    reading: Callable[[], AbstractContextManager[None]]  # Other machines read them inside this block.


def without_columns(rows: int) -> Iterator[pa.RecordBatch]:
    """Stand in for the rows of a batch that has none of the wanted columns."""
    return (
        pa.record_batch([pa.nulls(min(_NULLS_AT_ONCE, rows - done))], [""]) for done in range(0, rows, _NULLS_AT_ONCE)
    )


def _by_section(
    stream: Iterable[pa.RecordBatch], sections: Sections, start: int
) -> Iterator[tuple[pa.Schema, pa.RecordBatch]]:
    later, left = iter(sections), -start
    for rows in stream:
        while len(rows):
            while left <= 0:
                count, schema = next(later)
                left += count
            piece, rows = rows.slice(0, left), rows.slice(min(left, len(rows)))
            left -= len(piece)
            yield schema, piece
