"""Decides where a statement's rows come from, and contacts as few stores as possible to do so."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from vsplit.config import Config
from vsplit.config.names import qualified
from vsplit.config.tables import table_configs
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import Location
from vsplit.engine.fallback import Fallback
from vsplit.errors import IntegrityError, KeyAccessError, UnavailableError, UsageError, VsplitError, translated
from vsplit.format.layout import table_path
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.table.plans import DatasetPlan
from vsplit.table.table import Table, stored_tables
from vsplit.verbs.query.at_hand import dataset_at_hand, has_key
from vsplit.verbs.query.binding import EmptyTables
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.keyed import route_by_manifest
from vsplit.verbs.query.keyless import NotCovered, claims_all_columns, fresh_plan, is_spread, likely_locations, route_at
from vsplit.verbs.query.route import Route
from vsplit.verbs.query.sandbox import Connection
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.warnings import warn

_NO_ACCESS = (KeyAccessError, UnavailableError, UsageError, StoreError, BadAddress)
_MOST_LISTED = 100
_NEEDS_KEY = "This statement needs the vault and the key:"
_LAYOUT = "DESCRIBE, COLUMNS, NATURAL JOIN and positions go by the list of all columns, which only the vault has."
_ELSEWHERE = "no location that was reached holds every column that it could mean."
_ALIASES = (
    " The config does not name all columns, so an alias in WHERE, GROUP BY or HAVING could be one of the others. "
    "Repeat the expression or use GROUP BY ALL, and spell columns in their own case."
)


class Router:
    def __init__(
        self,
        connection: Connection,
        statement: Statement,
        config: Config,
        locations: dict[str, Location],
        *,
        to_file: bool,
    ) -> None:
        self._to_file = to_file
        self._connection, self._statement, self._config, self._locations = connection, statement, config, locations
        self._unreachable: dict[str, Exception] = {}  # They are remembered so that none is waited for twice.
        self._pointers: dict[str, dict[str, Pointer]] = {}  # Each location that was reached has these, by table.
        self._needed: list[str] = []  # These would have been read, had they been in order.
        self._fallback = Fallback()
        self._bad_sql: UsageError | None = None

    def route(self) -> Route:
        if not self._statement.tables:
            # Binding now reports errors in full. Once the statement runs, they are withheld.
            EmptyTables(self._connection, self._statement, {}).scanned()
            return Route(self._statement)
        if self._config.hold_back and (dataset := self._dataset_if_keyed()):
            return self._by_manifest(dataset)
        route = self._cheapest()
        if self._config.hold_back and not route.needs_key:
            warn("published_only", "Without the key, this reads the published rows. Later changes may be waiting.")
        return route

    def around(self, location: str, fault: Exception) -> Route:
        """Find another route after a location's files could not be read, or raise `fault`."""
        self._unreachable[location] = fault
        self._needed.append(location)
        return self.confirmed(self.route())

    def report_faults(self) -> None:
        """Call this once the rows have been read."""
        for name in (name for name in self._needed if name in self._unreachable):
            self._fallback.report(name, self._unreachable[name])

    def confirmed(self, route: Route) -> Route:
        """Check a route that was found without the manifest, and add the digests if the key and vault are at hand."""
        files = {scan.key: scan.origin for scan in route.scans if isinstance(scan.origin, FragmentFiles)}
        if route.needs_key or not files:
            return route
        location = next(iter(files.values())).location
        if not (dataset := dataset_at_hand(self._config)):
            _check_one_commit(list(files.values()))
            return route
        tables = {key: Table(dataset, key) for key in files}
        if any(table.waiting for table in tables.values()):
            return self._by_manifest(dataset)
        listed = {key: _as_listed(own, tables[key]) for key, own in files.items()}
        if not all(listed.values()):
            warn(
                "pointer",
                f"{location.name!r} lists other files than the vault's manifest does, and the answer follows the "
                "manifest. If no run is under way, `vsplit verify` shows what differs.",
            )
            return self._by_manifest(dataset)
        if len(files) > 1:  # Only the manifest shows whether a name is ambiguous, and whether pseudonyms can be joined.
            others = set(self._locations) - {location.name}
            if any(s.computed for s in route_by_manifest(self._connection, self._statement, dataset, others).scans):
                return self._by_manifest(dataset)
        return replace(route, scans=[replace(scan, origin=listed[scan.key]) for scan in route.scans])

    @cached_property
    def _plan(self) -> DatasetPlan | None:
        return fresh_plan(self._config)

    def _dataset_if_keyed(self) -> Dataset | None:
        """Only the vault has the waiting changes, so whoever has the key must reach it."""
        if not has_key(self._config):
            return None
        with suppress(KeyAccessError):
            return Dataset(self._config, self._fallback)
        return None

    def _cheapest(self) -> Route:
        """Try the locations that the policy suggests, then the manifest, and if that fails the other locations."""
        likely = [] if self._statement.needs_layout else likely_locations(self._config, self._plan, self._statement)
        self._needed += likely
        if route := self._one_of(likely):
            return route
        try:
            stored_tables(dataset := Dataset(self._config, self._fallback))
        except _NO_ACCESS as error:
            failure = error
        else:
            return self._by_manifest(dataset)
        others = [] if self._statement.needs_layout else [name for name in self._locations if name not in likely]
        if route := self._one_of(others) or self._partial_view():
            return route
        refusal = self._bad_sql or self._explained(failure)
        raise type(refusal)("\n".join([str(refusal), *self._readable()]))

    def _partial_view(self) -> Route | None:
        """Let `*` and DESCRIBE mean the columns at an analyst's only location.

        An owner who has lost the key or the vault must get an error instead. That is why a config that has a key
        qualifies only if the key is absent, and so is a location that the table needs. Even then it writes no file,
        which would pass for an export. In a join or a subquery, a name could change its meaning, so those do not
        qualify.
        """
        config, statement = self._config, self._statement
        if not (statement.is_flat and (statement.has_star or statement.needs_layout)):
            return None
        if config.key and (has_key(config) or self._to_file or not is_spread(config, self._plan, statement)):
            return None
        for name in self._locations.keys() - self._pointers.keys() - self._unreachable.keys():
            with suppress(StoreError, BadAddress):
                self._pointers_at(name)
        reached = [name for name, pointers in self._pointers.items() if pointers]
        if len(reached) != 1 or not (route := self._one_of(reached, partial_view=True)):
            return None
        warn("partial_view", f"Without the key, this sees only the columns that {reached[0]!r} holds.")
        return route

    def _readable(self) -> Iterator[str]:
        for location, pointers in self._pointers.items():
            if names := [qualified(key, name) for key, pointer in pointers.items() for name in pointer.columns]:
                more = f", and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
                yield f"Readable at {location!r} without the key: {', '.join(names[:_MOST_LISTED])}{more}."

    def _one_of(self, names: Iterable[str], *, partial_view: bool = False) -> Route | None:
        for name in (name for name in names if name not in self._unreachable):
            try:
                if len(pointers := self._pointers_at(name)) == len(self._statement.tables):
                    files = {key: FragmentFiles(self._locations[name], pointer) for key, pointer in pointers.items()}
                    return route_at(self._connection, self._statement, files, self._config, partial_view=partial_view)
            except NotCovered:
                continue
            except UsageError as error:  # The manifest may still have a column that the config no longer names.
                self._bad_sql = self._bad_sql or error
            except (StoreError, BadAddress) as error:
                self._unreachable[name] = error
            except IntegrityError as error:
                self._unreachable[name] = error
                self._needed.append(name)
        return None

    def _pointers_at(self, name: str) -> dict[str, Pointer]:
        store, dataset = self._locations[name].store, str(self._config.name)
        found = {key: read_pointer(store, table_path(dataset, key)) for key in self._statement.tables}
        self._pointers[name] = {key: pointer for key, pointer in found.items() if pointer and pointer.files}
        return self._pointers[name]

    def _by_manifest(self, dataset: Dataset) -> Route:
        route = route_by_manifest(self._connection, self._statement, dataset, self._unreachable)
        for location in dataset.locations_in_use:
            if isinstance(fault := self._unreachable.get(location.name), StoreError | BadAddress):
                dataset.fallback.down[location.store] = fault
        vouching.check_before_reading(dataset, {fragment.location for fragment in route.fragments})
        return route

    def _explained(self, error: Exception) -> VsplitError:
        """Choose the error to report. Blame a likely location that is down, as it would probably have answered."""
        for name in self._needed:
            if name in self._unreachable:
                return translated(self._unreachable[name])
        failure = translated(error)
        return type(failure)(f"{failure}\n{self._unpublished()}{_NEEDS_KEY} {self._why_the_key()}")

    def _unpublished(self) -> str:
        """Name the tables of which no location has anything."""
        for name in self._locations if self._config.hold_back and not self._pointers else ():
            with suppress(StoreError, BadAddress):  # A statement that needs the layout has asked none of them.
                if len(self._pointers_at(name)) == len(self._statement.tables):
                    break
        found = {key for pointers in self._pointers.values() for key in pointers}
        names = [repr(name) for key, name in self._statement.tables.items() if key not in found]
        if not names or not self._pointers:
            return ""
        waiting = ". Rows wait in the vault until the first publication" if self._config.hold_back else ""
        return (
            f"Nothing is published yet of {' and '.join(names)} at {', '.join(self._pointers)}. `vsplit run` loads it"
            f"{waiting}. If that has happened, the files are at another location or `url`.\n"
        )

    def _why_the_key(self) -> str:
        if self._statement.needs_layout:
            return _LAYOUT
        configs = table_configs(self._config)
        reason = _ELSEWHERE + _ALIASES * (not all(claims_all_columns(configs[key]) for key in self._statement.tables))
        for location, pointers in self._pointers.items():
            names = [qualified(key, name) for key, pointer in pointers.items() for name in pointer.pseudonyms]
            reason += f" In place of keys, {location!r} has {', '.join(names)}." if names else ""
        return reason


def _as_listed(files: FragmentFiles, table: Table) -> FragmentFiles | None:
    """Return the same parts with their digests, if the manifest lists them."""
    fragments = (FragmentFiles.of(table, index, files.location) for index in range(len(table.contents.fragments)))
    return next((listed for listed in fragments if listed.pointer == files.pointer), None)


def _check_one_commit(files: list[FragmentFiles]) -> None:
    """A run renews a location's pointers one by one, and without the key nothing tells which commit each is from."""
    if len(files) == 1:
        return
    is_changing = any(own.has_unlisted_parts() for own in files)
    for own in files:  # This comes second, to catch a run that ends in between.
        own.check_current()
    if is_changing:
        warn(
            "pointer",
            f"{files[0].location.name!r} has files that it does not list, so a run is under way or has died. The "
            "tables may be from different commits, and a join may then miss rows. Repeat the statement once a run "
            "has ended.",
        )
