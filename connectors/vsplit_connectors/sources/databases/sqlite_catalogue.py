"""Reads the tables and keys of an SQLite database."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

from vsplit_connectors.sources.databases.catalogue import Catalogue, DeclaredTable, ForeignKey

_TABLES = "SELECT name, type FROM pragma_table_list WHERE schema = 'main' AND name NOT GLOB 'sqlite_*' ORDER BY name"
_PRIMARY_KEY = "SELECT name FROM pragma_table_info(?, 'main') WHERE pk ORDER BY pk"
# A foreign key may spell its parent in another case, and names no columns there if it means the primary key.
_FOREIGN_KEYS = """
SELECT id, coalesce((SELECT name FROM sqlite_master WHERE type = 'table' AND name = k."table" COLLATE NOCASE), ''),
    on_delete, "from", coalesce("to", (SELECT name FROM pragma_table_info(k."table", 'main') WHERE pk = k.seq + 1), '')
FROM pragma_foreign_key_list(?, 'main') AS k ORDER BY id DESC, seq
"""


def catalogue_of(fetch: Callable[..., list[tuple[Any, ...]]]) -> Catalogue:
    kinds = dict[str, str](fetch(_TABLES))
    tables = [DeclaredTable(name, name) for name, kind in kinds.items() if kind == "table"]
    for table in tables:
        table.primary_key = tuple(name for (name,) in fetch(_PRIMARY_KEY, table.name))
        for (_, parent, action), rows in groupby(fetch(_FOREIGN_KEYS, table.name), lambda row: row[:3]):
            own, theirs = zip(*(row[3:] for row in rows), strict=True)
            table.foreign_keys.append(ForeignKey(own, parent, theirs, action.startswith("SET"), action == "CASCADE"))
    virtual = [name for name, kind in kinds.items() if kind == "virtual"]
    return Catalogue(tables, {"they are virtual": virtual} if virtual else {})
