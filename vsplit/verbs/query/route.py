"""Decides where a statement's rows come from, and contacts as few stores as possible to do so."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace

from vsplit.config import Config
from vsplit.dataset import vouching
from vsplit.dataset.locations import Location
from vsplit.errors import KeyAccessError, UnavailableError, UsageError, VsplitError, translated
from vsplit.format.pointer import read_pointer
from vsplit.format.schema import TableSchema
from vsplit.table.reading import sources_of
from vsplit.table.table import Table
from vsplit.verbs.query.at_hand import has_key, table_at_hand
from vsplit.verbs.query.binding import EmptyTable, SqlColumn, empty_table
from vsplit.verbs.query.column_types import sql_schema
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.keyless import NotCovered, bind_to_fragment, claims_all_columns, likely_locations
from vsplit.verbs.query.sandbox import Connection
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.warnings import warn

_NO_ACCESS = (KeyAccessError, UnavailableError, UsageError, StoreError, BadAddress)
_NEEDS_KEY = "This statement needs the vault and the key:"
_LAYOUT = "DESCRIBE, COLUMNS, NATURAL JOIN and positions go by the list of all columns, which only the vault has."
_ELSEWHERE = "no location that was reached holds every column that it could mean."
_ALIASES = (
    " The config does not name all columns, so an alias in WHERE, GROUP BY or HAVING could be one of the others. "
    "Repeat the expression or use GROUP BY ALL, and spell columns in their own case."
)


@dataclass(frozen=True)
class Route:
    columns: list[SqlColumn] = field(default_factory=list)  # These are all the columns that the statement can see.
    used: list[str] = field(default_factory=list)
    rows: int = 0
    origin: FragmentFiles | Table | None = None  # It is None if no row has to be read.
    locations: dict[str, list[str]] = field(default_factory=dict)  # Each location maps to the columns read from it.
    encrypted: list[str] = field(default_factory=list)
    needs_key: bool = False
    reading: Callable[[], AbstractContextManager[None]] = nullcontext  # It tells damage from a lost race.


class Router:
    def __init__(
        self, connection: Connection, statement: Statement, config: Config, locations: dict[str, Location]
    ) -> None:
        self._connection, self._statement, self._config, self._locations = connection, statement, config, locations
        self._unreachable: dict[str, Exception] = {}  # They are remembered so that none is waited for twice.
        self._bad_sql: UsageError | None = None

    def route(self) -> Route:
        if not self._statement.reads_table:
            # Binding now reports errors in full. Once the statement runs, they are withheld.
            EmptyTable(self._connection, self._statement, []).scanned()
            return Route()
        if self._config.hold_back and (table := self._table_if_keyed()):
            return self._by_manifest(table, table.schema)
        route = self._cheapest()
        if self._config.hold_back and not route.needs_key:
            warn("published_only", "Without the key, this reads the published rows. Later changes may be waiting.")
        return route

    def _table_if_keyed(self) -> Table | None:
        """Only the vault has the waiting changes, so whoever has the key must reach it."""
        if not has_key(self._config):
            return None
        with suppress(KeyAccessError):
            return Table.open(self._config)
        return None

    def _cheapest(self) -> Route:
        """Try the locations that the policy suggests, then the manifest, and if that fails the other locations."""
        likely = [] if self._statement.needs_layout else likely_locations(self._config, self._statement)
        if route := self._one_of(likely):
            return route
        try:
            table = Table.open(self._config)
            schema = table.schema
        except _NO_ACCESS as error:
            failure = self._explained(error, likely)
        else:
            return self._by_manifest(table, schema)
        others = [] if self._statement.needs_layout else [name for name in self._locations if name not in likely]
        if route := self._one_of(others):
            return route
        raise self._bad_sql or failure

    def with_digests(self, route: Route) -> Route:
        """Add the manifest's digests to a route that was found without it, if the key and the vault are at hand."""
        files = route.origin
        if not isinstance(files, FragmentFiles) or route.needs_key or not (table := table_at_hand(self._config)):
            return route
        if table.waiting:
            return self._by_manifest(table, table.schema)
        for index in range(len(table.contents.fragments)):
            if (listed := FragmentFiles.of(table, index, files.location)).pointer == files.pointer:
                return replace(route, origin=listed)
        warn(
            "pointer",
            f"{files.location.name!r} lists other files than the vault's manifest does, and the answer follows the "
            "manifest. If no run is under way, `vsplit verify` shows what differs.",
        )
        return self._by_manifest(table, table.schema)

    def _one_of(self, names: Iterable[str]) -> Route | None:
        for name in names:
            try:
                return self._by_pointer(self._locations[name])
            except NotCovered:
                continue
            except UsageError as error:  # The manifest may still have a column that the config no longer names.
                self._bad_sql = self._bad_sql or error
            except (StoreError, BadAddress) as error:
                self._unreachable[name] = error
        return None

    def _by_pointer(self, location: Location) -> Route:
        pointer = read_pointer(location.store, self._statement.table)
        if not pointer or not pointer.files:
            raise NotCovered
        files = FragmentFiles(location, pointer)
        with files.reading():
            columns, used = bind_to_fragment(self._connection, self._statement, files.schema, self._config)
        rows = pointer.rows + pointer.rows_without_files
        return Route(columns, used, rows, files, {location.name: used}, reading=files.reading)

    def _by_manifest(self, table: Table, schema: TableSchema) -> Route:
        with empty_table(self._connection, self._statement, sql_schema(schema.source)) as empty:
            columns, used = empty.marked_columns(), empty.scanned(pruned=True)
        contents, holders = table.contents, table.dataset.locate(table.contents.fragments)
        origin: FragmentFiles | Table | None = None
        fragments, encrypted = sources_of(contents, used)
        covering = [index for index, fragment in enumerate(contents.fragments) if set(used) <= set(fragment.columns)]
        if not used:
            fragments = {}
        elif covering and contents.rows and not table.waiting:
            index = min(covering, key=lambda index: holders[index].name in self._unreachable)
            fragments = {index: used}
            origin = FragmentFiles.of(table, index, holders[index])
        else:
            origin = table
        locations = {holders[index].name: columns for index, columns in fragments.items()}
        for name in locations.keys() & self._unreachable.keys():
            raise self._unreachable[name]
        vouching.check_before_reading(table.dataset, locations)
        return Route(columns, used, contents.rows, origin, locations, encrypted, True, table.dataset.reading)

    def _explained(self, error: Exception, likely: list[str]) -> VsplitError:
        """Choose the error to report. Blame a likely location that is down, as it would probably have answered."""
        for name in likely:
            if name in self._unreachable:
                return translated(self._unreachable[name])
        failure, reason = translated(error), _LAYOUT
        if not self._statement.needs_layout:
            reason = _ELSEWHERE if claims_all_columns(self._config) else _ELSEWHERE + _ALIASES
        return type(failure)(f"{failure}\n{_NEEDS_KEY} {reason}")
