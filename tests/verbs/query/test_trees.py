"""Pins the DuckDB internals that `query` relies on. If one fails after an upgrade, adapt trees.py or statement.py."""

import pytest

from vsplit.verbs.query import sandbox
from vsplit.verbs.query.binding import EmptyTables
from vsplit.verbs.query.statement import parse
from vsplit.verbs.query.trees import nodes, plan_tree, scanned_columns, sql_of, syntax_tree


@pytest.fixture
def connection():
    with sandbox.connect() as connection:
        connection.execute("CREATE TABLE t (a INT, b INT, c INT)")
        yield connection


def test_duckdb_still_names_its_syntax_nodes_the_same(connection):
    tree = syntax_tree(connection, "SELECT *, abs(a), #1 FROM t, range(1) UNION SELECT $1")
    expected = {"SELECT_NODE", "SET_OPERATION_NODE", "BASE_TABLE", "TABLE_FUNCTION", "FUNCTION", "STAR"}
    expected |= {"POSITIONAL_REFERENCE", "VALUE_PARAMETER"}
    assert expected <= {str(node.get("type")) for node in nodes(tree)}


def test_duckdb_still_puts_column_names_in_the_same_fields(connection):
    statement = parse(connection, "SELECT * EXCLUDE (a) REPLACE (1 AS b), c.abs() FROM t WHERE d", {"": "t"})
    assert (statement.names, statement.tables, statement.has_star) == (set("abcd"), {"": "t"}, True)


def test_duckdb_still_reports_errors_in_the_same_fields(connection):
    tree = syntax_tree(connection, "SELECT 1 +")
    assert (tree["error"], tree["error_type"]) == (True, "parser")
    assert {"error_message", "position"} <= tree.keys()


def test_duckdb_still_has_the_optimizer_that_drops_unused_columns(connection):
    assert ("unused_columns",) in connection.execute("FROM duckdb_optimizers()").fetchall()


@pytest.mark.parametrize(("pruned", "columns"), [(False, {0, 1, 2}), (True, {1})])
def test_duckdb_plans_still_list_the_scanned_columns(connection, pruned, columns):
    assert scanned_columns(plan_tree(connection, "SELECT b FROM (SELECT * FROM t)", pruned=pruned), "t") == columns


@pytest.mark.parametrize(
    ("sql", "is_ambiguous"),
    [("SELECT a FROM t, t u", True), ("FROM t CROSS JOIN t u JOIN t v USING (a)", True), ("SELECT d FROM t", False)],
)
def test_duckdb_still_words_an_ambiguous_name_the_same(connection, sql, is_ambiguous):
    assert EmptyTables(connection, parse(connection, sql, {"": "t"}), {}).is_ambiguous() == is_ambiguous


def test_a_syntax_tree_is_written_back_only_if_nothing_is_lost(connection):
    tree = syntax_tree(connection, "SELECT * EXCLUDE (t.a, t.b) FROM t")
    assert connection.sql(sql_of(connection, tree)).columns == ["c"]
    tree["statements"][0]["node"]["unknown"] = True
    assert sql_of(connection, tree) is None
