"""Finds the columns that a statement uses, by having DuckDB bind it to an empty table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.verbs.query.failures import refusal, running
from vsplit.verbs.query.sandbox import Connection, folded, identifier
from vsplit.verbs.query.statement import Statement
from vsplit.verbs.query.trees import plan_tree, scanned_columns
from vsplit_connectors.names import match_name


@dataclass(frozen=True)
class SqlColumn:
    name: str
    kind: pa.DataType
    sql_name: str  # DuckDB renames a column whose name is empty, or differs from another only in case.
    sql_type: str
    mentioned: bool = True  # If false, no name or star in the statement resolves to it.
    respelled: bool = False  # If true, `sql_name` is the statement's loose spelling of the name.


@dataclass(frozen=True)
class EmptyTable:
    connection: Connection
    statement: Statement
    columns: list[SqlColumn]

    def scanned(self, *, pruned: bool = False) -> list[str]:
        """Return the columns that names and stars resolve to. With `pruned`, omit those whose values are never used."""
        statement = self.statement
        rewritten = statement.stand_in != statement.text
        plan = plan_tree(self.connection, statement.stand_in, pruned=pruned and not rewritten)
        # A stand-in also fails if it names a column that the PIVOT will make. Reading every column is only slower.
        if not plan or (plan["error"] and rewritten):
            return [column.name for column in self.columns]
        if plan["error"]:
            raise refusal(plan, statement.text)
        indexes = scanned_columns(plan)
        return [column.name for index, column in enumerate(self.columns) if index in indexes]

    def marked_columns(self) -> list[SqlColumn]:
        """Return the columns, each marked with whether the statement mentions it."""
        mentioned = set(self.scanned())
        return [replace(column, mentioned=column.name in mentioned) for column in self.columns]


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
        columns = [SqlColumn(f.name, f.type, d[0], str(d[1])) for f, d in zip(schema, described, strict=True)]
        _refuse_ambiguous(statement, columns)
        yield EmptyTable(connection, statement, _respelled(connection, statement, columns))
    finally:
        connection.execute(f"DROP TABLE {name}")


def _respelled(connection: Connection, statement: Statement, columns: list[SqlColumn]) -> list[SqlColumn]:
    """Rename the columns that the statement names loosely, as a config may, unless it binds as it is."""
    known, named = {folded(column.sql_name) for column in columns}, set(map(folded, statement.names))
    spellings: dict[str, str] = {}
    for name in sorted(name for name in statement.names if folded(name) not in known):
        if len(matches := match_name(name, (column.name for column in columns))) == 1:
            spellings.setdefault(matches[0], name)
    if not spellings or not plan_tree(connection, statement.stand_in, pruned=False).get("error"):
        return columns
    renamed = []
    for column in columns:
        if column.name in spellings and folded(column.sql_name) not in named:
            table, old, new = map(identifier, (statement.table, column.sql_name, spellings[column.name]))
            connection.execute(f"ALTER TABLE {table} RENAME COLUMN {old} TO {new}")
            renamed.append(replace(column, sql_name=spellings[column.name], respelled=True))
        else:
            renamed.append(column)
    return renamed


def _refuse_ambiguous(statement: Statement, columns: list[SqlColumn]) -> None:
    """Refuse a name that fits columns which differ only in case, since DuckDB would silently pick the first."""
    renamed = {folded(column.name) for column in columns if column.name != column.sql_name}
    for name in sorted(name for name in statement.names if folded(name) in renamed):
        alike = (
            f"{column.name!r} (#{position})"
            for position, column in enumerate(columns, 1)
            if folded(name) in (folded(column.name), folded(column.sql_name))
        )
        raise UsageError(f"{name!r} could mean {' or '.join(alike)}, as SQL ignores case. Write the position instead.")
