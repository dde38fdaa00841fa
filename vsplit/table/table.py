"""A table's contents, and the folders of its batches."""

from collections.abc import Sequence

from vsplit.config import ConfigLike, load_config
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.dataset import Dataset
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents, FragmentRecord
from vsplit.format.schema import TableSchema
from vsplit.format.sections import stored_names


class Table:
    def __init__(self, dataset: Dataset, contents: Contents | None = None) -> None:
        """With `contents`, it is the table as it will be once those are committed."""
        self.dataset, self.name, self.config, self._contents = dataset, dataset.name, dataset.config, contents

    @classmethod
    def open(cls, config: ConfigLike) -> "Table":
        return cls(Dataset(load_config(config)))

    @property
    def exists(self) -> bool:
        return bool(self._contents or self.dataset.manifest.contents)

    @property
    def contents(self) -> Contents:
        if not (contents := self._contents or self.dataset.manifest.contents):
            vault = self.dataset.vault.store.url
            raise UsageError(f"there is no table {self.name!r} in {vault}. `vsplit run` makes it.")
        return contents

    @property
    def schema(self) -> TableSchema:
        return TableSchema.of(self.contents)

    @property
    def fragments(self) -> tuple[FragmentRecord, ...]:
        """The current fragments, under the names and addresses that their locations have in today's config."""
        pairs = zip(self.contents.fragments, self.dataset.locate(self.contents.fragments), strict=True)
        return tuple(fragment.but(location=location.name, address=location.address) for fragment, location in pairs)

    def folders(self, batch: BatchRecord) -> BatchFolders:
        """Return the folders of a stored batch, with the columns that its files have."""
        contents, names = self.contents, stored_names(self.contents, batch)
        fragments = [f.but(columns=tuple(names[c] for c in f.columns if c in names)) for f in contents.fragments]
        encrypted = [names[column] for column in contents.encrypted if column in names]
        return self._folders(batch.name, fragments, encrypted, self.dataset.head.table_key)

    def new_folders(
        self, fragments: Sequence[FragmentRecord], encrypted: Sequence[str], key: TableKey | None = None
    ) -> BatchFolders:
        """Name a new batch, and return its folders. `key` is for a rotation, and defaults to the current table key."""
        return self._folders(self.dataset.new_batch_name(), fragments, encrypted, key or self.dataset.head.table_key)

    def _folders(
        self, batch: str, fragments: Sequence[FragmentRecord], encrypted: Sequence[str], key: TableKey
    ) -> BatchFolders:
        located = enumerate(zip(fragments, self.dataset.locate(fragments), strict=True))
        return BatchFolders(
            tuple(
                Folder(location.name, location.store, self.name, batch, fragment.columns, key.link_key(batch, index))
                for index, (fragment, location) in located
            ),
            Folder(None, self.dataset.vault.store, self.name, batch, tuple(encrypted), key.vault_key(batch)),
        )
