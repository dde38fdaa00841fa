"""Reads a PostgreSQL table or query.

The driver flattens multidimensional arrays, overflows on infinite dates, and returns raw bytes for types that it
does not know. An outer query therefore casts such columns to text.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.sources.base import Rows
from vsplit_connectors.sources.databases.catalogue import Catalogue
from vsplit_connectors.sources.databases.postgres_catalogue import catalogue_of
from vsplit_connectors.sources.databases.snapshot import Snapshot
from vsplit_connectors.sources.databases.source import DatabaseSource
from vsplit_connectors.sources.extras import driver
from vsplit_connectors.sources.notes import quoted_names

_SESSION = (
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
    "SET LOCAL client_encoding = 'UTF8'",
    "SET LOCAL datestyle = 'ISO'",
    "SET LOCAL extra_float_digits = 3",
    "SELECT 1",  # The first query takes the snapshot.
)
_READ_EXACTLY = {
    *("bool", "int2", "int4", "int8", "float4", "float8", "numeric", "text", "varchar", "bpchar", "name", "bytea"),
    *("date", "time", "timestamp", "timestamptz", "interval", "uuid", "json", "jsonb"),
}
_BEYOND_ARROW = {
    "numeric": "{0}::text ~ '[NI]'",
    "date": "NOT isfinite({0})",
    "timestamp": "NOT isfinite({0}) OR {0} > '294246-01-01'",
    "timestamptz": "NOT isfinite({0}) OR {0} > '294246-01-01'",
    "time": "{0} = '24:00'",
}
_ODD_ARRAY = "array_ndims({0}) > 1 OR array_lower({0}, 1) <> 1"
_CAUSES = {
    "42P01": "a table does not exist. Check its name, with its schema and its case",
    "3F000": "a schema does not exist. Check its name",
    "42703": "a column does not exist. Check `query`",
    "42883": "a function or an operator does not exist. Check `query`",
    "42601": "the syntax is wrong. `query` must be one SELECT",
    "25006": "the query would write. `query` must only read",
    "0A000": "the query writes, or uses a feature that is not supported. `query` must be one SELECT",
}
_BUSY = {
    "too many (connections|clients)|connection slots|no more connections": "it is at its connection limit",
    "the database system is|not currently accepting": "it is starting up or shutting down, or is closed for now",
}
_REFUSALS = {
    "password": "the password is missing or wrong",
    'role "': "the user does not exist or may not log in",
    'database "': "the database does not exist or is closed",
    "pg_hba": "pg_hba.conf does not admit this client",
    "SSL": "TLS could not be set up",
}


class PostgresSource(DatabaseSource):
    kind = "postgresql"

    def catalogue(self) -> Catalogue:
        return catalogue_of(self._fetch)

    @property
    def _database(self) -> str:
        return re.sub(r"(?i)^postgres(?:ql)?(?:\+\w+)?://", "postgresql://", self._options.url)

    def _connect(self) -> Snapshot:
        connection = driver("adbc_driver_postgresql.dbapi", "postgres").connect(self._database, autocommit=True)
        with connection.cursor() as cursor:
            _execute(cursor, *_SESSION)
        return Snapshot(connection)

    def _failure(self, error: Exception) -> SourceError | StoreError:
        state, words = getattr(error, "sqlstate", None) or "", str(error)
        if "Failed to connect" in words:
            if re.search('invalid (percent|URI|connection|integer|port|sslmode)|in URI|missing "="', words):
                return SourceError(
                    "the database URL is malformed. Write postgresql://user:password@host:port/database, "
                    "with %40 for an @ in the password, and so on."
                )
            if busy := next((cause for sign, cause in _BUSY.items() if re.search(sign, words)), None):
                return StoreError(f"cannot connect to PostgreSQL: {busy}. Try again later.")
            cause = next((cause for sign, cause in _REFUSALS.items() if sign in words), "the server does not answer")
            return StoreError(f"cannot connect to PostgreSQL: {cause}. Check the URL, then try again.")
        if state == "42501":
            return StoreError("PostgreSQL refuses: the user may not read this. Grant SELECT, then try again.")
        lost = re.search("connection|SSL|EOF|canceling statement|conflict with recovery|FATAL:", words.split('"')[0])
        if state[:2] in ("08", "40", "53", "55", "57", "58") or (not state and lost):
            return StoreError(f"PostgreSQL broke off the query{state and f' (SQLSTATE {state})'}. Try again.")
        cause = _CAUSES.get(state, "the query failed. Run it in psql to see why")
        return SourceError(f"PostgreSQL: {cause}{state and f' (SQLSTATE {state})'}.")

    def _names(self) -> Sequence[str]:
        return list(self._described.names)

    @cached_property
    def _selection(self) -> str:
        if self._options.query:
            return self._options.query.rstrip("; \t\r\n") + "\n"  # The newline ends a trailing SQL comment.
        if not (table := self._options.table):
            raise SourceError("a PostgreSQL source needs `table` or `query`. Add one under `source`.")
        # Try the exact name first. Then parse it as SQL does: `schema.table`, folded to lower case.
        found = self._fetch("SELECT to_regclass(quote_ident($1))::text", table)[0][0]
        if not found and re.fullmatch(r'(?:\w+|"(?:[^"]|"")+")(?:\.(?:\w+|"(?:[^"]|"")+"))?', table):
            found = self._fetch("SELECT to_regclass($1)::text", table)[0][0]
        if not found:
            raise SourceError(f"the database has no table {table!r}. Check the name; schema.table is understood.")
        return f"SELECT * FROM {found}"

    @cached_property
    def _described(self) -> pa.Schema:
        # Preparing the statement also rejects a query that holds a second statement.
        sql = f"SELECT * FROM ({self._selection}) AS selected"
        with self._explained():
            schema = self._cursor().adbc_execute_schema(sql)
        if not len(schema):
            raise SourceError("the selection has no columns. Check `table` or `query`.")
        return schema

    def _rows(self, memory: int) -> Rows:
        aliases = [f"c{position}" for position in range(len(self._described))]
        selected = f"({self._selection}) AS selected ({', '.join(aliases)})"
        if self._is_filtered(selected):
            self._notes.say(
                "row-level security applies to this user, so PostgreSQL may have left rows out. "
                "To get them all, connect as a role that has BYPASSRLS."
            )
        casts = [
            _column_sql(field, alias, probe)
            for field, alias, probe in zip(self._described, aliases, self._probe(aliases, selected), strict=True)
        ]
        if texts := [name for name, (sql, kind) in zip(self.columns(), casts, strict=True) if "::" in sql and not kind]:
            self._notes.say(f"{quoted_names(texts)}: kept as PostgreSQL's text, for no Arrow type holds the values.")
        size = {"adbc.postgresql.batch_size_hint_bytes": str(max(min(memory // 8, 32 << 20), 1 << 16))}
        sent, batches = self._stream(f"SELECT {', '.join(sql for sql, _ in casts)} FROM {selected}", size)
        kinds = [kind or field.type for field, (_, kind) in zip(sent, casts, strict=True)]
        schema = pa.schema(zip(self.columns(), kinds, strict=True))

        def typed() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                with self._explained():
                    arrays = [array.cast(kind) for array, kind in zip(batch.columns, kinds, strict=True)]
                yield pa.RecordBatch.from_arrays(arrays, schema=schema)

        return Rows(schema, typed())

    def _is_filtered(self, selected: str) -> bool:
        """With `row_security` off, PostgreSQL refuses a query that a policy would filter, even through a view."""
        plan = f"SELECT FROM {selected} LIMIT 0"
        with self._explained(), self._cursor().connection.cursor() as cursor:
            _execute(cursor, plan, "SAVEPOINT unfiltered", "SET LOCAL row_security = off")
            try:
                _execute(cursor, plan)
            except Exception as error:
                if getattr(error, "sqlstate", None) != "42501":
                    raise
                return True
            finally:
                _execute(cursor, "ROLLBACK TO SAVEPOINT unfiltered")
        return False

    def _probe(self, aliases: Sequence[str], selected: str) -> list[list[int | None]]:
        """Find, for each column, whether Arrow cannot hold a value, and a numeric's digits around the point."""
        probes = {}
        for field, alias in zip(self._described, aliases, strict=True):
            name, array = _type_name(field), pa.types.is_list(field.type)
            tests = [_BEYOND_ARROW[name].format("v" if array else alias)] if name in _BEYOND_ARROW else ["false"]
            sizes = ["length(trunc(abs({0}))::text)", "scale({0})"] if name == "numeric" else []
            parts = [f"({tests[0]})::int", *(size.format("v" if array else alias) for size in sizes)]
            if array:
                parts = [f"(SELECT max({part}) FROM unnest({alias}) AS v)" for part in parts]
                parts[0] = f"greatest({parts[0]}, ({_ODD_ARRAY.format(alias)})::int)"
            if name in _READ_EXACTLY and (array or name in _BEYOND_ARROW):
                probes[alias] = f"ARRAY[{', '.join(f'max({part})' for part in parts)}]"
        row = self._fetch(f"SELECT {', '.join(probes.values())} FROM {selected}")[0] if probes else ()
        found = dict(zip(probes, row, strict=True))
        return [found.get(alias, [0]) for alias in aliases]


