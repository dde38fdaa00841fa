"""Finds the columns that a statement uses, by having DuckDB bind it to empty tables."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import pyarrow as pa

from vsplit.config.policy import RESERVED_PREFIX
from vsplit.errors import UsageError, about
from vsplit.verbs.query.failures import refusal, running
from vsplit.verbs.query.sandbox import Connection, folded, identifier
from vsplit.verbs.query.statement import Statement
from vsplit.verbs.query.trees import limit_on_scan, plan_tree, scanned_columns
from vsplit_connectors.names import match_name

UNNAMED = f"{RESERVED_PREFIX}others"  # No statement names this column, so it shows where a star leads.

_AMBIGUOUS = re.compile(r'Ambiguous reference to column name|Column name ".*" is ambiguous')


@dataclass(frozen=True)
class SqlColumn:
    name: str
    kind: pa.DataType
    sql_name: str  # DuckDB renames a column whose name is empty, or differs from another only in case.
    sql_type: str
    mentioned: bool = True  # If false, no name or star in the statement resolves to it.
    respelled: bool = False  # If true, `sql_name` is the statement's loose spelling of the name.


Columns = Mapping[str, list[SqlColumn]]  # It has all the columns that a statement can see, by their tables' keys.
Names = Mapping[str, list[str]]  # It has the names of some of them.


@dataclass(frozen=True)
class EmptyTables:
    connection: Connection
    statement: Statement
    columns: Columns

    def scanned(self, *, pruned: bool = False) -> Names:
        """Return the columns that names and stars resolve to. With `pruned`, omit those whose values are never used."""
        statement = self.statement
        rewritten = statement.stand_in != statement.text
        plan = plan_tree(self.connection, statement.stand_in, pruned=pruned and not rewritten)
        # A stand-in also fails if it names a column that the PIVOT will make. Reading every column is only slower.
        if not plan or (plan["error"] and rewritten):
            return {key: [column.name for column in own] for key, own in self.columns.items()}
        if plan["error"]:
            raise refusal(plan, statement.text)
        indexes = {key: scanned_columns(plan, name) for key, name in statement.tables.items()}
        return {key: [c.name for i, c in enumerate(own) if i in indexes[key]] for key, own in self.columns.items()}

    def marked_columns(self) -> Columns:
        """Return the columns, each marked with whether the statement mentions it."""
        mentioned = {key: set(names) for key, names in self.scanned().items()}
        return {key: [replace(c, mentioned=c.name in mentioned[key]) for c in own] for key, own in self.columns.items()}

    def limit(self) -> int | None:
        """Return a number of rows if the answer needs only that many, whichever they are."""
        is_rewritten = self.statement.stand_in != self.statement.text
        return None if is_rewritten else limit_on_scan(plan_tree(self.connection, self.statement.text, pruned=False))

    def is_ambiguous(self) -> bool:
        """Tell whether DuckDB refuses the statement because several tables have a column that it names."""
        plan = plan_tree(self.connection, self.statement.stand_in, pruned=False)
        return bool(_AMBIGUOUS.match(plan.get("error_message", "")))


@contextmanager
def empty_tables(
    connection: Connection, statement: Statement, schemas: Mapping[str, pa.Schema]
) -> Iterator[EmptyTables]:
    with ExitStack() as stack:
        columns = {}
        for key, table in statement.tables.items():
            columns[key] = stack.enter_context(_empty_table(connection, identifier(table), schemas[key]))
            with about(key):
                _refuse_ambiguous(statement, columns[key])
        yield EmptyTables(connection, statement, _respelled(connection, statement, columns))


@contextmanager
def _empty_table(connection: Connection, name: str, schema: pa.Schema) -> Iterator[list[SqlColumn]]:
    with running():
        connection.register("_vsplit_empty", pa.Table.from_batches([], schema))
        connection.execute(f"CREATE TABLE {name} AS FROM _vsplit_empty")
        described = connection.execute("FROM _vsplit_empty LIMIT 0").description
        connection.fetchall()
        connection.unregister("_vsplit_empty")
    try:
        yield [SqlColumn(f.name, f.type, d[0], str(d[1])) for f, d in zip(schema, described, strict=True)]
    finally:
        connection.execute(f"DROP TABLE {name}")


def _respelled(connection: Connection, statement: Statement, columns: Columns) -> Columns:
    """Rename the columns that the statement names loosely, as a config may, unless it binds as it is."""
    spellings = {key: _loose_spellings(statement, own) for key, own in columns.items()}
    if not any(spellings.values()) or not plan_tree(connection, statement.stand_in, pruned=False).get("error"):
        return columns
    named = set(map(folded, statement.names))

    def renamed(key: str, column: SqlColumn) -> SqlColumn:
        if column.name not in spellings[key] or folded(column.sql_name) in named:
            return column
        table, old, new = map(identifier, (statement.tables[key], column.sql_name, spellings[key][column.name]))
        connection.execute(f"ALTER TABLE {table} RENAME COLUMN {old} TO {new}")
        return replace(column, sql_name=spellings[key][column.name], respelled=True)

    return {key: [renamed(key, column) for column in own] for key, own in columns.items()}


def _loose_spellings(statement: Statement, columns: list[SqlColumn]) -> dict[str, str]:
    known, spellings = {folded(column.sql_name) for column in columns}, dict[str, str]()
    for name in sorted(name for name in statement.names if folded(name) not in known):
        if len(matches := match_name(name, (column.name for column in columns))) == 1:
            spellings.setdefault(matches[0], name)
    return spellings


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
