"""Runs DuckDB with no disk and no network. Callers pass only as many rows as fit in memory."""

import duckdb
import pyarrow as pa

from vsplit.verbs.query.sandbox import connect


class Database:
    def __init__(self) -> None:
        self._connection = connect()

    def ask(self, sql: str, rows: pa.Table) -> pa.Table:
        """Run `sql` on the table `rows`. Never use the user's column names: DuckDB confuses `id` with `ID`."""
        self._connection.register("rows", _Stream(rows))
        try:
            return self._connection.sql(sql).to_arrow_table()
        except duckdb.OutOfMemoryException:
            raise MemoryError from None
        finally:
            self._connection.unregister("rows")

    def close(self) -> None:
        self._connection.close()


class _Stream:
    """Wraps a table as a stream. Given the table itself, DuckDB would import pyarrow.dataset and pandas."""

    def __init__(self, rows: pa.Table) -> None:
        self._rows = rows

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.to_reader(1 << 16).__arrow_c_stream__(requested_schema)
