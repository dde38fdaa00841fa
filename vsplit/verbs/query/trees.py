"""DuckDB's own syntax trees and plans, which it gives as JSON. No second parser can disagree with it."""

import json
from collections.abc import Iterator
from typing import Any

from vsplit.errors import UsageError
from vsplit.verbs.query.failures import TOO_DEEP
from vsplit.verbs.query.sandbox import Connection, literal

Node = dict[str, Any]


def syntax_tree(connection: Connection, sql: str) -> Node:
    return _parsed(_value(connection, f"json_serialize_sql({literal(sql)})"))


def plan_tree(connection: Connection, sql: str, *, optimized: bool) -> Node | None:
    """None if DuckDB cannot write it out, as when it has a BIT constant."""
    text = _value(connection, f"json_serialize_plan({literal(sql)}, optimize := {optimized})")
    return _parsed(text.replace('":NAN', '":NaN')) if text else None


def nodes(tree: Any, *, into_selects: bool = True) -> Iterator[Node]:
    """`tree` and all below it. Without `into_selects`, the SELECTs nested in it are left out."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            waiting += node
        elif isinstance(node, dict) and (into_selects or node is tree or node.get("type") != "SELECT_NODE"):
            yield node
            waiting += node.values()


def _value(connection: Connection, expression: str) -> str:
    return str(connection.execute(f"SELECT {expression}").fetchall()[0][0])


def _parsed(text: str) -> Node:
    try:
        tree: Node = json.loads(text)
    except RecursionError:
        raise UsageError(TOO_DEEP) from None
    return tree
