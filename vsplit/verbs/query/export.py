"""Writes an answer to a file, which needs distinct column names and types that Parquet supports."""

from pathlib import Path

import pyarrow as pa

from vsplit.config import Config
from vsplit.errors import UsageError
from vsplit.format.stored_types import fits_parquet, stored_type
from vsplit.output import write_rows
from vsplit_connectors.sources import Rows


def export(rows: Rows, path: Path, config: Config) -> tuple[list[str], int]:
    """Write `rows` to `path`. Return the column names that were written, and the number of rows."""
    for position, field in enumerate(rows.schema, 1):
        if not fits_parquet(stored_type(field.type)):
            raise UsageError(f"a file cannot hold the type of the answer's column {position}. Cast it to VARCHAR.")
    names = _distinct(rows.schema.names)
    schema = pa.schema(field.with_name(name) for field, name in zip(rows.schema, names, strict=True))
    return names, write_rows(Rows(schema, (batch.rename_columns(names) for batch in rows.batches)), path, config)


def _distinct(names: list[str]) -> list[str]:
    """Make the names distinct. A second `age`, as from a self-join, becomes `age_1`."""
    reserved, given = set(names), dict[str, None]()
    for name in names:
        candidate, number = name, 0
        while candidate in given or (number and candidate in reserved):
            number += 1
            candidate = f"{name}_{number}"
        given[candidate] = None
    return list(given)
