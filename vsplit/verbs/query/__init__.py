"""`vsplit query` runs SQL on the split tables, and reads as few stores as it can.

statement   parses the SQL and refuses anything but a read, with `trees` and `pivots`
router      chooses a `route`: by one location's pointers in `keyless`, or by the manifest in `keyed` and `at_hand`
binding     finds the columns in use, with `column_types`. `pseudonyms` adds those, and `stars` hides them from `*`
execution   runs the statement in the `sandbox`, on rows from `fragment` (checked by `pages`) or `replay`
spilling    gives DuckDB a private folder, if the user allows that
render      turns the answer into JSON or text, and `export` writes it to a file
failures    rewords DuckDB's errors so that they quote no value
"""

import os
from typing import Any, Literal, overload

import pyarrow as pa

from vsplit.config import ConfigLike, load_config
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import verb
from vsplit.output import output_path
from vsplit.results import QueryResult
from vsplit.verbs.query import render
from vsplit.verbs.query.execution import prepared
from vsplit.verbs.query.export import export
from vsplit.verbs.query.route import Route
from vsplit_connectors.sources import Rows

_Path = str | os.PathLike[str]
_Values = list[list[Any]]


@overload
def query(
    config: ConfigLike,
    sql: str,
    output: None = None,
    *,
    explain: Literal[False] = False,
    memory: str | int = ...,
    spill: bool = False,
) -> pa.Table: ...


@overload
def query(
    config: ConfigLike, sql: str, output: _Path, *, explain: bool = False, memory: str | int = ..., spill: bool = False
) -> QueryResult: ...


@overload
def query(
    config: ConfigLike,
    sql: str,
    output: _Path | None = None,
    *,
    explain: Literal[True],
    memory: str | int = ...,
    spill: bool = False,
) -> QueryResult: ...


@verb
def query(
    config: ConfigLike,
    sql: str,
    output: _Path | None = None,
    *,
    explain: bool = False,
    memory: str | int = DEFAULT_MEMORY,
    spill: bool = False,
) -> pa.Table | QueryResult:
    """Run DuckDB SQL on the tables, reading the fewest fragments: as Arrow, or into a `.parquet` or `.csv` file.

    With `explain`, only find what would be read from where. With `spill`, what does not fit in `memory` is written to a
    private folder in TMPDIR, without encryption. A crash leaves it there until the next query with `spill`.
    """
    config, budget = load_config(config), Budget.parse(memory)
    path = None if output is None else output_path(output, config)
    with prepared(config, sql, budget, spill=spill and not explain, to_file=path is not None) as execution:
        if explain:
            return _result(execution.route, execution.column_names())
        if path is None:
            return execution.run(lambda rows: pa.Table.from_batches(rows.batches, rows.schema))
        names, count = execution.run(lambda rows: export(rows, path, config))
        return _result(execution.route, names, count, output=str(path))


@verb
def printable(
    config: ConfigLike, sql: str, memory: str | int, text_rows: int | None, *, spill: bool = False
) -> QueryResult:
    """Run `sql` for the command line. Return `text_rows` rows as text, or all rows as JSON values if it is None."""
    with prepared(load_config(config), sql, Budget.parse(memory), spill=spill) as execution:
        table, count = execution.run(lambda rows: _head(rows, text_rows))
    values = render.json_rows(table) if text_rows is None else render.text_rows(table)
    return _result(execution.route, table.column_names, count, values)


def _head(rows: Rows, most: int | None) -> tuple[pa.Table, int]:
    """Return the first `most` rows, and the total number of rows."""
    kept, count = [], 0
    for batch in rows.batches:
        if most is None or count < most:
            kept.append(batch)
        count += len(batch)
    return pa.Table.from_batches(kept, rows.schema).slice(0, most), count


def _result(
    route: Route, columns: list[str], count: int | None = None, rows: _Values | None = None, output: str | None = None
) -> QueryResult:
    return QueryResult(
        columns=columns,
        rows=rows,
        row_count=count,
        output=output,
        locations_read=[fragment.location for fragment in route.fragments],
        fragments=route.fragments,
        encrypted=route.encrypted,
        with_key=route.needs_key,
    )
