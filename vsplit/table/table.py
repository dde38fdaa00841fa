"""A table's contents, and the folders of its batches."""

from collections.abc import Sequence

from vsplit.config import ConfigLike, load_config
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.dataset import Dataset
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents, FragmentRecord, Manifest, Waiting
from vsplit.format.schema import TableSchema
from vsplit.format.sections import stored_names
from vsplit.format.waiting import present


class Table:
    def __init__(self, dataset: Dataset, contents: Contents | None = None, manifest: Manifest | None = None) -> None:
        """It is the present table, waiting changes included. With `contents`, it is a part or a later state of it.

        `manifest` stands in for the dataset's, for a commit that is still being made.
        """
        self.dataset, self.name, self.config, self._contents = dataset, dataset.name, dataset.config, contents
        self._manifest = manifest
        self._present: tuple[Manifest, Contents] | None = None

    @classmethod
    def open(cls, config: ConfigLike) -> "Table":
        return cls(Dataset(load_config(config)))

    @property
    def manifest(self) -> Manifest:
        return self._manifest or self.dataset.manifest

    @property
    def exists(self) -> bool:
        return bool(self._contents or self.dataset.manifest.contents)

    @property
    def contents(self) -> Contents:
        if self._contents:
            return self._contents
        manifest = self.manifest
        if not manifest.contents:
            vault = self.dataset.vault.store.url
            raise UsageError(f"there is no table {self.name!r} in {vault}. `vsplit run` makes it.")
        if self._present is None or self._present[0] is not manifest:
            self._present = (
                manifest,
                present(manifest.contents, manifest.waiting) if manifest.waiting else manifest.contents,
            )
        return self._present[1]

    @property
    def waiting(self) -> Waiting | None:
        return self.manifest.waiting

    @property
    def published(self) -> "Table":
        """The table as the locations have it. It has no batch before the first publication."""
        return Table(self.dataset, self.manifest.contents)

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
        encrypted = [names[column] for column in (names if batch.is_waiting else contents.encrypted) if column in names]
        return self._folders(batch.name, fragments, encrypted, self.dataset.head.table_key, batch.sealed)

    def new_folders(
        self, fragments: Sequence[FragmentRecord], encrypted: Sequence[str], key: TableKey | None = None
    ) -> BatchFolders:
        """Name a new batch, and return its folders. `key` is for a rotation, and defaults to the current table key."""
        name, sealed = self.dataset.new_batch_name(), bool(self.config.hold_back)
        return self._folders(name, fragments, encrypted, key or self.dataset.head.table_key, sealed)

    def _folders(
        self, batch: str, fragments: Sequence[FragmentRecord], encrypted: Sequence[str], key: TableKey, sealed: bool
    ) -> BatchFolders:
        located = enumerate(zip(fragments, self.dataset.locate(fragments), strict=True))
        return BatchFolders(
            tuple(
                Folder(location.name, location.store, self.name, batch, fragment.columns, key.link_key(batch, index))
                for index, (fragment, location) in located
            ),
            Folder(None, self.dataset.vault.store, self.name, batch, tuple(encrypted), key.vault_key(batch), sealed),
        )
