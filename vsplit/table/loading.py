"""Reads a source's rows into a new batch, and checks their keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Input, Staged
from vsplit.engine.intake import Intake
from vsplit.engine.keys import MOST_LISTED, KeyMatcher
from vsplit.engine.local.inputs import LocalInput
from vsplit.engine.masks import RowMask, without
from vsplit.errors import UsageError
from vsplit.format.schema import TableSchema
from vsplit.format.sections import parsed, sections_of, todays_schema
from vsplit.table.columns import Columns
from vsplit.table.evolving import kept_categories
from vsplit.table.merging import Merge, Tally, add_stored_keys
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.sources import BOTH_MARKS, EMPTY, MATCHED, storable
from vsplit_connectors.sources.spelling import Number, decimal_mark, spelling_of
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Loaded:
    staged: Staged
    tally: Tally
    removed: Mapping[str, RowMask] = field(default_factory=dict)  # A merge removes these rows of these batches.


def intake_for(
    rows: Input,
    names: Mapping[str, str],
    flag: str | None,
    table: Table | None,
    *,
    fingerprinted: bool = False,
    key: Sequence[str] = (),
) -> Intake:
    """Settle the types of the columns in `names`. `table` is the one that the batch joins, whose columns come first."""
    old = {field.name: field for field in table.schema.source} if table else {}
    empty = set(table.contents.empty if table else ())
    marks = {c: {MATCHED: b""} for c in key if table and c in old and not _has_plain_integers(table, c)}
    marks |= {c: {**marks.get(c, {}), BOTH_MARKS: b""} for c in (_with_both_marks(table) if table else ())}
    marks |= {column: {EMPTY: b""} for column in empty}
    like = (f.with_metadata({**(f.metadata or {}), **marks[f.name]}) if f.name in marks else f for f in old.values())
    settled = settle(rows, like if table else None, names, flag)

    def field_of(column: str) -> pa.Field:
        if column not in names:
            return old[column].with_nullable(True)
        own = storable(settled.field(names[column])).with_name(column)
        return own.with_nullable(True) if table and column not in old else own

    schema = pa.schema(map(field_of, dict.fromkeys([*old, *names])))
    return Intake(TableSchema(schema, kept_categories(table, schema) if table else {}), names, flag, fingerprinted)


def _with_both_marks(table: Table) -> list[str]:
    """Return the columns that some rows spell with a decimal point, and others with a decimal comma."""
    contents = table.contents
    distinct = {section.arrow_schema for batch in contents.batches for section in batch.sections}
    if not distinct:  # All rows are spelled alike.
        return []
    schemas = [todays_schema(contents), *map(parsed, distinct)]
    return [
        column
        for index, column in enumerate(table.schema.names)
        if {".", ","} <= {decimal_mark(schema.field(index)) for schema in schemas if index < len(schema)}
    ]


def _has_plain_integers(table: Table, column: str) -> bool:
    """Tell whether all of a column's values were typed as bare digits, and so are the same text in every batch."""
    index = table.schema.names.index(column)
    schemas = (schema for batch in table.contents.batches for _, schema in sections_of(table.contents, batch))
    for own in (schema.field(index) for schema in schemas if index < len(schema)):
        spelling = spelling_of(own)
        is_marked = isinstance(spelling, Number) and (spelling.group or spelling.places)
        if own.type != pa.string() and (is_marked or not pa.types.is_integer(own.type)):
            return False
    return True


def settle(rows: Input, like: Iterable[pa.Field] | None, names: Mapping[str, str], flag: str | None) -> pa.Schema:
    """Ask the source for its schema. It knows the columns of `like` by its own `names` for them."""
    own = None if like is None else pa.schema(field.with_name(names.get(field.name, field.name)) for field in like)
    return rows.settle([*names.values(), *filter(None, [flag])], own)


def load(rows: Input, intake: Intake, columns: Columns, folders: BatchFolders, table: Table | None) -> Loaded:
    """Stage all rows that are not flagged. `table` is the one that they are appended to."""
    if columns.key:
        assert isinstance(rows, LocalInput)
        budget = rows.budget.share(0.8)
        staged: Staged = rows.stage_rows(_with_new_keys(rows, intake, columns, table), intake.schema, folders, budget)
    else:
        staged = rows.stage(intake, folders)
    if table and intake.counts.flagged:
        warn(
            "delete_flag",
            f"{counted(intake.counts.flagged, 'flagged row')} of the source were left out. "
            "An append removes no stored row: use --merge for that.",
        )
    return Loaded(staged, Tally(inserted=staged.rows))


def load_merged(rows: Input, intake: Intake, columns: Columns, folders: BatchFolders, table: Table | None) -> Loaded:
    """Stage the rows that are new or changed."""
    assert isinstance(rows, LocalInput)
    with closing(Merge(intake, columns.key, rows.budget.halved())) as merge:
        merge.take_in(rows.rows(intake))
        staged = rows.stage_rows(merge.changed_rows(table), intake.schema, folders, rows.budget.halved())
        return Loaded(staged, merge.tally, merge.removed)


def _with_new_keys(rows: LocalInput, intake: Intake, columns: Columns, table: Table | None) -> Iterator[pa.RecordBatch]:
    """Yield the rows that are not flagged, and then refuse them if a key repeats or is stored already."""
    with closing(KeyMatcher(columns.key, rows.budget.total // 8)) as matcher:
        first = 0
        for batch, flags in rows.rows(intake):
            matcher.add_input(batch, first, flags)
            first += len(batch)
            yield without(batch, flags)
        if table and first:
            add_stored_keys(matcher, table, rows.budget.share(0.25))
        count, examples = 0, list[int]()
        for found, _ in matcher.matches():
            count += len(found)
            found.sort()
            examples = sorted({*examples, *found[:MOST_LISTED].tolist()})[:MOST_LISTED]
    if count:
        raise UsageError(
            f"{counted(count, 'row')} of the table already have the `primary_key` of a row of the source, such as its "
            f"row(s) {', '.join(f'{row + 1:,}' for row in examples)}. To replace those rows, use --merge. "
            "If they are other rows, the key is wrong: correct or remove `primary_key`. Nothing was changed."
        )
