"""Parses a statement, refuses it unless it only reads, and finds which columns its syntax could refer to."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from vsplit.errors import UsageError
from vsplit.verbs.query import pivots
from vsplit.verbs.query.failures import refusal
from vsplit.verbs.query.sandbox import Connection, folded
from vsplit.verbs.query.trees import Node, nodes, syntax_tree

MAX_LENGTH = 1_000_000

_READING = ("SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE")
_TABLE_FUNCTIONS = ("generate_series", "json_each", "json_tree", "range", "repeat", "unnest")
_NAME_LISTS = ("column_names", "using_columns", "groups", "exclude_list")
_ONLY_READING = "only a statement that reads is accepted: SELECT, FROM, WITH, PIVOT, UNPIVOT, DESCRIBE or SUMMARIZE."


@dataclass(frozen=True)
class Statement:
    text: str
    stand_in: str  # This is what gets bound. It equals `text` unless a PIVOT takes its columns from the data.
    tables: Mapping[str, str]  # It maps the key of each table that the statement reads to its name.
    names: frozenset[str]  # These are all the names that could refer to a column.
    has_star: bool
    # Patterns, positions, natural joins, whole rows and DESCRIBE depend on the layout: the list of all columns.
    needs_layout: bool  # One of them is applied to a table itself.
    may_need_layout: bool  # One of them is applied to a relation that a star may have filled from a table.
    is_flat: bool  # It is one SELECT, or a DESCRIBE of one, with no join and no subquery.


def parse(connection: Connection, sql: str, tables: Mapping[str, str]) -> Statement:
    """`tables` maps the key of each of the config's tables to its name."""
    _check_text(sql)
    stand_in, tree = sql, syntax_tree(connection, sql)
    if tree["error"] and tree["error_type"] != "not implemented":
        raise refusal(tree, sql)
    if tree["error"]:
        stand_in = pivots.with_values(sql)
        tree = syntax_tree(connection, stand_in)
    if tree["error"]:
        hint = " A PIVOT's IN takes a list, not a subquery." if "pivot" in sql.lower() else ""
        raise UsageError(_ONLY_READING + hint)
    if len(tree["statements"]) != 1:
        raise UsageError(f"give exactly one statement, not {len(tree['statements'])}.")
    every = list(nodes(tree))
    ctes = {folded(entry["key"]) for node in every for entry in node.get("cte_map", {}).get("map", ())}
    for node in every:
        _check(node, tables, ctes)
    named = set(map(table_name, every))
    return _described(sql, stand_in, {key: name for key, name in tables.items() if folded(name) in named}, every, ctes)


def table_name(node: Node) -> str | None:
    """Return the folded name of the table that `node` reads, if it reads one."""
    if node.get("type") != "BASE_TABLE":
        return None
    *schema, name = map(folded, node["qualified_name"]["path"])
    return name if schema in ([], ["main"]) else None


def _check_text(sql: object) -> None:
    if not isinstance(sql, str):
        raise UsageError(f"the statement must be text, not {type(sql).__name__}.")
    if len(sql) > MAX_LENGTH:
        raise UsageError(f"the statement is over {MAX_LENGTH:,} characters long.")
    if "\0" in sql or sql.encode(errors="replace").decode() != sql:
        raise UsageError("the statement must be valid UTF-8, with no NUL character.")


def _check(node: Node, tables: Mapping[str, str], ctes: set[str]) -> None:
    kind = str(node.get("type"))
    if kind.endswith("_NODE") and kind not in _READING:  # An example is a DELETE inside a WITH.
        raise UsageError(_ONLY_READING)
    if kind == "SHOW_REF" and not node.get("query"):
        raise UsageError("SHOW is not accepted. DESCRIBE lists the table's columns.")
    if kind == "VALUE_PARAMETER":
        raise UsageError("the statement has a parameter, such as ? or $1. Write the value in its place.")
    if kind == "TABLE_FUNCTION" and folded(node["function"].get("function_name", "")) not in _TABLE_FUNCTIONS:
        raise UsageError(f"the only table functions accepted are {', '.join(_TABLE_FUNCTIONS)}.")
    if kind == "FUNCTION" and folded(node["function_name"]) == "json_serialize_plan":  # It would bind unchecked SQL.
        raise UsageError("json_serialize_plan is not accepted.")
    if kind == "BASE_TABLE" and table_name(node) not in set(map(folded, tables.values())):
        name = folded(".".join(node["qualified_name"]["path"]))
        if name not in ctes or "." in name:  # Outside its WITH, DuckDB reads a dotted name as a file.
            raise UsageError(_other_table(tables))


