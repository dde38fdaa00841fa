"""Finds the pseudonyms that a statement names, and the salts with which the key's holder computes them.

All pseudonyms of one statement are those of one location, since a join between two locations' would match nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from vsplit.config.pseudonyms import pseudonym_names
from vsplit.config.references import Key, linked, references_of
from vsplit.config.renaming import Renames
from vsplit.dataset.dataset import Dataset
from vsplit.engine.folders import Pseudonym
from vsplit.format.manifest import PseudonymRecord
from vsplit.table.evolving import published_as
from vsplit.table.table import Table, stored_tables
from vsplit_connectors.names import loose_form, match_name

Keys = dict[str, tuple[str, ...]]  # It maps a pseudonym's name to the columns of its key.


def named_keys(table: Table, names: Iterable[str]) -> Keys:
    """Return those of the table's pseudonyms that are among `names`. A column of the same name comes first."""
    columns, wanted = table.schema.names, set(map(loose_form, names))
    stored = {record.name: record.columns for _, record in _records(table) if set(record.columns).issubset(columns)}
    # While a rename waits, the locations still have the former name.
    today = pseudonym_names(table.config, table.contents.source_columns) if stored else {}
    keys = {name: key for key, name in today.items() if key in stored.values() and not match_name(name, stored)}
    return {
        name: key
        for name, key in (stored | keys).items()
        if loose_form(name) in wanted and not match_name(name, columns)
    }


def as_locations_have(tables: Mapping[str, Table], keys: Mapping[str, Keys]) -> list[dict[str, Keys]]:
    """Return each smaller share of `keys` that a location has, if it still has a pseudonym for every name."""

    def names(share: Mapping[str, Keys]) -> set[str]:
        return {loose_form(name) for own in share.values() for name in own}

    stored = {(at, key, record.columns) for key, table in tables.items() for at, record in _records(table)}
    shares = []
    for at in sorted({at for at, _, _ in stored}):
        share = {key: {name: c for name, c in own.items() if (at, key, c) in stored} for key, own in keys.items()}
        if names(share) == names(keys) and share != keys and share not in shares:
            shares.append(share)
    return shares


@dataclass(frozen=True)
class _Stored:
    key: Key
    location: str
    salt: str


class Salts:
    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        # Published tables come first, since the salts of the others may still change.
        tables = sorted(stored_tables(dataset).values(), key=lambda table: not table.is_published)
        self._stored = [
            _Stored(self._plain(Key(table.key, record.columns)), location, record.salt)
            for table in tables
            for location, record in _records(table)
        ]
        salted = defaultdict[str, set[Key]](set)
        for each in self._stored:
            salted[each.salt].add(each.key)
        references = references_of(dataset.config)
        self._joinable = [*salted.values(), *({self._plain(r.child), self._plain(r.parent)} for r in references)]

    def salt(self, key: Key, location: str) -> str:
        """Return the location's salt for a key. If it has none, return one that no location has."""
        equal = linked(self._plain(key), self._joinable)
        salts = (each.salt for each in self._stored if each.location == location and each.key in equal)
        return next(salts, f"query {min(map(str, equal))}")

    def is_stored(self, key: Key, location: str) -> bool:
        return _Stored(self._plain(key), location, self.salt(key, location)) in self._stored

    def pseudonym(self, name: str, key: Key, location: str) -> Pseudonym:
        return Pseudonym(name, key.columns, self._dataset.head.table_key.pseudonym_key(self.salt(key, location)))

    def _plain(self, key: Key) -> Key:
        """Spell a key in one way, whether it comes from the config or from the manifest."""
        config = self._dataset.configs.get(key.table)
        today = Renames(config.renamed if config else {}).today
        return Key(key.table, tuple(loose_form(today(column)) for column in key.columns))


def _records(table: Table) -> Iterator[tuple[str, PseudonymRecord]]:
    """A waiting replace has no fragments, so the published ones are asked."""
    if any(fragment.pseudonyms for fragment in table.published.contents.fragments):
        for fragment in published_as(table).fragments:
            yield from ((fragment.location, record) for record in fragment.pseudonyms)
