"""`vsplit join` rebuilds the table from its fragments."""

import os
from collections.abc import Iterator, Sequence
from typing import overload

import pyarrow as pa

from vsplit import progress
from vsplit.config import ConfigLike, load_config
from vsplit.dataset import vouching
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import UsageError, verb
from vsplit.output import output_path, write_rows
from vsplit.results import JoinResult
from vsplit.table.reading import read_table, resolve_columns
from vsplit.table.table import Table


@overload
def join(
    config: ConfigLike, output: None = None, *, columns: Sequence[str] | None = None, memory: str | int = ...
) -> pa.Table: ...


@overload
def join(
    config: ConfigLike, output: str | os.PathLike[str], *, columns: Sequence[str] | None = None, memory: str | int = ...
) -> JoinResult: ...


@verb
def join(
    config: ConfigLike,
    output: str | os.PathLike[str] | None = None,
    *,
    columns: Sequence[str] | None = None,
    memory: str | int = DEFAULT_MEMORY,
) -> pa.Table | JoinResult:
    """Rebuild the table in source order, with the source's types: as Arrow, or into a `.parquet` or `.csv` file."""
    config, budget = load_config(config), Budget.parse(memory)
    path = None if output is None else output_path(output, config)
    table = Table.open(config)
    schema = table.schema
    vouching.check_before_reading(table.dataset)
    if columns is not None:
        names = resolve_columns([columns] if isinstance(columns, str) else columns, schema)
        if not names:
            raise UsageError("name at least one column.")
        schema = schema.select(dict.fromkeys(names))

    def batches() -> Iterator[pa.RecordBatch]:
        for batch in read_table(table, schema.source.names, budget):
            advance(len(batch))
            yield batch

    with progress.step("Joining", table.contents.rows) as advance:
        if path is None:
            return schema.to_table(batches())
        return JoinResult(str(path), write_rows(schema.to_rows(batches()), path, config), schema.source.names)
