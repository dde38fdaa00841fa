"""Reads one location's current parts, which needs no key. The rows come in link order, not in source order."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.dataset.locations import Location
from vsplit.engine.budget import Budget
from vsplit.engine.copies import check_digest, checked_bytes, warn_if_large
from vsplit.engine.damage import damage_to, damaged
from vsplit.errors import IntegrityError, UnavailableError
from vsplit.format.layout import LINK, batch_of, table_folder
from vsplit.format.manifest import PartRecord
from vsplit.format.part import read_groups
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.sections import upgraded
from vsplit.table.table import Table
from vsplit.verbs.query.pages import pages_are_intact
from vsplit_connectors.errors import AccessDenied, StoreError
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.stores import Entry, LocalStore
from vsplit_connectors.stores.overlapping import Fetched, is_remote, read_ahead

_BYTES_AT_ONCE = 1 << 18
_NULLS_AT_ONCE = 1 << 16
_FEW_ROWS = 1 << 15  # For more rows than about a page's, fetching by page would take too many requests.
_PAGE_BUFFER = 1 << 16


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
    records: Mapping[str, PartRecord] | None = None  # They have each part's digest, and only the manifest has them.

    @classmethod
    def of(cls, table: Table, index: int, location: Location) -> "FragmentFiles":
        """Return a fragment's parts as the manifest lists them."""
        pointer = Pointer.of(table.dataset.name, table.dataset.manifest, index, table.key)
        records = (part for batch in table.contents.batches for part in batch.fragments[index])
        return cls(location, pointer, dict(zip(pointer.keys, records, strict=True)))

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
                if self.records and columns:
                    file.seek(0)
                    check_digest(self.location.store.url_of(key), _sha256(file), self.records[key].sha256)
                elif not pages_are_intact(file, part.metadata, wanted):
                    raise damaged(self.location.store.url_of(key))
                return int(part.metadata.num_rows)

        self._check_count(sum(in_parallel(rows_of, self.pointer.keys, budget.workers)))
        return [self.location.store.url_of(key) for key in self.pointer.keys]

    def batches(self, columns: Sequence[str], budget: Budget, most: int | None = None) -> Iterator[pa.RecordBatch]:
        """With `most`, stop once there are that many rows. What is read then depends only on counts of rows."""
        keys, sizes, rows = self.pointer.keys, self._sizes_to_fetch(bool(columns)), 0
        usual = max(1, self.pointer.rows // max(1, len(keys)))
        while keys and (most is None or rows < most):
            left = None if most is None else most - rows
            parts = len(keys) if left is None else -(-left // usual)
            for count, batches in self._loaded(keys[:parts], sizes, columns, budget, left):
                rows += count
                yield from batches
            keys = keys[parts:]
        if not keys:
            self._check_count(rows)
        for done in range(0, self.pointer.rows_without_files if columns and not keys else 0, _NULLS_AT_ONCE):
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

    def _sizes_to_fetch(self, has_columns: bool) -> dict[str, int]:
        """Return the sizes of the remote parts that are fetched whole: those to be checked, and the small ones."""
        store = self.location.store
        if not is_remote(store):
            return {}
        sizes = {key: record.size for key, record in (self.records or {}).items()}
        if sizes and has_columns:
            return sizes
        if not sizes and len(self.pointer.files) > 1:
            with suppress(AccessDenied):  # An analyst may be allowed to read files, but not to list them.
                sizes = {entry.key: entry.size for entry in store.entries(table_folder(self.pointer.path))}
        return {key: size for key, size in sizes.items() if size <= _BYTES_AT_ONCE}

    def _loaded(
        self, keys: Sequence[str], sizes: Mapping[str, int], columns: Sequence[str], budget: Budget, most: int | None
    ) -> Iterator[tuple[int, list[pa.RecordBatch]]]:
        """Yield each part's number of rows, and at least the first `most` of them."""
        store, few = self.location.store, most if most is not None and most <= _FEW_ROWS else None

        def load(task: tuple[str, Fetched]) -> tuple[int, list[pa.RecordBatch]]:
            (key, fetched), data = task, None
            with damage_to(store.url_of(key)):
                if self.records and columns:
                    data = checked_bytes(store, key, self.records[key].sha256, fetched)
                elif key in sizes:
                    data = fetched.read(store, key)
            with self._part(key, data, by_page=bool(few)) as (_, part):
                batches = list(self._groups(key, part, columns, few)) if columns else []
                warn_if_large(len(data or b""), batches, budget)
                return part.metadata.num_rows, batches

        groups = ([(store, Entry(key, sizes[key]))] if key in sizes else [] for key in keys)
        with closing(read_ahead(groups, budget.part)) as coming:
            yield from in_parallel(load, zip(keys, coming, strict=True), budget.readers)

    def _stored_schema(self, key: str) -> pa.Schema:
        return self.pointer.earlier.get(batch_of(key) or "", self.schema)

    def _groups(
        self, key: str, part: pq.ParquetFile, columns: Sequence[str], most: int | None
    ) -> Iterator[pa.RecordBatch]:
        """Read `columns` under today's names and in today's types."""
        pairs = zip(self._stored_schema(key), self.schema, strict=False)
        fields = [(own, today) for own, today in pairs if today.name in columns]
        for rows in read_groups(part, [own.name for own, _ in fields], most):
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
        self, key: str, data: bytes | None = None, *, check_schema: bool = True, by_page: bool = False
    ) -> Iterator[tuple[BinaryIO, pq.ParquetFile]]:
        """Open a part. Without its `data`, columns are fetched as they are read: for each row group, or `by_page`."""
        store, buffer = self.location.store, _PAGE_BUFFER if by_page else 0
        with (
            damage_to(url := store.url_of(key)),
            store.open(key) if data is None else pa.BufferReader(data) as file,
        ):
            part = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False, buffer_size=buffer)
            fields = list(part.schema_arrow)[: -1 if self.pointer.has_links(key) else None]
            if check_schema and fields != list(self._stored_schema(key)):
                raise damaged(url)
            yield file, part


def _sha256(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    while block := file.read(_BYTES_AT_ONCE):
        digest.update(block)
    return digest.hexdigest()
