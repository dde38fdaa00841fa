"""Matches the names in a config, in files and on record to the tables' columns, with no source at hand."""

from collections.abc import Iterable, Mapping, Sequence

from vsplit.config import Config
from vsplit.config.names import all_qualified, own_names, split_name
from vsplit.config.policy import dropped_names, named_columns
from vsplit.config.pseudonyms import todays_pseudonym
from vsplit.config.renaming import Renames
from vsplit.config.tables import table_configs
from vsplit_connectors.names import match_name


class TableNames:
    def __init__(self, config: Config, columns: Sequence[str] | None, stored: Sequence[str]) -> None:
        """`columns` lists the table's columns if the manifest is open. `stored` lists those found in current parts."""
        self.config, self.named, self.dropped = config, named_columns(config), dropped_names(config)
        self.secret = [*config.encrypt, *(rule[0] for rule in config.forbidden if len(set(rule)) == 1)]
        self._renames = Renames(config.renamed)
        self._columns = list(columns) if columns is not None else self._guess_columns(list(stored))
        others = set(self.named).difference(self._columns)
        for name in (todays_pseudonym(config, name) for name in self.named if name in others):
            self._columns += [] if self._renames.match(name, self._columns) else [name]
        self.exact = set(self._columns)

    def matches(self, name: str) -> list[str]:
        """A name that matches several columns stands for all of them."""
        if name in self.exact:
            return [name]
        return self._renames.match(todays_pseudonym(self.config, name), self._columns)

    def _guess_columns(self, stored: list[str]) -> list[str]:
        """Guess the table's columns. A secret `ID` means a stored `id`, unless the policy puts `id` in the clear."""
        cleared = {*self.config.anywhere, *(name for rule in self.config.together for name in rule)}
        hidden = [*self.secret, *self.dropped]
        distinct = [name for name in hidden if name not in stored and cleared.issuperset(match_name(name, stored))]
        return [*(todays_pseudonym(self.config, name) for name in stored), *distinct]


class Naming:
    """Its columns are written `table.column`."""

    def __init__(self, config: Config, columns: Mapping[str, Sequence[str]], stored: Sequence[str]) -> None:
        """`columns` has those of each table in the manifest, if that is open."""
        configs = table_configs(config).items()
        self.tables = {key: TableNames(own, columns.get(key), own_names(key, stored)) for key, own in configs}
        self.exact = {name for key, own in self.tables.items() for name in all_qualified(key, own.exact)}
        self.named, self.secret, self.dropped = (
            self.resolve(name for key, own in self.tables.items() for name in all_qualified(key, getattr(own, kind)))
            for kind in ("named", "secret", "dropped")
        )

    def resolve(self, names: Iterable[str]) -> tuple[str, ...]:
        """A column that lies outside the config's tables counts for each of them that has one of its name."""
        return tuple(dict.fromkeys(column for name in names for column in self._matches(name) or [name]))

    def table_of(self, name: str) -> TableNames | None:
        return self.tables.get("") or self.tables.get(split_name(name)[0])

    def _matches(self, name: str) -> list[str]:
        table, plain = ("", name) if "" in self.tables else split_name(name)
        keys = match_name(table, self.tables) or self.tables
        return [column for key in keys for column in all_qualified(key, self.tables[key].matches(plain))]
