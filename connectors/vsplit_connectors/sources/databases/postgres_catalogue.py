"""Reads the tables and keys of a PostgreSQL database, in all of its schemas."""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from vsplit_connectors.sources.databases.catalogue import Catalogue, DeclaredTable, ForeignKey

# A partition is read through its parent, and so is a table that inherits all of its columns.
_TABLES = """
SELECT c.oid::int8, format('%I.%I', n.nspname, c.relname), c.relname::text, n.nspname::text,
    CASE WHEN c.relkind = 'f' THEN 'they lie on another server'
        WHEN NOT (has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))
            THEN 'this user may not read them'
        WHEN NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)
            THEN 'they have no columns'
    END
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
    AND NOT EXISTS (
        SELECT FROM pg_inherits i WHERE i.inhrelid = c.oid AND NOT EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attinhcount = 0))
ORDER BY n.nspname <> 'public', n.nspname, c.relname
"""
_COLUMNS = """(
    SELECT json_agg(a.attname ORDER BY k.place)::text FROM unnest({0}) WITH ORDINALITY AS k (number, place)
    JOIN pg_attribute a ON a.attrelid = {1} AND a.attnum = k.number)"""
_KEYS = f"""
SELECT coalesce(pg_partition_root(conrelid)::oid, conrelid)::int8, {_COLUMNS.format("conkey", "conrelid")},
    coalesce(pg_partition_root(confrelid)::oid, confrelid)::int8, {_COLUMNS.format("confkey", "confrelid")},
    confdeltype IN ('n', 'd'), confdeltype = 'c'
FROM pg_constraint
WHERE conparentid = 0 AND (contype = 'f' OR contype = 'p' AND coalesce(pg_partition_root(conrelid) = conrelid, true))
ORDER BY conkey, conname
"""


def catalogue_of(fetch: Callable[[str], list[tuple[Any, ...]]]) -> Catalogue:
    rows, tables, left_out = fetch(_TABLES), dict[int, DeclaredTable](), defaultdict[str, list[str]](list)
    names, selectors = {row[2] for row in rows}, dict[int, str]()
    for number, selector, name, schema, reason in rows:
        if selector in names:  # The option `table` would take it for the table that has this very name.
            selector = ".".join('"' + part.replace('"', '""') + '"' for part in (schema, name))
        selectors[number] = selector
        if reason:
            left_out[reason].append(selector)
        else:
            tables[number] = DeclaredTable(selector, name, schema)
    for number, columns, parent, parent_columns, outlives, cascades in fetch(_KEYS):
        if (table := tables.get(number)) and not parent:
            table.primary_key = tuple(json.loads(columns))
        elif table:
            own, theirs = tuple(json.loads(columns)), tuple(json.loads(parent_columns))
            table.foreign_keys.append(ForeignKey(own, selectors.get(parent, ""), theirs, outlives, cascades))
    return Catalogue(list(tables.values()), dict(left_out), fetch("SELECT current_database()::text")[0][0])