def _execute(cursor: Any, *statements: str) -> None:
    for statement in statements:
        cursor.adbc_statement.set_sql_query(statement)
        cursor.adbc_statement.execute_update()


def _type_name(field: pa.Field) -> str:
    """Return PostgreSQL's name for the column's type or, for an array, for its element type."""
    name: bytes = (field.metadata or {}).get(b"POSTGRESQL:type", b"")
    return name.decode().removeprefix("_")


def _column_sql(field: pa.Field, alias: str, probe: Sequence[int | None]) -> tuple[str, pa.DataType | None]:
    """Return the SQL expression that selects the column, and the Arrow type to cast the result to, if any."""
    name, array = _type_name(field), pa.types.is_list(field.type)
    if name == "money" and not array:
        return f"{alias}::numeric::text", pa.decimal128(38, 4)
    if name not in _READ_EXACTLY or probe[0]:
        return f"{alias}::text", None
    if name != "numeric":
        return alias, None
    scale = probe[2] or 0
    precision = 38 if (probe[1] or 0) + scale <= 38 else max((probe[1] or 0) + scale, 76)
    modifier = int(field.metadata.get(b"POSTGRESQL:typmod", -1)) - 4
    if modifier >= 0 and modifier & 0xFFFF <= modifier >> 16 <= 76:
        precision, scale = modifier >> 16, modifier & 0xFFFF
    if precision > 76:
        return f"{alias}::text", None
    kind = (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)
    return (f"{alias}::text[]", pa.list_(kind)) if array else (f"{alias}::text", kind)
