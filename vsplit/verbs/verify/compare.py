"""Checks that every stored copy of every value equals the source."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import pyarrow as pa
import pyarrow.compute as pc

from vsplit import progress
from vsplit.config.policy import may_show
from vsplit.config.renaming import Renames
from vsplit.engine.arrays import side_by_side
from vsplit.engine.budget import Budget
from vsplit.engine.intake import Intake
from vsplit.engine.local.inputs import LocalInput
from vsplit.engine.masks import without
from vsplit.errors import UsageError
from vsplit.format.cells import row_bytes
from vsplit.format.manifest import BatchRecord
from vsplit.results import Problem
from vsplit.table import evolving, loading
from vsplit.table.columns import table_names
from vsplit.table.merging import Merge
from vsplit.table.reading import read_batch
from vsplit.table.table import Table
from vsplit_connectors.errors import SourceError


def compare(table: Table, source: LocalInput) -> Iterator[Problem]:
    table, config = evolving.with_todays_names(table), table.config
    stored, renames = table.contents.source_columns, Renames(config.renamed)
    names = table_names(source.columns(), renames, stored)
    flags = renames.match(config.delete_flag, [*names, *stored]) if config.delete_flag else []
    if differing := sorted(set(names).symmetric_difference(stored).difference(flags)):
        rest = ""
        if not may_show(source.columns(), stored):
            known = [name for name in differing if name in stored]
            rest = " The source's own names are not shown, in case it has no header and they are cells."
            differing = [*known, f"{len(differing) - len(known)} of the source's"]
        yield _mismatch(f"these columns are in only one of the source and the table: {', '.join(differing)}.{rest}")
        return
    key = [column for name in config.primary_key for column in renames.match(name, table.schema.names)]
    try:
        own = {column: names[column] for column in table.schema.names if column in names}
        intake = loading.intake_for(source, own, names.get(flags[0]) if flags else None, table)
        table = evolving.widened(table, intake.schema, source.budget)
        # A merge moves a changed row to the end of the table, so the source's order no longer holds.
        yield from (
            _by_key(table, source, intake, key) if key and table.contents.appended else _in_order(table, source, intake)
        )
    except (SourceError, UsageError) as error:
        yield _mismatch(f"the source does not fit the table's types: {error}")


def _every_copy(table: Table, batches: Sequence[BatchRecord], budget: Budget) -> Iterator[pa.RecordBatch]:
    fragments = {index: fragment.columns for index, fragment in enumerate(table.contents.fragments)}
    for batch in batches:
        yield from read_batch(table, batch, fragments, table.contents.encrypted, budget)


def _in_order(table: Table, source: LocalInput, intake: Intake) -> Iterator[Problem]:
    contents, position, first_differences = table.contents, 0, dict[str, int]()
    originals = (without(rows, flags) for rows, flags in source.rows(intake))
    stored = _every_copy(table, contents.batches, source.budget)
    with progress.step("Comparing", contents.rows) as advance:
        for original, copies in side_by_side([originals, stored]):
            for name, copy in zip(copies.schema.names, copies.columns, strict=True):
                if name not in first_differences and (row := _first_difference(original[name], copy)) is not None:
                    first_differences[name] = position + row
            position += len(original)
            advance(len(original))
        for _ in originals:  # Read the rest of the source, to count its rows.
            pass
    yield from _differences(table, intake, first_differences)


def _by_key(table: Table, source: LocalInput, intake: Intake, key: list[str]) -> Iterator[Problem]:
    with closing(Merge(intake, key, source.budget, _every_copy)) as merge:
        merge.take_in(source.rows(intake))
        for _ in merge.changed_rows(table):
            pass
    yield from _differences(table, intake, merge.first_changes)
    if merge.tally.inserted:
        yield _mismatch(f"the table lacks the keys of {merge.tally.inserted:,} of the source's rows.")


def _differences(table: Table, intake: Intake, first_differences: dict[str, int]) -> Iterator[Problem]:
    contents, rows = table.contents, intake.counts.rows - intake.counts.flagged
    if rows != contents.rows:
        note = f", in {len(contents.batches)} batches" if len(contents.batches) > 1 else ""
        yield _mismatch(f"the source has {rows:,} rows, and the table has {contents.rows:,}{note}.")
    for name, row in first_differences.items():
        yield _mismatch(f"the column {name} differs from the source, first in row {row + 1:,}.")


def _first_difference(one: pa.Array, other: pa.Array) -> int | None:
    if one.equals(other):
        return None
    row = pc.index(pc.equal(row_bytes([one]), row_bytes([other])), False).as_py()  # `equals` fails on NaN.
    return None if row < 0 else int(row)


def _mismatch(message: str) -> Problem:
    return Problem("source_mismatch", None, message)
