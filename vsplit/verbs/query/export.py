"""An answer as a file, which asks more of it than Arrow does: distinct names, and types that the format has."""

from pathlib import Path

import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.format.stored_types import fits_parquet, stored_type
from vsplit.output import write_rows
from vsplit_connectors.sources import Rows


def export(rows: Rows, path: Path) -> tuple[list[str], int]:
    """The names that the columns got, and the number of rows."""
    for position, field in enumerate(rows.schema, 1):
        if not fits_parquet(stored_type(field.type)):
            raise UsageError(f"a file cannot hold the type of the answer's column {position}. Cast it to VARCHAR.")
    names = _distinct(rows.schema.names)
    schema = pa.schema(field.with_name(name) for field, name in zip(rows.schema, names, strict=True))
    return names, write_rows(Rows(schema, (batch.rename_columns(names) for batch in rows.batches)), path)


def _distinct(names: list[str]) -> list[str]:
    """A second `age`, as a self-join gives, becomes `age_1`."""
    reserved, given = set(names), dict[str, None]()
    for name in names:
        candidate, number = name, 0
        while candidate in given or (number and candidate in reserved):
            number += 1
            candidate = f"{name}_{number}"
        given[candidate] = None
    return list(given)
