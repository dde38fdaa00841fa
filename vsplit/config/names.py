"""A dataset writes a column as `table.column`. A one-table config's table has the key "", and plain names."""

from collections.abc import Iterable


def qualified(table: str, column: str) -> str:
    return f"{table}.{column}" if table else column


def all_qualified(table: str, columns: Iterable[str]) -> tuple[str, ...]:
    return tuple(qualified(table, column) for column in columns)


def own_names(table: str, columns: Iterable[str]) -> tuple[str, ...]:
    """Return the plain names of those `columns` that are the table's."""
    prefix = qualified(table, "")
    return tuple(column.removeprefix(prefix) for column in columns if column.startswith(prefix))


def split_name(column: str) -> tuple[str, str]:
    """Split a dataset's name for a column into the table's and the plain one. No table's name has a dot."""
    table, _, plain = column.partition(".")
    return table, plain
