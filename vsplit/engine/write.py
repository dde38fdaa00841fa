"""Cuts sorted rows into parts, and uploads them."""

import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import LINK_BYTES, to_links
from vsplit.engine.arrays import bounded, concat, decoded_size
from vsplit.engine.budget import Budget
from vsplit.engine.damage import damage_to
from vsplit.engine.folders import Folder
from vsplit.engine.sorter import Sorted, numbers_of
from vsplit.errors import IntegrityError
from vsplit.format.manifest import PartRecord
from vsplit.format.padding import seal_part
from vsplit.format.part import LINK_FIELD, encode_part, link_array, open_part

_FOOTER_BYTES = 1 << 16  # Arrow reads this much to find a footer, so a smaller part is fetched in one request.
_GROUP_ROWS = 1 << 19
_GROUPS_PER_PART = 4  # This minimum lets a worker gather only some of its part's rows at a time.
_CHUNK_BYTES = 1 << 16  # Each column of a row group has a fixed cost, so many columns get fewer groups.
# Long cells get small parts and row groups whatever the budget, so that a reader with little memory can hold them.
_LONG_IN_PART, _LONG_IN_GROUP = 32 << 20, 8 << 20


@dataclass(frozen=True)
class PendingPart:
    """The rows of a part that is not yet written. Writing it gives a file, and a `PartRecord` for the manifest."""

    folder: Folder
    schema: pa.Schema  # It has the folder's columns, in their stored types.
    number: int
    stretches: Sequence[Sorted]
    group_rows: int

    def encode(self) -> tuple[PartRecord, pa.Buffer]:
        schema = self.schema.append(LINK_FIELD) if self.folder.has_links else self.schema
        groups = (self._group(stretches, schema) for stretches in _cut(self.stretches, self.group_rows))
        key, sealed = self.folder.part_cipher_key(self.number), self.folder.sealed
        data = encode_part(
            schema, chain.from_iterable(map(_row_groups, groups)), None if sealed else key, sealed=sealed
        )
        if key and sealed:
            decoded = sum(decoded_size(array) for stretch in self.stretches for array in stretch.gather().columns)
            data = pa.py_buffer(seal_part(key, data.to_pybytes(), decoded))
        rows, digest = sum(map(len, self.stretches)), hashlib.sha256(data).hexdigest()
        return PartRecord(part=self.number, rows=rows, size=len(data), sha256=digest), data

    def upload(self) -> PartRecord:
        record, data = self.encode()
        self.folder.store.write(self.folder.store_key(self.number), memoryview(data))
        check_written(self.folder, record)
        return record

    def _group(self, stretches: Sequence[Sorted], schema: pa.Schema) -> pa.RecordBatch:
        if not stretches:
            return pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in schema.types], schema=schema)
        rows = concat([stretch.gather() for stretch in stretches])
        if self.folder.is_vault:
            return rows
        if self.folder.is_implicit:
            return rows.remove_column(rows.num_columns - 1)
        links = link_array(to_links(self.folder.cipher_key, numbers_of(rows)))
        return pa.RecordBatch.from_arrays([*rows.columns[:-1], links], schema.names)


def parts_of(
    folder: Folder, schema: pa.Schema, stretches: Iterable[Sorted], row_width: float, budget: Budget, first: int = 0
) -> Iterator[PendingPart]:
    """Cut sorted rows into parts. There is at least one, so that even an empty table shows its columns.

    `row_width` must come from the folder's own columns, or the parts' row counts would leak the size of other columns.
    """
    most = max(1, int(budget.part / (row_width + LINK_BYTES)))
    own = folder.schema_of(schema)
    groups = min(_GROUPS_PER_PART, 1 + budget.part // (_CHUNK_BYTES * max(1, len(own))))
    group_rows = min(_GROUP_ROWS, -(-most // groups))
    long = min(budget.part, _LONG_IN_PART)
    for number, part in enumerate(_cut(stretches, max(1, most // group_rows) * group_rows, long), first):
        yield PendingPart(folder, own, number, part, group_rows)


def check_written(folder: Folder, record: PartRecord) -> None:
    """Read the footer back from the store: the file must be whole, and hold the planned columns and no other."""
    expected = [*folder.names, LINK_FIELD.name] if folder.has_links else folder.names
    url, found = folder.url_of(record.part), None
    store, key = folder.store, folder.store_key(record.part)
    is_small = record.size <= _FOOTER_BYTES and not folder.sealed
    with (
        io.BytesIO(store.read(key)) if is_small else store.open(key) as stored,
        suppress(IntegrityError),
        damage_to(url),
    ):
        if folder.sealed:  # It has no footer to read, and shows no column.
            found = (expected, record.rows, stored.seek(0, 2))
        else:
            file = open_part(stored, folder.part_cipher_key(record.part))
            found = (file.schema_arrow.names, file.metadata.num_rows, stored.seek(0, 2))
    if found != (expected, record.rows, record.size):
        raise IntegrityError(f"{url} does not read back as it was written. Check that store.")


def _row_groups(rows: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    for stretches in _cut([Sorted(rows)], len(rows), _LONG_IN_GROUP):
        yield from bounded(stretches[0].rows if stretches else rows)


def _cut(stretches: Iterable[Sorted], rows: int, size: int = 0) -> Iterator[list[Sorted]]:
    """Regroup into lists of `rows` rows. The last may be shorter, and is empty only if there is no other.

    Given a `size`, a list also ends with the row that brings its long cells to that many bytes.
    """
    current: list[Sorted] = []
    room, space = rows, size
    for stretch in stretches:
        start, long = 0, stretch.long_bytes() if size else None
        while start < len(stretch):
            if not room:
                yield current
                current, room, space = [], rows, size
            if long is not None:
                totals = np.cumsum(long[start : start + room])
                room = int(np.searchsorted(totals, space)) + 1 if totals[-1] >= space else room
                space -= int(totals[-1])
            current.append(stretch.slice(start, room))
            start, room = start + len(current[-1]), room - len(current[-1])
    yield current
