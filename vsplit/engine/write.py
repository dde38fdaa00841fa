"""Cuts sorted rows into parts, and uploads them."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa

from vsplit.crypto.links import LINK_BYTES, to_links
from vsplit.engine.arrays import bounded, concat
from vsplit.engine.budget import Budget
from vsplit.engine.damage import damage_to
from vsplit.engine.folders import Folder
from vsplit.engine.sorter import Sorted, numbers_of
from vsplit.errors import IntegrityError
from vsplit.format.manifest import PartRecord
from vsplit.format.part import LINK_FIELD, encode_part, link_array, open_part

_GROUP_ROWS = 1 << 19
_GROUPS_PER_PART = 4  # at least, so that a worker gathers only a fraction of its part at a time


@dataclass(frozen=True)
class Part:
    """A file that is yet to be made."""

    folder: Folder
    schema: pa.Schema  # of the folder's columns, in their stored types
    number: int
    stretches: Sequence[Sorted]
    group_rows: int

    def encode(self) -> tuple[PartRecord, pa.Buffer]:
        schema = self.schema if self.folder.location is None else self.schema.append(LINK_FIELD)
        groups = (self._group(stretches, schema) for stretches in _cut(self.stretches, self.group_rows))
        data = encode_part(schema, chain.from_iterable(map(bounded, groups)), self.folder.file_key(self.number))
        rows, digest = sum(map(len, self.stretches)), hashlib.sha256(data).hexdigest()
        return PartRecord(part=self.number, rows=rows, size=len(data), sha256=digest), data

    def upload(self) -> PartRecord:
        file, data = self.encode()
        self.folder.store.write(self.folder.key_of(self.number), memoryview(data))
        check_written(self.folder, file)
        return file

    def _group(self, stretches: Sequence[Sorted], schema: pa.Schema) -> pa.RecordBatch:
        if not stretches:
            return pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in schema.types], schema=schema)
        rows = concat([stretch.gather() for stretch in stretches])
        if self.folder.location is None:
            return rows
        links = link_array(to_links(self.folder.key, numbers_of(rows)))
        return pa.RecordBatch.from_arrays([*rows.columns[:-1], links], schema.names)


def parts_of(
    folder: Folder, schema: pa.Schema, stretches: Iterable[Sorted], row_bytes: float, budget: Budget, first: int = 0
) -> Iterator[Part]:
    """At least one part, so that even an empty table shows its columns.

    `row_bytes` must come from the folder's own columns: the cuts can be seen, and must tell nothing of the others.
    """
    most = max(1, int(budget.part / (row_bytes + LINK_BYTES)))
    group_rows = min(_GROUP_ROWS, -(-most // _GROUPS_PER_PART))
    own = pa.schema(map(schema.field, folder.columns))
    for number, part in enumerate(_cut(stretches, max(1, most // group_rows) * group_rows), first):
        yield Part(folder, own, number, part, group_rows)


def check_written(folder: Folder, file: PartRecord) -> None:
    """Read the footer back from the store: the file must be whole, and hold the planned columns and no other."""
    expected = [*folder.columns] if folder.location is None else [*folder.columns, LINK_FIELD.name]
    url, found = folder.url_of(file.part), None
    with folder.store.open(folder.key_of(file.part)) as stored, suppress(IntegrityError), damage_to(url):
        part = open_part(stored, folder.file_key(file.part))
        found = (part.schema_arrow.names, part.metadata.num_rows, stored.seek(0, 2))
    if found != (expected, file.rows, file.size):
        raise IntegrityError(f"{url} does not read back as it was written. Check that store.")


def _cut(stretches: Iterable[Sorted], rows: int) -> Iterator[list[Sorted]]:
    """Regroup into lists of `rows` rows. The last may be shorter, and is empty only if there is no other."""
    current: list[Sorted] = []
    room = rows
    for stretch in stretches:
        start = 0
        while start < len(stretch):
            if not room:
                yield current
                current, room = [], rows
            current.append(stretch.slice(start, room))
            start, room = start + len(current[-1]), room - len(current[-1])
    yield current
