"""Where the parts of one batch are stored, with cipher keys that open this batch and no other."""

from dataclasses import dataclass, field
from typing import Any

from vsplit.crypto.table_key import file_key
from vsplit.format.layout import part_key
from vsplit_connectors.stores import Store, open_store


@dataclass(frozen=True)
class Folder:
    """A batch's folder at one location, or in the vault."""

    location: str | None  # It is None for the vault.
    store: Store
    table: str
    batch: str
    columns: tuple[str, ...]
    cipher_key: bytes = field(repr=False)  # It encrypts a location's links, or derives the keys of the vault's parts.
    sealed: bool = False  # Its parts are padded and encrypted as a whole, and not by Parquet.

    @property
    def is_vault(self) -> bool:
        return self.location is None

    def store_key(self, part: int) -> str:
        return part_key(self.table, self.batch, part)

    def url_of(self, part: int) -> str:
        return self.store.url_of(self.store_key(part))

    def part_cipher_key(self, part: int) -> bytes | None:
        return file_key(self.cipher_key, part) if self.is_vault else None

    def __getstate__(self) -> dict[str, Any]:
        """A store's connections and locks cannot be pickled, so a Spark executor opens the store again."""
        return vars(self) | {"store": (self.store.url, self.store.options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, store=open_store(*state["store"]))


@dataclass(frozen=True)
class BatchFolders:
    fragments: tuple[Folder, ...]
    vault: Folder

    @property
    def name(self) -> str:
        return self.vault.batch

    @property
    def in_use(self) -> tuple[Folder, ...]:
        """The folders that get parts. The vault gets none unless a column is encrypted."""
        return (*self.fragments, self.vault) if self.vault.columns else self.fragments
