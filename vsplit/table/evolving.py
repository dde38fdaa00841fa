"""Renames columns, adds them and widens their types. No file is rewritten: each batch keeps the schema that it has."""

from collections.abc import Callable, Iterable, Sequence

import pyarrow as pa

from vsplit.config.renaming import Renames
from vsplit.engine.budget import Budget
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord
from vsplit.format.schema import TableSchema
from vsplit.format.sections import parsed, serialized, with_schema
from vsplit.format.stored_types import stored_type
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.table.widening import cannot_fail
from vsplit_connectors.warnings import warn


def with_todays_names(table: Table) -> Table:
    """Apply the config's `renamed` to a stored table."""
    old, renames = table.contents, Renames(table.config.renamed)
    if twins := renames.twins(old.source_columns):
        raise UsageError(
            f"the table has both {twins[0]!r} and {twins[1]!r}, so `renamed` cannot make them one column. "
            "Take them out of `renamed`, or replace the table from a source that has all its rows."
        )
    return with_names(table, renames.today)


def published_as(table: Table) -> Table:
    """Return the published table, under the names that its columns have in `table`, which is the present one."""
    published, waiting, today = table.published, table.waiting, table.schema.names
    names = dict(zip(published.schema.names, today, strict=False))
    if waiting and waiting.replaces:
        renames, free = Renames(table.config.renamed), [name for name in today if name not in published.schema.names]
        names = {}
        for name in set(published.schema.names).difference(today):
            if len(matches := renames.match(name, free)) == 1:
                names[name] = free.pop(free.index(matches[0]))
    return with_names(published, lambda name: names.get(name, name))


def with_names(table: Table, rename: Callable[[str], str]) -> Table:
    old = table.contents

    def names(columns: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(rename, columns))

    def fields(arrow_schema: bytes) -> bytes:
        return serialized(pa.schema(field.with_name(rename(field.name)) for field in parsed(arrow_schema)))

    if names(old.source_columns) == old.source_columns:
        return table
    new = with_schema(old, fields(old.arrow_schema))
    contents = new.but(
        source_columns=names(old.source_columns),
        categories={rename(name): data for name, data in old.categories.items()},
        histograms={rename(name): data for name, data in old.histograms.items()},
        windows={rename(name): data for name, data in old.windows.items()},
        fragments=tuple(fragment.renamed(rename) for fragment in old.fragments),
        encrypted=names(old.encrypted),
        appended_as={batch_id: fields(schema) for batch_id, schema in new.appended_as.items()},
        empty=names(old.empty),
        widenable=names(old.widenable),
    )
    return table.but(contents)


def schema_for(table: Table, batch: TableSchema) -> TableSchema:
    """Return the schema that holds both the table's rows and a batch's. A column keeps its spelling with its type."""
    empty = set(table.contents.empty)
    old = {field.name: field for field in table.schema.source if field.name not in empty}
    fields = (
        old[f.name].with_nullable(f.nullable) if f.name in old and old[f.name].type == f.type else f
        for f in batch.source
    )
    return TableSchema(pa.schema(fields), batch.categories)


def widened(table: Table, batch: TableSchema, budget: Budget) -> Table:
    """Return the table, to be read in the schema that a batch gives it. Refuse if a stored value would change."""
    old, schema = table.contents, schema_for(table, batch)
    added = schema.names[len(table.schema.names) :]
    # No file has the added columns, so it does not matter where they are looked for.
    wider = table.but(with_schema(old, serialized(schema.source)).but(encrypted=(*old.encrypted, *added)))
    for before, after in zip(table.schema.stored, schema.stored, strict=False):
        if before.type != after.type and before.name not in old.empty:
            try:
                for _ in read_table(wider, [after.name], budget, _to_check(table, wider, before, after)):
                    pass
            except ValueError:
                raise UsageError(
                    f"the batch needs column {after.name!r} to widen from {before.type} to {after.type}, which would "
                    "change a value that the table holds. Correct the batch, or give the column the type string in "
                    "`types`. Nothing was changed."
                ) from None
    return wider


def _to_check(table: Table, wider: Table, before: pa.Field, after: pa.Field) -> Sequence[BatchRecord]:
    """Return the batches that may have a value which cannot widen. Under `hold_back`, spare the locations."""
    batches, published = wider.contents.batches, published_as(table).contents
    is_clear = any(before.name in fragment.columns for fragment in table.contents.fragments)
    if not table.config.hold_back or not is_clear or all(batch.is_waiting or not batch.rows for batch in batches):
        return batches
    if cannot_fail(before.type, after.type, is_widenable=before.name in published.widenable):
        return [batch for batch in batches if batch.is_waiting]
    warn(
        "hold_back",
        f"To check that column {after.name!r} can widen to {after.type}, this run reads it from its location, which "
        "may thus tell on which night the first such value came.",
    )
    return batches


def kept_categories(table: Table, fields: pa.Schema) -> dict[str, pa.Array]:
    """Return the table's categories for the columns that still have them, and of the same type."""
    return {
        name: values
        for name, values in table.schema.categories.items()
        if pa.types.is_dictionary(kind := fields.field(name).type) and stored_type(kind) == values.type
    }
