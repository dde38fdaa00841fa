"""A table's contents, and the folders of its batches."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

from vsplit.config import ConfigLike, load_config
from vsplit.config.names import all_qualified, qualified
from vsplit.config.tables import unlisted_config
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import Location
from vsplit.engine.folders import BatchFolders, Folder, Pseudonym
from vsplit.errors import UsageError
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, Contents, FragmentRecord, StoredTable, Waiting
from vsplit.format.schema import TableSchema
from vsplit.format.sections import stored_names
from vsplit.format.waiting import present
from vsplit_connectors.warnings import warn


class Table:
    """The present table, waiting changes included, as the dataset's manifest had it when this object was made.

    Its columns have plain names, and its `config` is a one-table config, also if it is one of several tables.
    """

    def __init__(self, dataset: Dataset, key: str = "") -> None:
        """`key` is its name in a dataset's `tables`, and "" for a one-table config."""
        self.dataset, self.key, self.name = dataset, key, key or dataset.name
        self.config = dataset.configs.get(key) or unlisted_config(dataset.config, key)
        self.path = layout.table_path(dataset.name, key)
        self.stored = dataset.manifest.tables.get(key)
        self._part: Contents | None = None
        self._new_key: TableKey | None = None

    @classmethod
    def open(cls, config: ConfigLike, key: str = "") -> "Table":
        return cls(Dataset(load_config(config)), key)

    def but(self, contents: Contents | None) -> "Table":
        """Return a part of this table, or the same rows under other names or types."""
        other = self.after(self.stored)
        other._part = contents
        return other

    def after(self, stored: StoredTable | None) -> "Table":
        """Return this table as a commit leaves it, or will."""
        other = copy(self)
        other.stored, other._part = stored, None
        vars(other).pop("contents", None)
        return other

    def now(self) -> "Table":
        """Return this table as the dataset's manifest has it now."""
        return Table(self.dataset, self.key)

    def qualified(self, column: str) -> str:
        """Return the dataset's name for a column."""
        return qualified(self.key, column)

    def all_qualified(self, columns: Iterable[str]) -> list[str]:
        return list(all_qualified(self.key, columns))

    @property
    def exists(self) -> bool:
        return bool(self._part or self.stored)

    @property
    def is_published(self) -> bool:
        return bool(self.stored and self.stored.is_published)

    @cached_property
    def contents(self) -> Contents:
        if self._part:
            return self._part
        if not self.stored:
            vault = self.dataset.vault.store.url
            raise UsageError(f"there is no table {self.name!r} in {vault}. `vsplit run` makes it.")
        return present(self.stored.contents, self.waiting) if self.waiting else self.stored.contents

    @property
    def waiting(self) -> Waiting | None:
        return self.stored.waiting if self.stored else None

    @property
    def published(self) -> "Table":
        """The table as the locations have it. It has no batch before the first publication."""
        return self.but(self.stored.contents if self.stored else None)

    @property
    def secret(self) -> tuple[str, ...]:
        """The columns that are published encrypted, or that wait to be, under the names that they had then."""
        return (*self.published.contents.encrypted, *(self.waiting.secret if self.waiting else ()))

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
        fragments = [f.but(columns=tuple(c for c in f.columns if c in names)) for f in contents.fragments]
        fragments = [fragment.renamed(lambda column: names.get(column, column)) for fragment in fragments]
        encrypted = [names[column] for column in (names if batch.is_waiting else contents.encrypted) if column in names]
        folders = self._folders(batch.name, fragments, encrypted, self.dataset.head.table_key, batch.links)
        former = {
            index: self.dataset.location_at(fragment.location, fragment.address).store
            for index, fragment in enumerate(fragments)
            if batch.fragments[index] and self.dataset.has_left(fragment.address)
        }
        moved = {index: store for index, store in former.items() if store is not folders.fragments[index].store}
        return replace(folders, vault=replace(folders.vault, sealed=batch.sealed), former=moved)

    def under(self, key: TableKey | None) -> "Table":
        """Return this table for a rotation, in which its new batches get `key`."""
        other = copy(self)
        other._new_key = key
        return other

    def new_folders(self, fragments: Sequence[FragmentRecord], encrypted: Sequence[str]) -> BatchFolders:
        """Name a new batch, and return its folders."""
        key = self._new_key or self.dataset.head.table_key
        folders = self._folders(self.dataset.new_batch_name(), fragments, encrypted, key, self.config.links)
        return replace(
            folders,
            vault=replace(folders.vault, sealed=bool(self.config.hold_back)),
            spare=folders.spare if self.dataset.config.spare else replace(folders.spare, columns=()),
        )

    def _folders(
        self, batch: str, fragments: Sequence[FragmentRecord], encrypted: Sequence[str], key: TableKey, links: str
    ) -> BatchFolders:
        def folder(index: int, fragment: FragmentRecord, at: Location) -> Folder:
            pseudonyms = tuple(Pseudonym(p.name, p.columns, key.pseudonym_key(p.salt)) for p in fragment.pseudonyms)
            own = Folder(at.name, at.store, self.path, batch, fragment.columns, key.link_key(batch, index))
            return replace(own, pseudonyms=pseudonyms, is_implicit=links == "implicit")

        vault = Folder(None, self.dataset.vault.store, self.path, batch, tuple(encrypted), key.vault_key(batch))
        every = tuple(dict.fromkeys([*(column for fragment in fragments for column in fragment.columns), *encrypted]))
        return BatchFolders(
            tuple(map(folder, range(len(fragments)), fragments, self.dataset.locate(fragments))),
            vault,
            replace(vault, columns=every, cipher_key=key.spare_key(batch), sealed=True, is_spare=True),
        )


def listed_tables(dataset: Dataset) -> dict[str, Table]:
    """Return the config's tables by their keys, whether they are stored or not."""
    unlisted = {key: table for key, table in dataset.manifest.tables.items() if key not in dataset.configs}
    for key in (key for key, table in unlisted.items() if any(batch.rows for batch in table.batches)):
        warn(
            "unlisted_table",
            f"The table {key!r} is stored, and the config no longer lists it. It stays as it is, and `erase` does not "
            "reach it. List it again. To destroy its rows, replace them with none, using --allow-empty.",
        )
    return {key: Table(dataset, key) for key in dataset.configs}


def stored_tables(dataset: Dataset) -> dict[str, Table]:
    """Return every stored table, listed or not, by its key. Raise `UsageError` if there is none."""
    if not dataset.manifest.tables:
        _ = Table(dataset).contents
    return {key: Table(dataset, key) for key in dataset.paths if key in dataset.manifest.tables}
