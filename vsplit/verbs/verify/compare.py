"""Checks that every stored copy of every value equals the source."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from vsplit import progress
from vsplit.config.policy import may_show
from vsplit.engine.arrays import side_by_side
from vsplit.engine.budget import Budget
from vsplit.errors import UsageError
from vsplit.format.cells import row_bytes
from vsplit.results import Problem
from vsplit.table.reading import reader_of
from vsplit.table.table import Table
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import Source


def compare(table: Table, source: Source, budget: Budget) -> Iterator[Problem]:
    contents = table.contents
    if differing := sorted(set(source.columns()).symmetric_difference(contents.source_columns)):
        rest = ""
        if not may_show(source.columns(), contents.source_columns):
            stored = [name for name in differing if name in contents.source_columns]
            rest = " The source's own names are not shown, in case it has no header and they are cells."
            differing = [*stored, f"{len(differing) - len(stored)} of the source's"]
        yield _mismatch(f"these columns are in only one of the source and the table: {', '.join(differing)}.{rest}")
        return
    try:
        yield from _compare_rows(table, source, budget.halved())
    except (SourceError, UsageError) as error:
        yield _mismatch(f"the source does not fit the table's types: {error}")


def _compare_rows(table: Table, source: Source, budget: Budget) -> Iterator[Problem]:
    contents, schema = table.contents, table.schema
    source_rows, position, first_difference = 0, 0, dict[str, int]()

    def wanted() -> Iterator[pa.RecordBatch]:
        nonlocal source_rows
        for batch in source.read(budget.rows, schema.source).batches:
            source_rows += len(batch)
            yield schema.to_stored(batch)

    every_copy = {index: fragment.columns for index, fragment in enumerate(contents.fragments)}
    readers = (reader_of(table, batch, budget) for batch in contents.batches)
    stored = (rows for reader in readers for rows in reader.read(every_copy, contents.encrypted))
    originals = wanted()
    with progress.step("Comparing", contents.rows) as advance:
        for original, copies in side_by_side([originals, stored]):
            for name, copy in zip(copies.schema.names, copies.columns, strict=True):
                if name not in first_difference and (row := _first_difference(original[name], copy)) is not None:
                    first_difference[name] = position + row + 1
            position += len(original)
            advance(len(original))
        for _ in originals:  # Read the rest of the source, to count its rows.
            pass
    if source_rows != contents.rows:
        note = f", in {len(contents.batches)} batches" if len(contents.batches) > 1 else ""
        yield _mismatch(f"the source has {source_rows:,} rows, and the table has {contents.rows:,}{note}.")
    for name, row in first_difference.items():
        yield _mismatch(f"the column {name} differs from the source, first in row {row:,}.")


def _first_difference(one: pa.Array, other: pa.Array) -> int | None:
    if one.equals(other):
        return None
    row = pc.index(pc.equal(row_bytes([one]), row_bytes([other])), False).as_py()  # `equals` fails on NaN.
    return None if row < 0 else int(row)


def _mismatch(message: str) -> Problem:
    return Problem("source_mismatch", None, message)
