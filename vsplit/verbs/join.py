"""`vsplit join` rebuilds the table from its fragments."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, overload

import pyarrow as pa

from vsplit import progress
from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.names import own_names
from vsplit.config.tables import chosen_tables
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.choice import is_spark
from vsplit.engine.inputs import EngineName
from vsplit.engine.spark import spark_engine
from vsplit.errors import UsageError, about, note_written, verb
from vsplit.format.schema import TableSchema
from vsplit.output import output_folder, output_path, write_rows
from vsplit.results import JoinResult
from vsplit.table.reading import read_table, resolve_columns, stored_rows
from vsplit.table.table import Table, stored_tables

_Names = Sequence[str] | None
_Path = str | os.PathLike[str]
_Whole = Callable[[Table, TableSchema, Budget], Any]


@overload
def join(
    config: ConfigLike,
    output: None = None,
    *,
    columns: _Names = None,
    memory: str | int = ...,
    table: str | None = None,
    engine: EngineName = ...,
) -> Any: ...


@overload
def join(
    config: ConfigLike,
    output: _Path,
    *,
    columns: _Names = None,
    memory: str | int = ...,
    table: str | None = None,
    engine: Literal["local"] = ...,
) -> JoinResult: ...


@verb
def join(
    config: ConfigLike,
    output: _Path | None = None,
    *,
    columns: _Names = None,
    memory: str | int = DEFAULT_MEMORY,
    table: str | None = None,
    engine: EngineName = "local",
) -> pa.Table | dict[str, pa.Table] | JoinResult:
    """Rebuild the table in source order, with the source's types: as Arrow, or into a `.parquet` or `.csv` file.

    For a dataset, `table` says which. Without it, all are rebuilt: as a dict by name, or into the folder `output`.
    The Spark engine gives DataFrames in place of Arrow.
    """
    config, budget = load_config(config), Budget.parse(memory)
    if is_spark(engine) and output is not None:
        raise UsageError("the Spark engine returns a DataFrame. Leave `output` out, and use the DataFrame's `write`.")
    whole = _frame if is_spark(engine) else _arrow
    if config.tables and table is None:
        if columns is not None:
            raise UsageError("--columns picks columns of one table. Name it with --table.")
        return _join_all(config, None if output is None else output_folder(output, config), whole, budget)
    path = None if output is None else output_path(output, config)
    own = Table(Dataset(config), chosen_tables(config, () if table is None else table)[0])
    schema = _schema(own, [columns] if isinstance(columns, str) else columns)
    vouching.check_before_reading(own.dataset)
    if path is None:
        return whole(own, schema, budget)
    rows = write_rows(schema.to_rows(_rows(own, schema, budget)), path, own.config)
    note_written(path.stat().st_size)
    return JoinResult(str(path), rows, own.all_qualified(schema.names), {own.name: rows})


def _join_all(config: Config, folder: Path | None, whole: _Whole, budget: Budget) -> dict[str, pa.Table] | JoinResult:
    """All tables come from one manifest, and so from one commit."""
    tables = stored_tables(dataset := Dataset(config))
    vouching.check_before_reading(dataset)
    if folder is None:
        return {key: whole(each, each.schema, budget) for key, each in tables.items()}
    paths, rows = {key: output_path(folder / f"{key}.parquet", config) for key in tables}, {}
    for key, each in tables.items():
        rows[key] = write_rows(each.schema.to_rows(_rows(each, each.schema, budget)), paths[key], each.config)
        note_written(paths[key].stat().st_size)
    columns = [column for each in tables.values() for column in each.all_qualified(each.schema.names)]
    return JoinResult(str(folder), sum(rows.values()), columns, rows)


def _schema(table: Table, columns: _Names) -> TableSchema:
    """A column may be given by its plain name, or as `table.column`."""
    if columns is None:
        return table.schema
    plain = [name if name in table.schema.names else (*own_names(table.key, [name]), name)[0] for name in columns]
    with about(table.key):
        if not (names := resolve_columns(plain, table.schema)):
            raise UsageError("name at least one column.")
    return table.schema.select(dict.fromkeys(names))


def _arrow(table: Table, schema: TableSchema, budget: Budget) -> pa.Table:
    return schema.to_table(_rows(table, schema, budget))


def _frame(table: Table, schema: TableSchema, budget: Budget) -> Any:
    return spark_engine(table.config).frame(stored_rows(table, schema.names, table.contents.batches), schema, budget)


def _rows(table: Table, schema: TableSchema, budget: Budget) -> Iterator[pa.RecordBatch]:
    with progress.step("Joining", table.contents.rows) as advance:
        for batch in read_table(table, schema.names, budget):
            advance(len(batch))
            yield batch
