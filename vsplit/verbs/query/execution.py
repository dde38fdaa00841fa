"""Puts a route's rows under their tables' names, and runs the statement on them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TypeVar

import pyarrow as pa

from vsplit import progress
from vsplit.config import Config
from vsplit.config.load import require
from vsplit.config.separation import check_scratch
from vsplit.dataset.locations import configured_locations
from vsplit.engine.budget import Budget
from vsplit.errors import IntegrityError, about
from vsplit.table.table import Table
from vsplit.verbs.query import sandbox
from vsplit.verbs.query.binding import UNNAMED, empty_tables
from vsplit.verbs.query.column_types import duckdb_reads
from vsplit.verbs.query.failures import UNREAD_COLUMN, running
from vsplit.verbs.query.fragment import FragmentFiles, is_literal, local_folder
from vsplit.verbs.query.replay import Replay
from vsplit.verbs.query.route import Scan
from vsplit.verbs.query.router import Router
from vsplit.verbs.query.sandbox import identifier, sql_string
from vsplit.verbs.query.spilling import spill_folder
from vsplit.verbs.query.statement import parse
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.sources import Rows

_R = TypeVar("_R")

_LEAST_FOR_DUCKDB = 128_000_000  # With much less memory, DuckDB cannot start a sort.
_ROWS_AT_ONCE = 1 << 17


class Execution:
    """A statement that is checked and routed. No row is read before `run`."""

    def __init__(self, config: Config, sql: str, budget: Budget, spill: bool, to_file: bool, stack: ExitStack) -> None:
        require(config, "table", "locations")
        assert config.name
        self._config, self._budget, self._stack = config, budget, stack
        self._held = 0  # The rows of all tables occupy this many bytes.
        locations, tables = configured_locations(config), {name: name for name in config.tables} or {"": config.name}
        self._folders = [folder for location in locations.values() if (folder := local_folder(location, config.name))]
        self._spill_folder = stack.enter_context(spill_folder(config)) if spill else ""
        self._connection = stack.enter_context(sandbox.connect(self._folders, self._spill_folder))
        statement = parse(self._connection, sql, tables)
        self._router = Router(self._connection, statement, config, locations, to_file=to_file)
        self.route = self._router.route()

    def column_names(self) -> list[str]:
        """Return the answer's column names, or an empty list if they depend on the data."""
        statement = self.route.statement
        if statement.stand_in != statement.text:
            return []
        for scan in self.route.scans:
            self._create_view(scan, "range(0)", {})
        with running():
            return self._own_names(self._connection.sql(statement.text).columns)

    def run(self, consume: Callable[[Rows], _R]) -> _R:
        """Read the rows, and hand the answer to `consume` as a stream."""
        self.route = self._router.confirmed(self.route)
        sources = self._sources()
        with self.route.reading():
            for scan, source in zip(self.route.scans, sources, strict=True):
                self._create_view(scan, *source)
            memory = max(_LEAST_FOR_DUCKDB, self._budget.total - self._held)
            self._connection.execute(f"SET memory_limit = '{memory}B'; SET lock_configuration = true")
            return sandbox.interruptibly(self._connection, lambda: consume(self._answer()))

    def _answer(self) -> Rows:
        with running(self._spill_folder):
            answer = self._connection.sql(self.route.statement.text).to_arrow_reader(_ROWS_AT_ONCE)
        self._stack.callback(answer.close)

        names = self._own_names(answer.schema.names)

        def batches() -> Iterator[pa.RecordBatch]:
            with running(self._spill_folder):
                yield from (batch.rename_columns(names) for batch in answer)

        return Rows(pa.schema(map(pa.Field.with_name, answer.schema, names)), batches())

    def _own_names(self, names: list[str]) -> list[str]:
        """Let a star give columns their own names, however the statement spells them."""
        columns = [column for scan in self.route.scans for column in scan.columns]
        exact = {column.sql_name for column in columns if not column.respelled}
        own = {column.sql_name: column.name for column in columns if column.sql_name not in exact}
        return [own.get(name, name) if self.route.statement.has_star else name for name in names]

    def _sources(self) -> list[tuple[str, dict[str, str]]]:
        """Read or check each table's rows. If one location was to give them and cannot, take another route."""
        sources = []
        for scan in self.route.scans:
            try:
                with self.route.reading(), about(scan.key):
                    sources.append(self._source(scan))
            except (IntegrityError, StoreError, BadAddress) as fault:
                if not isinstance(scan.origin, FragmentFiles):
                    raise
                self.route = self._router.around(scan.origin.location.name, fault)
                return self._sources()
        self._router.report_faults()
        return sources

    def _source(self, scan: Scan) -> tuple[str, dict[str, str]]:
        """Return the SQL for the FROM clause, and each used column's name in it."""
        origin = scan.origin
        if isinstance(origin, FragmentFiles) and self._is_for_duckdb(origin, scan.used):
            paths = ", ".join(map(sql_string, origin.checked_paths(scan.used, self._budget)))
            names = {column: f"c{index}" for index, column in enumerate(origin.pointer.columns)}
            source = f"read_parquet([{paths}], hive_partitioning = false) AS files({', '.join(names.values())})"
            return source, {column: names[column] for column in scan.used}
        names = {column: f"c{index}" for index, column in enumerate(scan.used)}
        replay = self._gathered(scan, names)
        if not scan.used:
            return f"range({scan.rows})", {}
        self._held += replay.spool.held
        source = f"_vsplit_rows_{list(self.route.statement.tables).index(scan.key)}"
        self._connection.register(source, replay.scannable())
        return source, names

    def _is_for_duckdb(self, files: FragmentFiles, used: list[str]) -> bool:
        is_local = local_folder(files.location, str(self._config.name)) in self._folders
        is_simple = all(column in files.pseudonyms or duckdb_reads(files.schema.field(column).type) for column in used)
        return is_local and is_simple and files.is_uniform and is_literal(files.pointer.path)

    def _gathered(self, scan: Scan, names: dict[str, str]) -> Replay:
        kinds = {column.name: column.kind for column in scan.columns}
        schema = pa.schema((name, kinds[column]) for column, name in names.items())
        replay = Replay(schema, self._budget.rows - self._held)
        if scan.origin is None:
            return replay
        check_scratch(self._config)
        self._stack.callback(replay.spool.close)
        most, rows = self._limit(scan), 0
        batches = scan.batches(Budget(self._budget.total - self._budget.rows), most)
        with progress.step("Reading", scan.rows) as advance, closing(batches):
            for batch in batches:
                replay.add(batch)
                advance(len(batch))
                if most is not None and (rows := rows + len(batch)) >= most:
                    break
        return replay

    def _limit(self, scan: Scan) -> int | None:
        """Return how many rows to read, if fewer than all will do. Providers see where a read ends.

        So that must not depend on a value, as it would with a WHERE, nor on whether any change is waiting.
        """
        may_wait = self._config.hold_back or (isinstance(scan.origin, Table) and scan.origin.waiting)
        if len(self.route.scans) > 1 or (may_wait and self.route.needs_key):
            return None
        schemas = {scan.key: pa.schema((column.name, column.kind) for column in scan.columns)}
        with empty_tables(self._connection, self.route.statement, schemas) as empty:
            most = empty.limit()
        return most if most is not None and most < scan.rows else None

    def _create_view(self, scan: Scan, source: str, expressions: dict[str, str]) -> None:
        """Define a table as a view. Unread columns keep their position and type.

        One that the statement mentions raises an error if it is used after all. The others are null, because a
        lateral join evaluates every column of a view.
        """
        name, error = identifier(self.route.statement.tables[scan.key]), f"error({sql_string(UNREAD_COLUMN)})"
        expressions = {column.name: error for column in scan.columns if column.mentioned} | expressions
        items = ", ".join(
            f"CAST({expressions.get(column.name, 'NULL')} AS {column.sql_type}) AS {identifier(column.sql_name)}"
            for column in scan.columns
        )
        with running():  # A fragment may have only pseudonyms, and a view needs a column.
            self._connection.execute(f"CREATE VIEW {name} AS SELECT {items or f'NULL AS {UNNAMED}'} FROM {source}")


@contextmanager
def prepared(
    config: Config, sql: str, budget: Budget, *, spill: bool = False, to_file: bool = False
) -> Iterator[Execution]:
    with ExitStack() as stack:
        yield Execution(config, sql, budget, spill, to_file, stack)