def _other_table(tables: Mapping[str, str]) -> str:
    if "" in tables:
        return f"the statement reads something other than the table, whose name is {tables['']!r}."
    return (
        f"the statement reads something other than the config's tables, which are: {', '.join(tables)}. "
        "To read a stored table that the config no longer lists, list it under `tables` again."
    )


def _described(sql: str, stand_in: str, tables: Mapping[str, str], every: list[Node], ctes: set[str]) -> Statement:
    selects = [list(nodes(node, into_selects=False)) for node in every if node.get("type") == "SELECT_NODE"]
    aliases = (node["alias"] for node in every if node.get("alias") and "class" not in node)
    read = set(map(folded, tables.values()))
    relations = {*read, "unnamed_subquery", *ctes, *map(folded, aliases)}
    on_table = [select for select in selects if not read.isdisjoint(map(table_name, select))]
    describes = any(node.get("show_type") == "DESCRIBE" for node in every)
    shows = any(node.get("show_type") for node in every)
    needs_layout = describes or any(_uses_layout(select, read) for select in on_table)
    whole_row = any(folded(node["column_names"][-1]) in relations for node in every if node.get("column_names"))
    return Statement(
        text=sql,
        stand_in=stand_in,
        tables=tables,
        names=frozenset(name for node in every for name in _names(node) if name),
        has_star=any(node.get("type") in ("STAR", "PIVOT") for node in every),
        needs_layout=needs_layout,
        may_need_layout=whole_row or any(map(_uses_layout, selects)) or any(map(_counts_columns, every)),
        is_flat=len(selects) <= 1 + shows and not any(node.get("type") in ("JOIN", "SUBQUERY") for node in every),
    )


def _uses_layout(select: list[Node], tables: Collection[str] | None = None) -> bool:
    """Tell whether a SELECT, given with its own nodes, depends on the layout. `tables` limits which aliases count."""
    ordinary = {id(item) for item in select[0]["select_list"]}
    ordinary |= {id(node["expression"]) for node in select if "null_order" in node}  # This covers ORDER BY ALL.
    return any(
        (node.get("type") == "STAR" and (node.get("expr") or id(node) not in ordinary))
        or node.get("type") == "POSITIONAL_REFERENCE"
        or node.get("ref_type") == "NATURAL"
        or (node.get("column_name_alias") and (tables is None or table_name(node) in tables))
        for node in select
    )


def _counts_columns(node: Node) -> bool:
    """Tell whether `node` refers by position to columns that may come from a star."""
    if node.get("type") == "SET_OPERATION_NODE":
        return any(map(_selects_star, node["children"]))
    if node.get("type") != "SELECT_NODE":
        return bool(node.get("aliases")) or node.get("type") == "RECURSIVE_CTE_NODE"
    targets = list(node["group_expressions"])
    for modifier in node["modifiers"]:
        targets += [*modifier.get("distinct_on_targets", ()), *(o["expression"] for o in modifier.get("orders", ()))]
    return _selects_star(node) and any(target["class"] in ("CONSTANT", "COLLATE") for target in targets)


def _selects_star(node: Node) -> bool:
    return any(item["class"] == "STAR" for item in node.get("select_list", ()))


def _names(node: Node) -> Iterator[str]:
    for key in _NAME_LISTS:
        yield from (name for name in node.get(key, ()) if isinstance(name, str))
    if node.get("type") == "FUNCTION":  # DuckDB reads a.lower() as lower(a).
        yield from node["qualified_name"]["path"][:-1]
    if node.get("type") == "STAR":
        yield from (entry["key"] for entry in node["replace_list"])
        renamed = [entry["key"] for entry in node["rename_list"]]
        yield from (name["column"] for name in (*node["qualified_exclude_list"], *renamed))
        if (node.get("expr") or {}).get("function_name") == "list_value":  # This is COLUMNS(['a', 'b']).
            yield from (str(inner["literal"].get("text", "")) for inner in nodes(node["expr"]) if "literal" in inner)
