"""Where the parts of one batch are stored, with cipher keys that open this batch and no other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.crypto.pseudonyms import PSEUDONYM_BYTES
from vsplit.crypto.table_key import file_key
from vsplit.format.layout import part_key
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.padding import unseal_part
from vsplit.format.part import open_part
from vsplit.format.pseudonyms import pseudonym_field, pseudonyms_of
from vsplit_connectors.stores import Store, open_store


@dataclass(frozen=True)
class Pseudonym:
    name: str
    columns: tuple[str, ...]
    cipher_key: bytes = field(repr=False)

    def of(self, rows: pa.RecordBatch) -> pa.Array:
        return pseudonyms_of(self.cipher_key, rows.select(self.columns).columns)


@dataclass(frozen=True)
class Folder:
    """A batch's parts at one location, or in the vault. The spare is a second set of parts there."""

    location: str | None  # It is None for the vault.
    store: Store
    table: str  # It is the path to the table's folder.
    batch: str
    columns: tuple[str, ...]
    cipher_key: bytes = field(repr=False)  # It encrypts a location's links, or derives the keys of the vault's parts.
    sealed: bool = False  # Its parts are padded and encrypted as a whole, and not by Parquet.
    pseudonyms: tuple[Pseudonym, ...] = ()
    is_spare: bool = False
    is_implicit: bool = False  # It is a fragment whose parts leave the links out.

    @property
    def names(self) -> list[str]:
        """The columns of its parts, without the link."""
        return [*(pseudonym.name for pseudonym in self.pseudonyms), *self.columns]

    def schema_of(self, table: pa.Schema) -> pa.Schema:
        return pa.schema([*(pseudonym_field(each.name) for each in self.pseudonyms), *map(table.field, self.columns)])

    def share_of(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """Return what this folder gets of the table's rows."""
        arrays = [*(pseudonym.of(rows) for pseudonym in self.pseudonyms), *rows.select(self.columns).columns]
        return pa.RecordBatch.from_arrays(arrays, self.names)

    def row_width(self, sizes: Mapping[str, int], rows: int) -> float:
        """`sizes` has the bytes that each column takes in that many rows."""
        return sum(sizes[column] for column in self.columns) / max(1, rows) + PSEUDONYM_BYTES * len(self.pseudonyms)

    @property
    def is_vault(self) -> bool:
        return self.location is None

    @property
    def has_links(self) -> bool:
        return not self.is_vault and not self.is_implicit

    def store_key(self, part: int) -> str:
        return part_key(self.table, self.batch, part, spare=self.is_spare)

    def url_of(self, part: int) -> str:
        return self.store.url_of(self.store_key(part))

    def part_cipher_key(self, part: int) -> bytes | None:
        return file_key(self.cipher_key, part) if self.is_vault else None

    def opened(self, part: int, data: bytes | pa.Buffer) -> pq.ParquetFile:
        """Open a part, given its stored bytes."""
        key = self.part_cipher_key(part)
        if key and self.sealed:
            return open_part(pa.BufferReader(unseal_part(key, bytes(data))))
        return open_part(pa.BufferReader(data), key)

    def __getstate__(self) -> dict[str, Any]:
        """A store's connections and locks cannot be pickled, so a Spark executor opens the store again."""
        return vars(self) | {"store": (self.store.url, self.store.options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, store=open_store(*state["store"]))


@dataclass(frozen=True)
class Copy:
    """Some columns of a stored batch, as one folder has them."""

    folder: Folder
    parts: Sequence[PartRecord]


@dataclass(frozen=True)
class BatchFolders:
    fragments: tuple[Folder, ...]
    vault: Folder
    spare: Folder
    former: Mapping[int, Store] = field(default_factory=dict)  # These fragments have another `url` since the commit.

    @property
    def name(self) -> str:
        return self.vault.batch

    @property
    def in_use(self) -> tuple[Folder, ...]:
        """The folders that get parts. The vault gets none unless a column is encrypted, or there is a spare."""
        return (*self.fragments, *(folder for folder in (self.vault, self.spare) if folder.columns))

    def copies(self, batch: BatchRecord) -> list[Copy]:
        """Return each folder that has parts of the batch, starting with the spare."""
        every = map(Copy, (self.spare, *self.fragments, self.vault), (batch.spare, *batch.fragments, batch.vault))
        return [copy for copy in every if copy.parts]

    def chosen_copies(
        self, batch: BatchRecord, fragments: Mapping[int, Sequence[str]], encrypted: Sequence[str]
    ) -> list[tuple[Copy, Sequence[str]]]:
        """Return the copies that a read starts with, each with the columns to take from it."""
        chosen = [(Copy(self.fragments[i], batch.fragments[i]), columns) for i, columns in fragments.items()]
        return [*chosen, (Copy(self.vault, batch.vault), encrypted)] if encrypted else chosen

    def former_copies(self, batch: BatchRecord) -> list[Copy]:
        """Return the fragments at the addresses that they were written to, where their files may still be."""
        return [Copy(replace(self.fragments[i], store=s), batch.fragments[i]) for i, s in self.former.items()]
