"""Keeps pseudonyms out of `*`. DuckDB has no hidden columns, so each star on a table gets an EXCLUDE list."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from vsplit.errors import UsageError
from vsplit.verbs.query.binding import UNNAMED, EmptyTables
from vsplit.verbs.query.sandbox import Connection, folded, identifier
from vsplit.verbs.query.statement import Statement, table_name
from vsplit.verbs.query.trees import Node, nodes, sql_of, syntax_tree

_REFUSAL = (
    "a pseudonym is not one of its table's columns, so a statement that names one cannot also use DESCRIBE, COLUMNS, "
    "NATURAL JOIN, positions, whole rows or PIVOT on that table, or take it from a `*` whose columns are all used. "
    "Name the columns that you need, and the pseudonym, in a subquery."
)


def without_pseudonyms(empty: EmptyTables, hidden: Mapping[str, Sequence[str]]) -> EmptyTables:
    """Return the tables with a statement whose answer has the `hidden` columns only where it names them.

    `UNNAMED` is among each table's `hidden` columns, and shows whether the others are used without being named.
    """
    statement = empty.statement
    if not hidden:
        return empty
    if statement.needs_layout:
        raise UsageError(_REFUSAL)
    names = {
        folded(statement.tables[key]): [column.sql_name for column in empty.columns[key] if column.name in own]
        for key, own in hidden.items()
    }
    failures = []
    for each in _narrowed(empty.connection, statement, names):
        try:
            used = (narrowed := replace(empty, statement=each)).scanned(pruned=not statement.may_need_layout)
        except UsageError as error:
            failures.append(error)
            continue
        if not any(UNNAMED in own for own in used.values()):
            return narrowed
        failures.append(UsageError(_REFUSAL))
    raise failures[0]


def _narrowed(connection: Connection, statement: Statement, hidden: Mapping[str, Sequence[str]]) -> Iterator[Statement]:
    """Inner stars are narrowed last, since at a location they pass a pseudonym on to a query that names it."""
    yield statement
    for inner in (False, True) if statement.stand_in == statement.text else ():
        tree = syntax_tree(connection, statement.text)
        selects = (
            [n for n in nodes(tree) if n.get("type") == "SELECT_NODE"]
            if inner
            else _outermost(tree["statements"][0]["node"])
        )
        _exclude(connection, selects, hidden)
        if text := sql_of(connection, tree):
            yield replace(statement, text=text, stand_in=text)


def _outermost(query: Node) -> list[Node]:
    if query["type"] == "SET_OPERATION_NODE":
        return [select for child in query["children"] for select in _outermost(child)]
    return [query] if query["type"] == "SELECT_NODE" else []


def _exclude(connection: Connection, selects: list[Node], hidden: Mapping[str, Sequence[str]]) -> None:
    for select in selects:
        for star in (item for item in select["select_list"] if item["class"] == "STAR"):
            excluded = set(map(folded, star["exclude_list"]))
            for table in _joined(select["from_table"]):
                alias = table.get("alias") or table_name(table) or ""
                if folded(star["relation_name"]) in ("", folded(alias)):
                    names = (name for name in hidden.get(table_name(table) or "", ()) if folded(name) not in excluded)
                    entries = [_exclusion(connection, alias, name) for name in names]
                    star["qualified_exclude_list"] += [e for e in entries if e not in star["qualified_exclude_list"]]


def _joined(source: Node) -> Iterator[Node]:
    """Yield the relations of a FROM clause whose columns a star lists."""
    if source["type"] != "JOIN":
        yield source
        return
    yield from _joined(source["left"])
    if source["join_type"] not in ("SEMI", "ANTI"):
        yield from _joined(source["right"])


def _exclusion(connection: Connection, table: str, column: str) -> Node:
    tree = syntax_tree(connection, f"SELECT * EXCLUDE ({identifier(table)}.{identifier(column)})")
    return dict(next(node for node in nodes(tree) if node.get("type") == "STAR")["qualified_exclude_list"][0])
