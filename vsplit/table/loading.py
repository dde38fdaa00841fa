"""Reads a source's rows into a new batch, and checks their keys."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.inputs import Input, Staged
from vsplit.engine.intake import Intake, without
from vsplit.engine.keys import MOST_LISTED, KeyMatcher
from vsplit.engine.local.inputs import LocalInput
from vsplit.engine.masks import RowMask
from vsplit.errors import UsageError
from vsplit.format.cells import fingerprint_text
from vsplit.format.manifest import BatchRecord, Contents
from vsplit.format.schema import TableSchema
from vsplit.format.sections import as_stored, todays_schema, with_sections
from vsplit.table.changing import NewBatch, Removal, thinned
from vsplit.table.columns import Columns
from vsplit.table.evolving import kept_categories, schema_for
from vsplit.table.merging import Merge, Tally, add_stored_keys
from vsplit.table.planning import Plan
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.sources import EMPTY, storable
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Loaded:
    staged: Staged
    tally: Tally
    removed: Mapping[str, RowMask] = field(default_factory=dict)  # A merge removes these rows of these batches.


def intake_for(
    rows: Input, names: Mapping[str, str], flag: str | None, table: Table | None, *, fingerprinted: bool = False
) -> Intake:
    """Settle the types of the columns in `names`. `table` is the one that the batch joins, whose columns come first."""
    old = {field.name: field for field in table.schema.source} if table else {}
    empty = set(table.contents.empty if table else ())
    like = (f.with_metadata({**(f.metadata or {}), EMPTY: b""}) if f.name in empty else f for f in old.values())
    settled = settle(rows, like if table else None, names, flag)

    def field_of(column: str) -> pa.Field:
        if column not in names:
            return old[column].with_nullable(True)
        own = storable(settled.field(names[column])).with_name(column)
        return own.with_nullable(True) if table and column not in old else own

    schema = pa.schema(map(field_of, dict.fromkeys([*old, *names])))
    return Intake(TableSchema(schema, kept_categories(table, schema) if table else {}), names, flag, fingerprinted)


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


def commit_of(
    table: Table, base: Table | None, plan: Plan, intake: Intake, loaded: Loaded, batch_id: str | None, budget: Budget
) -> tuple[Contents, list[BatchRecord | NewBatch]]:
    """Return the table with the loaded batch, for `replace_batches`. `base` has the batches that stay, if any do."""
    staged, own = loaded.staged, as_stored(intake.schema.source)
    schema = schema_for(table, intake.schema) if base else intake.schema
    contents = plan.contents(table, schema, base.contents if base else None)
    filled = intake.counts.filled.union(set(table.schema.names).difference(table.contents.empty) if base else ())
    contents = contents.but(empty=tuple(column for column in schema.names if column not in filled))
    if batch_id:
        contents = contents.but(appended=contents.appended | {batch_id: fingerprint_text(intake.counts.fingerprint)})
    new = NewBatch(staged.name, lambda: with_sections(staged.upload().but(id=batch_id), [(staged.rows, own)]))
    if not base:
        return contents, [new]
    removals = {name: Removal(mask.count, mask.others()) for name, mask in loaded.removed.items()}
    if own != todays_schema(table.contents):  # An empty batch in another schema would only trouble readers.
        removals |= {batch.name: Removal(0, lambda rows: rows) for batch in base.contents.batches if not batch.rows}
    # A batch with no rows is written only to show new columns.
    is_written = bool(staged.rows) or schema.names != table.schema.names
    return contents, [*thinned(base, contents, removals, budget.halved(), last=not is_written), *[new] * is_written]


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
            "Nothing was changed."
        )
