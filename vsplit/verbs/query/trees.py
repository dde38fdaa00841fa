"""Gets DuckDB's syntax trees and plans as JSON. They are internals, so test_trees.py pins what vsplit relies on."""

import json
from collections.abc import Iterator
from typing import Any

import duckdb

from vsplit.errors import UsageError
from vsplit.verbs.query.failures import TOO_DEEP
from vsplit.verbs.query.sandbox import Connection, sql_string

Node = dict[str, Any]


def syntax_tree(connection: Connection, sql: str) -> Node:
    return _tree(connection, f"json_serialize_sql({sql_string(sql)})")


def plan_tree(connection: Connection, sql: str, *, pruned: bool) -> Node:
    """Bind `sql`. With `pruned`, drop unused columns. The tree is empty if it has no JSON, as with BIT values."""
    # Any other optimizer would see that the table is empty, and remove its scan from the plan.
    others = connection.execute("FROM duckdb_optimizers() WHERE name != 'unused_columns'").fetchall()
    connection.execute(f"SET disabled_optimizers = '{','.join(name for (name,) in others)}'")
    try:
        return _tree(connection, f"json_serialize_plan({sql_string(sql)}, optimize := {pruned})")
    finally:
        connection.execute("RESET disabled_optimizers")


def scanned_columns(plan: Node, table: str) -> set[int]:
    """Return the positions of the columns that `plan` reads from `table`."""
    scans = (node for node in nodes(plan) if node.get("type") == "LOGICAL_GET")
    own = (scan for scan in scans if isinstance(data := scan.get("function_data"), dict) and data.get("table") == table)
    return {column["index"] for scan in own for column in scan["column_indexes"]}


def limit_on_scan(plan: Node) -> int | None:
    """Return how many rows `plan` takes, if it has one scan, and a constant limit applies directly to that."""
    most, waiting = None, plan.get("plans", ())
    while len(waiting) == 1:
        (node,) = waiting
        waiting = node["children"]
        if node["type"] == "LOGICAL_GET" and not waiting:
            return most
        if node["type"] == "LOGICAL_LIMIT":
            limit, offset = node["limit_val"], node["offset_val"]
            is_constant = limit["type"] == "CONSTANT_VALUE" and offset["type"] in ("CONSTANT_VALUE", "UNSET")
            most = limit["constant_integer"] + offset["constant_integer"] if is_constant else None
        elif node["type"] != "LOGICAL_PROJECTION":  # It may need every row, but a limit beneath it still holds.
            most = None
    return None


def sql_of(connection: Connection, tree: Node) -> str | None:
    """Write a syntax tree as SQL. Return None unless that SQL is parsed as the same tree."""
    try:
        sql = str(connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()[0][0])
    except duckdb.Error:
        return None
    return sql if _comparable(syntax_tree(connection, sql)) == _comparable(tree) else None


def _comparable(tree: Node) -> Any:
    """Leave out the positions in the text, and the order of each EXCLUDE list, which DuckDB keeps as a set."""

    def plain(node: Node) -> Node:
        kept = {key: value for key, value in node.items() if not key.startswith("query_location")}
        return {key: sorted(value, key=str) if key.endswith("exclude_list") else value for key, value in kept.items()}

    return json.loads(json.dumps(tree), object_hook=plain)


def nodes(tree: Any, *, into_selects: bool = True) -> Iterator[Node]:
    """Yield every node of `tree`. Without `into_selects`, skip the SELECTs that are nested in it."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            waiting += node
        elif isinstance(node, dict) and (into_selects or node is tree or node.get("type") != "SELECT_NODE"):
            yield node
            waiting += node.values()


def _tree(connection: Connection, call: str) -> Node:
    text = str(connection.execute(f"SELECT {call}").fetchall()[0][0])
    if call.startswith("json_serialize_plan"):
        text = text.replace('":NAN', '":NaN')  # Python reads only this spelling.
    try:
        return dict(json.loads(text or "{}"))
    except RecursionError:
        raise UsageError(TOO_DEEP) from None
