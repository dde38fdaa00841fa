"""Reads one location's current parts, which needs no key. The rows come in link order, not in source order."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.dataset.locations import Location
from vsplit.engine.budget import Budget
from vsplit.engine.copies import check_digest, checked_bytes
from vsplit.engine.damage import damage_to, damaged
from vsplit.errors import IntegrityError, UnavailableError
from vsplit.format.layout import LINK, batch_of, table_folder
from vsplit.format.part import read_groups
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.sections import upgraded
from vsplit.table.table import Table
from vsplit.verbs.query.pages import pages_are_intact
from vsplit_connectors.errors import StoreError
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores import LocalStore

_BYTES_AT_ONCE = 1 << 18
_NULLS_AT_ONCE = 1 << 16


def local_folder(location: Location, dataset: str) -> str | None:
    """Return the dataset's folder if DuckDB can read it: it must be local, and must not look like a glob pattern."""
    folder = location.store.url_of(table_folder(dataset))
    return folder if isinstance(location.store, LocalStore) and is_literal(folder) else None


def is_literal(path: str) -> bool:
    return path.isprintable() and set(path).isdisjoint("*?[\\")


@dataclass(frozen=True)
class FragmentFiles:
    location: Location
    pointer: Pointer
    digests: Mapping[str, str] | None = None  # Each part's digest, by its key. Only the manifest has them.

    @classmethod
    def of(cls, table: Table, index: int, location: Location) -> "FragmentFiles":
        """Return a fragment's parts as the manifest lists them."""
        pointer = Pointer.of(table.dataset.name, table.dataset.manifest, index, table.key)
        digests = (part.sha256 for batch in table.contents.batches for part in batch.fragments[index])
        return cls(location, pointer, dict(zip(pointer.keys, digests, strict=True)))

    @cached_property
    def schema(self) -> pa.Schema:
        """Return the stored schema without the link column. The pointer must list at least one part."""
        if self.pointer.schema is not None:
            return self.pointer.schema
        key = self.pointer.keys[0]
        with self._part(key, check_schema=False) as (_, part):
            schema = part.schema_arrow
        if schema.names != [*self.pointer.columns, LINK]:
            raise damaged(self.location.store.url_of(key))
        return schema.remove(len(schema) - 1)

    @property
    def pseudonyms(self) -> tuple[str, ...]:
        return self.pointer.pseudonyms

    @property
    def columns(self) -> list[str]:
        """The table's own columns."""
        return list(self.pointer.columns[len(self.pseudonyms) :])

    @property
    def is_uniform(self) -> bool:
        """Whether the parts hold all rows, in one schema."""
        return not self.pointer.earlier and not self.pointer.rows_without_files

    def checked_paths(self, columns: Sequence[str], budget: Budget) -> list[str]:
        """Check the parts for damage, and return their paths for DuckDB to read. `columns` must not be nested."""

        def rows_of(key: str) -> int:
            with self._part(key) as (file, part):
                leaves = [part.schema.column(index) for index in range(len(part.schema))]
                wanted = [index for index, leaf in enumerate(leaves) if leaf.path == leaf.name and leaf.name in columns]
                if self.digests and columns:
                    file.seek(0)
                    check_digest(self.location.store.url_of(key), _sha256(file), self.digests[key])
                elif not pages_are_intact(file, part.metadata, wanted):
                    raise damaged(self.location.store.url_of(key))
                return int(part.metadata.num_rows)

        self._check_count(sum(in_parallel(rows_of, self.pointer.keys, budget.workers)))
        return [self.location.store.url_of(key) for key in self.pointer.keys]

    def batches(self, columns: Sequence[str], budget: Budget) -> Iterator[pa.RecordBatch]:
        def load(key: str) -> tuple[int, list[pa.RecordBatch]]:
            with self._part(key, whole=bool(columns)) as (_, part):
                return part.metadata.num_rows, list(self._groups(key, part, columns)) if columns else []

        rows = 0
        for count, batches in in_parallel(load, self.pointer.keys, budget.readers):
            rows += count
            yield from batches
        self._check_count(rows)
        for done in range(0, self.pointer.rows_without_files if columns else 0, _NULLS_AT_ONCE):
            yield self._filled({}, columns, min(_NULLS_AT_ONCE, self.pointer.rows_without_files - done))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report parts that vanish because another run replaced them as a lost race, and not as damage."""
        try:
            yield
        except IntegrityError:
            self.check_current()
            raise

    def check_current(self) -> None:
        if read_pointer(self.location.store, self.pointer.path) != self.pointer:
            raise UnavailableError(f"another run changed the table {self.pointer.table!r}. Try again.") from None

    def has_unlisted_parts(self) -> bool:
        """Tell whether the folder has parts that the pointer lacks, as it does from a run's upload to its clean-up."""
        try:
            keys = {entry.key for entry in self.location.store.entries(table_folder(self.pointer.path))}
        except StoreError:  # An analyst may be allowed to read files, but not to list them.
            return False
        return any(map(batch_of, keys.difference(self.pointer.keys)))

    def _stored_schema(self, key: str) -> pa.Schema:
        return self.pointer.earlier.get(batch_of(key) or "", self.schema)

    def _groups(self, key: str, part: pq.ParquetFile, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Read `columns` under today's names and in today's types."""
        pairs = zip(self._stored_schema(key), self.schema, strict=False)
        fields = [(own, today) for own, today in pairs if today.name in columns]
        for rows in read_groups(part, [own.name for own, _ in fields]):
            found = {today.name: upgraded(rows[own.name], own, today) for own, today in fields}
            yield self._filled(found, columns, len(rows))

    def _filled(self, found: Mapping[str, pa.Array], columns: Sequence[str], rows: int) -> pa.RecordBatch:
        arrays = [found[c] if c in found else pa.nulls(rows, self.schema.field(c).type) for c in columns]
        return pa.RecordBatch.from_arrays(arrays, list(columns))

    def _check_count(self, rows: int) -> None:
        if rows != self.pointer.rows:
            raise IntegrityError(f"{self.location.name!r} has lost or gained rows. `vsplit verify` shows where.")

    @contextmanager
    def _part(
        self, key: str, *, check_schema: bool = True, whole: bool = False
    ) -> Iterator[tuple[BinaryIO, pq.ParquetFile]]:
        """Open a part. With `whole`, fetch all of it and check its digest, if that is known."""
        store, digest = self.location.store, self.digests[key] if self.digests and whole else None
        with (
            damage_to(url := store.url_of(key)),
            pa.BufferReader(checked_bytes(store, key, digest)) if digest else store.open(key) as file,
        ):
            part = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False)
            fields = list(part.schema_arrow)[: -1 if self.pointer.has_links(key) else None]
            if check_schema and fields != list(self._stored_schema(key)):
                raise damaged(url)
            yield file, part


def _sha256(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    while block := file.read(_BYTES_AT_ONCE):
        digest.update(block)
    return digest.hexdigest()
