"""Gets DuckDB's syntax trees and plans as JSON. They are internals, so test_trees.py pins what vsplit relies on."""

import json
from collections.abc import Iterator
from typing import Any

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


def scanned_columns(plan: Node) -> set[int]:
    """Return the positions of the table columns that `plan` reads."""
    scans = (node for node in nodes(plan) if node.get("type") == "LOGICAL_GET")
    of_tables = (scan for scan in scans if isinstance(data := scan.get("function_data"), dict) and "table" in data)
    return {column["index"] for scan in of_tables for column in scan["column_indexes"]}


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
