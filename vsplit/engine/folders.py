"""Where the files of one batch lie, and the keys that go with them. It holds no key to anything else."""

from dataclasses import dataclass, field

from vsplit.crypto.table_key import file_key
from vsplit.format.layout import part_key
from vsplit_connectors.stores import Store


@dataclass(frozen=True)
class Folder:
    """A batch's folder at one location, or in the vault."""

    location: str | None  # None for the vault
    store: Store
    table: str
    batch: str
    columns: tuple[str, ...]
    key: bytes = field(repr=False)  # for a location the links' key, and for the vault that of its files

    def key_of(self, part: int) -> str:
        return part_key(self.table, self.batch, part)

    def url_of(self, part: int) -> str:
        return self.store.url_of(self.key_of(part))

    def file_key(self, part: int) -> bytes | None:
        return file_key(self.key, part) if self.location is None else None


@dataclass(frozen=True)
class BatchFolders:
    fragments: tuple[Folder, ...]
    vault: Folder

    @property
    def name(self) -> str:
        return self.vault.batch
