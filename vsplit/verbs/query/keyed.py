"""Routes a statement by the manifest, so that all its tables are those of one commit. No store is contacted."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa

from vsplit.config.references import Key
from vsplit.dataset.dataset import Dataset
from vsplit.errors import UsageError
from vsplit.format.pseudonyms import pseudonym_field
from vsplit.table.evolving import published_as
from vsplit.table.reading import cover, sources_of
from vsplit.table.table import Table
from vsplit.verbs.query.binding import UNNAMED, SqlColumn, empty_tables
from vsplit.verbs.query.column_types import sql_schema
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.pseudonyms import Keys, Salts, as_locations_have, named_keys
from vsplit.verbs.query.route import Route, Scan
from vsplit.verbs.query.sandbox import Connection
from vsplit.verbs.query.stars import without_pseudonyms
from vsplit.verbs.query.statement import Statement


def route_by_manifest(connection: Connection, statement: Statement, dataset: Dataset, avoid: Collection[str]) -> Route:
    """The locations to `avoid` are read only if no other will do."""
    tables = {key: Table(dataset, key) for key in statement.tables}
    keys = {key: named_keys(table, statement.names) for key, table in tables.items()}
    try:
        bound, needs = _bound(connection, statement, tables, keys)
    except UsageError:
        # Several tables may have a pseudonym of one name. At a location that has only one, the name is not ambiguous.
        found = []
        for fewer in as_locations_have(tables, keys):
            with suppress(UsageError):
                found.append(_bound(connection, statement, tables, fewer))
        if len(found) != 1:
            raise
        bound, needs = found[0]
    return Route(bound, list(map(_Chooser(dataset, needs, avoid).scan, needs)), True, dataset.reading)


def _bound(
    connection: Connection, statement: Statement, tables: Mapping[str, Table], keys: Mapping[str, Keys]
) -> tuple[Statement, list["_Need"]]:
    hidden = {key: [*own, UNNAMED] for key, own in keys.items() if own}
    schemas = {
        key: pa.schema([*sql_schema(table.schema.source), *map(pseudonym_field, hidden.get(key, ()))])
        for key, table in tables.items()
    }
    with empty_tables(connection, statement, schemas) as empty:
        empty = without_pseudonyms(empty, hidden)
        columns, used = empty.marked_columns(), empty.scanned(pruned=True)
    return empty.statement, [
        _Need(table, columns[key], used[key], {name: own for name, own in keys[key].items() if name in used[key]})
        for key, table in tables.items()
    ]


@dataclass(frozen=True)
class _Need:
    table: Table
    columns: list[SqlColumn]
    used: list[str]
    pseudonyms: Keys  # These are among `used`.

    @cached_property
    def held(self) -> Mapping[str, set[str]]:
        """The used columns and pseudonyms that each location has for the published rows."""
        table = published_as(self.table) if self.table.waiting else self.table
        held = {}
        for fragment in table.fragments:
            keys = {record.columns for record in fragment.pseudonyms}
            pseudonyms = (name for name, key in self.pseudonyms.items() if key in keys)
            held[fragment.location] = set(fragment.columns).intersection(self.used).union(pseudonyms)
        return held


@dataclass(frozen=True)
class _Chooser:
    dataset: Dataset
    needs: list[_Need]
    avoid: Collection[str]

    def scan(self, need: _Need) -> Scan:
        table, contents = need.table, need.table.contents
        columns = [replace(column, mentioned=False) if column.name == UNNAMED else column for column in need.columns]
        scan = Scan(table.key, columns, need.used, contents.rows)
        if not need.used:
            return scan
        if files := self._files(need):
            return replace(scan, origin=files, locations={files.location.name: need.used})
        keys = {name: Key(table.key, own) for name, own in need.pseudonyms.items()}
        scan = replace(scan, computed={n: self._salts.pseudonym(n, key, self._home) for n, key in keys.items()})
        (fragments, encrypted), holders = sources_of(contents, scan.stored), self.dataset.locate(contents.fragments)
        locations = {holders[index].name: own for index, own in fragments.items()}
        return replace(scan, origin=table, locations=locations, encrypted=encrypted)

    def _files(self, need: _Need) -> FragmentFiles | None:
        """Return a fragment that has all that the statement takes from a table, if there is one."""
        table = need.table
        if table.waiting or not table.contents.rows:
            return None
        holders = self.dataset.locate(table.contents.fragments)
        covering = [index for index, holder in enumerate(holders) if need.held[holder.name].issuperset(need.used)]
        covering = [index for index in covering if holders[index].name not in self.avoid]
        if need.pseudonyms:
            covering = [index for index in covering if holders[index].name == self._home]
        if not covering:
            return None
        index = min(covering, key=lambda i: holders[i].name not in self._fewest)
        files = FragmentFiles.of(table, index, holders[index])
        for name, columns in need.pseudonyms.items():
            is_whole = name in files.pseudonyms and not files.pointer.rows_without_files
            if not is_whole or not self._salts.is_stored(Key(table.key, columns), self._home):
                return None
        return files

    @cached_property
    def _held(self) -> dict[str, list[str]]:
        """What each location has of all that the statement uses."""
        held: dict[str, list[str]] = {}
        for need in self.needs:
            for location, names in need.held.items():
                held.setdefault(location, []).extend(need.table.all_qualified(names))
        return held

    @cached_property
    def _fewest(self) -> list[str]:
        names = [name for name in self._held if name not in self.avoid]
        used = [name for need in self.needs for name in need.table.all_qualified(need.used)]
        return [names[index] for index in cover([self._held[name] for name in names], used)]

    @cached_property
    def _home(self) -> str:
        """The location whose pseudonyms the statement gets. One that could answer alone has the most of everything."""

        def merit(location: str) -> tuple[int, int, bool]:
            pseudonyms = sum(len(need.held.get(location, set()).intersection(need.pseudonyms)) for need in self.needs)
            return pseudonyms, len(self._held[location]), location not in self.avoid

        return max(self._held, key=merit)

    @cached_property
    def _salts(self) -> Salts:
        return Salts(self.dataset)
