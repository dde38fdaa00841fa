"""Which columns a statement uses. DuckDB itself says so, by binding it to a table that has no rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.verbs.query.failures import refusal, running
from vsplit.verbs.query.sandbox import Connection, folded, identifier
from vsplit.verbs.query.statement import Statement
from vsplit.verbs.query.trees import nodes, plan_tree


@dataclass(frozen=True)
class Column:
    name: str
    kind: pa.DataType
    sql_name: str  # DuckDB renames a column whose name is empty, or is another's but for case
    sql_type: str


@dataclass(frozen=True)
class EmptyTable:
    connection: Connection
    statement: Statement
    columns: list[Column]

    def mentioned(self) -> list[str]:
        """The columns that a name or a star resolves to."""
        return self._scanned(optimized=False)

    def used(self) -> list[str]:
        """Those of them whose values matter: not what a star brings into a subquery that nothing takes out."""
        # Other optimizers would see that the table is empty, and leave nothing of the plan.
        others = self.connection.execute("FROM duckdb_optimizers() WHERE name != 'unused_columns'").fetchall()
        self.connection.execute(f"SET disabled_optimizers = '{','.join(name for (name,) in others)}'")
        try:
            return self._scanned(optimized=self.statement.stand_in == self.statement.text)
        finally:
            self.connection.execute("RESET disabled_optimizers")

    def _scanned(self, *, optimized: bool) -> list[str]:
        statement = self.statement
        plan = plan_tree(self.connection, statement.stand_in, optimized=optimized)
        # A stand-in also fails if it names a column that the PIVOT will make. Too many columns are only slow.
        if plan is None or (plan["error"] and statement.stand_in != statement.text):
            return [column.name for column in self.columns]
        if plan["error"]:
            raise refusal(plan, statement.text)
        scans = (node for node in nodes(plan) if node.get("type") == "LOGICAL_GET" and _is_table_scan(node))
        indexes = {column["index"] for scan in scans for column in scan["column_indexes"]}
        return [column.name for index, column in enumerate(self.columns) if index in indexes]


@contextmanager
def empty_table(connection: Connection, statement: Statement, schema: pa.Schema) -> Iterator[EmptyTable]:
    name = identifier(statement.table)
    with running():
        connection.register("_vsplit_empty", pa.Table.from_batches([], schema))
        connection.execute(f"CREATE TABLE {name} AS FROM _vsplit_empty")
        described = connection.execute("FROM _vsplit_empty LIMIT 0").description
        connection.fetchall()
        connection.unregister("_vsplit_empty")
    try:
        columns = [Column(f.name, f.type, d[0], str(d[1])) for f, d in zip(schema, described, strict=True)]
        _refuse_ambiguous(statement, columns)
        yield EmptyTable(connection, statement, columns)
    finally:
        connection.execute(f"DROP TABLE {name}")


def check_binds(connection: Connection, statement: Statement) -> None:
    """For a statement that does not read the table. Its errors can be told in full now, and not once it runs."""
    EmptyTable(connection, statement, []).mentioned()


def _is_table_scan(node: dict[str, object]) -> bool:
    data = node.get("function_data")
    return isinstance(data, dict) and "table" in data


def _refuse_ambiguous(statement: Statement, columns: list[Column]) -> None:
    """DuckDB would answer "ID" with the column `id`."""
    renamed = {folded(column.name) for column in columns if column.name != column.sql_name}
    for name in sorted(name for name in statement.names if folded(name) in renamed):
        alike = (
            f"{column.name!r} (#{position})"
            for position, column in enumerate(columns, 1)
            if folded(name) in (folded(column.name), folded(column.sql_name))
        )
        raise UsageError(f"{name!r} could mean {' or '.join(alike)}, as SQL ignores case. Write the position instead.")
