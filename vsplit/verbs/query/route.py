"""Where a statement's rows come from, found by contacting as few stores as can be."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from vsplit.config import Config
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import Location
from vsplit.errors import KeyAccessError, UnavailableError, UsageError, VsplitError, translated
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.schema import TableSchema
from vsplit.table.reading import sources_of
from vsplit.table.table import Table
from vsplit.verbs.query.binding import Column, check_binds, empty_table
from vsplit.verbs.query.column_types import sql_schema
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.keyless import NotCovered, bind_to_fragment, claims_all_columns, likely_locations
from vsplit.verbs.query.sandbox import Connection
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.errors import BadAddress, StoreError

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
    columns: list[Column] = field(default_factory=list)  # all that the statement can see
    used: list[str] = field(default_factory=list)
    rows: int = 0
    origin: FragmentFiles | Table | None = None  # None if no row need be read
    locations: dict[str, list[str]] = field(default_factory=dict)  # and the columns to take from each
    encrypted: list[str] = field(default_factory=list)
    needs_key: bool = False
    reading: Callable[[], AbstractContextManager[None]] = nullcontext  # tells damage from another run's commit


class Router:
    def __init__(
        self, connection: Connection, statement: Statement, config: Config, locations: dict[str, Location]
    ) -> None:
        self._connection, self._statement, self._config, self._locations = connection, statement, config, locations
        self._unreachable: dict[str, Exception] = {}  # so that none is waited for twice
        self._bad_sql: UsageError | None = None

    def route(self) -> Route:
        """Try the location that the policy points to, then the manifest, and without that the other locations."""
        if not self._statement.reads_table:
            check_binds(self._connection, self._statement)
            return Route()
        likely = [] if self._statement.needs_layout else likely_locations(self._config, self._statement)
        if route := self._one_of(likely):
            return route
        try:
            table = Table(Dataset(self._config))
            schema = table.schema
        except _NO_ACCESS as error:
            failure = self._explained(error, likely)
        else:
            return self._by_manifest(table, schema)
        if not self._statement.needs_layout and (route := self._one_of(n for n in self._locations if n not in likely)):
            return route
        raise self._bad_sql or failure

    def _one_of(self, names: Iterable[str]) -> Route | None:
        for name in names:
            try:
                return self._by_pointer(self._locations[name])
            except NotCovered:
                continue
            except UsageError as error:  # the manifest may yet know of a column that the config has since lost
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
        return Route(columns, used, pointer.rows, files, {location.name: used}, reading=files.reading)

    def _by_manifest(self, table: Table, schema: TableSchema) -> Route:
        with empty_table(self._connection, self._statement, sql_schema(schema.source)) as empty:
            used = empty.used()
        contents, located = table.contents, table.dataset.locate(table.contents.fragments)
        origin: FragmentFiles | Table | None = None
        fragments, encrypted = sources_of(contents, used)
        holders = [index for index, fragment in enumerate(contents.fragments) if set(used) <= set(fragment.columns)]
        if not used:
            fragments = {}
        elif holders and contents.rows:
            index = min(holders, key=lambda index: located[index].name in self._unreachable)
            fragments, origin = (
                {index: used},
                FragmentFiles(located[index], Pointer.of(table.name, table.dataset.manifest, index)),
            )
        else:
            origin = table
        locations = {located[index].name: columns for index, columns in fragments.items()}
        for name in locations.keys() & self._unreachable.keys():
            raise self._unreachable[name]
        return Route(empty.columns, used, contents.rows, origin, locations, encrypted, True, table.dataset.reading)

    def _explained(self, error: Exception, likely: list[str]) -> VsplitError:
        """A location that is down is the better explanation, as it would probably have answered."""
        for name in likely:
            if name in self._unreachable:
                return translated(self._unreachable[name])
        failure, reason = translated(error), _LAYOUT
        if not self._statement.needs_layout:
            reason = _ELSEWHERE if claims_all_columns(self._config) else _ELSEWHERE + _ALIASES
        return type(failure)(f"{failure}\n{_NEEDS_KEY} {reason}")
