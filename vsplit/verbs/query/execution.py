"""Puts a route's rows under the table's name, and runs the statement on them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import pyarrow as pa

from vsplit import progress
from vsplit.config import Config
from vsplit.config.load import require
from vsplit.config.separation import check_scratch
from vsplit.dataset.locations import configured_locations
from vsplit.engine.budget import Budget
from vsplit.table.reading import read_table
from vsplit.verbs.query import sandbox
from vsplit.verbs.query.column_types import duckdb_reads
from vsplit.verbs.query.failures import UNREAD_COLUMN, running
from vsplit.verbs.query.fragment import FragmentFiles, local_folder
from vsplit.verbs.query.replay import Replay
from vsplit.verbs.query.route import Router
from vsplit.verbs.query.sandbox import identifier, sql_string
from vsplit.verbs.query.statement import parse
from vsplit_connectors.sources import Rows

_R = TypeVar("_R")

_LEAST_FOR_DUCKDB = 128_000_000  # With much less memory, DuckDB cannot start a sort.
_ROWS_AT_ONCE = 1 << 17


class Execution:
    """A statement that is checked and routed. No row is read before `run`."""

    def __init__(self, config: Config, sql: str, budget: Budget, stack: ExitStack) -> None:
        require(config, "table", "locations")
        assert config.table
        self._config, self._budget, self._stack = config, budget, stack
        locations = configured_locations(config)
        self._folders = [folder for location in locations.values() if (folder := local_folder(location, config.table))]
        self._connection = stack.enter_context(sandbox.connect(self._folders))
        self._statement = parse(self._connection, sql, config.table)
        self._router = Router(self._connection, self._statement, config, locations)
        self.route = self._router.route()

    def column_names(self) -> list[str]:
        """Return the answer's column names, or an empty list if they depend on the data."""
        if self._statement.stand_in != self._statement.text:
            return []
        self._create_view("range(0)", {})
        with running():
            return self._own_names(self._connection.sql(self._statement.text).columns)

    def run(self, consume: Callable[[Rows], _R]) -> _R:
        """Read the rows, and hand the answer to `consume` as a stream."""
        self.route = self._router.with_digests(self.route)
        with self.route.reading():
            source, expressions, held = self._source()
            self._create_view(source, expressions)
            memory = max(_LEAST_FOR_DUCKDB, self._budget.total - held)
            self._connection.execute(f"SET memory_limit = '{memory}B'; SET lock_configuration = true")
            return sandbox.interruptibly(self._connection, lambda: consume(self._answer()))

    def _answer(self) -> Rows:
        with running():
            answer = self._connection.sql(self._statement.text).to_arrow_reader(_ROWS_AT_ONCE)
        self._stack.callback(answer.close)

        names = self._own_names(answer.schema.names)

        def batches() -> Iterator[pa.RecordBatch]:
            with running():
                yield from (batch.rename_columns(names) for batch in answer)

        return Rows(pa.schema(map(pa.Field.with_name, answer.schema, names)), batches())

    def _own_names(self, names: list[str]) -> list[str]:
        """Let a star give columns their own names, however the statement spells them."""
        own = {column.sql_name: column.name for column in self.route.columns if column.respelled}
        return [own.get(name, name) if self._statement.has_star else name for name in names]

    def _source(self) -> tuple[str, dict[str, str], int]:
        """Return the SQL for the FROM clause, each used column's name in it, and the bytes that its rows occupy."""
        route, origin = self.route, self.route.origin
        if isinstance(origin, FragmentFiles) and self._is_for_duckdb(origin):
            paths = ", ".join(map(sql_string, origin.checked_paths(route.used, self._budget)))
            names = {column: f"c{index}" for index, column in enumerate(origin.pointer.columns)}
            source = f"read_parquet([{paths}], hive_partitioning = false) AS files({', '.join(names.values())})"
            return source, {column: names[column] for column in route.used}, 0
        names = {column: f"c{index}" for index, column in enumerate(route.used)}
        replay = self._gathered(names)
        if not route.used:
            return f"range({route.rows})", {}, 0
        self._connection.register("_vsplit_rows", replay.scannable())
        return "_vsplit_rows", names, replay.spool.held

    def _is_for_duckdb(self, files: FragmentFiles) -> bool:
        is_local = local_folder(files.location, self._statement.table) in self._folders
        is_simple = all(duckdb_reads(files.schema.field(column).type) for column in self.route.used)
        return is_local and is_simple and files.is_uniform

    def _gathered(self, names: dict[str, str]) -> Replay:
        route, origin = self.route, self.route.origin
        kinds = {column.name: column.kind for column in route.columns}
        replay = Replay(pa.schema((name, kinds[column]) for column, name in names.items()), self._budget.rows)
        if origin is None:
            return replay
        check_scratch(self._config)
        self._stack.callback(replay.spool.close)
        budget = Budget(self._budget.total - self._budget.rows)
        if isinstance(origin, FragmentFiles):
            batches = origin.batches(route.used, budget)
        else:
            batches = read_table(origin, route.used, budget)
        with progress.step("Reading", route.rows) as advance:
            for batch in batches:
                replay.add(batch)
                advance(len(batch))
        return replay

    def _create_view(self, source: str, expressions: dict[str, str]) -> None:
        """Define the table as a view. Unread columns keep their position and type.

        One that the statement mentions raises an error if it is used after all. The others are null, because a
        lateral join evaluates every column of a view.
        """
        name, error = identifier(self._statement.table), f"error({sql_string(UNREAD_COLUMN)})"
        expressions = {column.name: error for column in self.route.columns if column.mentioned} | expressions
        items = ", ".join(
            f"CAST({expressions.get(column.name, 'NULL')} AS {column.sql_type}) AS {identifier(column.sql_name)}"
            for column in self.route.columns
        )
        if items:
            with running():
                self._connection.execute(f"CREATE VIEW {name} AS SELECT {items} FROM {source}")


@contextmanager
def prepared(config: Config, sql: str, budget: Budget) -> Iterator[Execution]:
    with ExitStack() as stack:
        yield Execution(config, sql, budget, stack)
