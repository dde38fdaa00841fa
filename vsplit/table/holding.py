"""Describes changes as waiting, and carries them through a rewriting of batches."""

from collections.abc import Collection, Iterator, Mapping

from vsplit.config.renaming import Renames
from vsplit.engine.budget import Budget
from vsplit.engine.masks import Flags, RowMask
from vsplit.format.manifest import BatchRecord, Contents, Removed, Waiting
from vsplit.format.schema import without_categories
from vsplit.format.sections import todays_schema
from vsplit.format.waiting import waiting_part
from vsplit.table.changing import Batches, Held, NewBatch, Removals, Rewrite, thinned
from vsplit.table.table import Table


def waiting_table(table: Table) -> Table:
    """Return the waiting batches as a table of their own, with every row that their files have."""
    return table.but(waiting_part(table.contents))


def stored_parts(table: Table) -> list[Table]:
    """Return the published batches and the waiting ones, each as a table in its own schema."""
    return [table.published, *([waiting_table(table)] if table.waiting else [])]


def in_place(table: Table, removals: Removals, budget: Budget, *, erasing: bool = False) -> Rewrite:
    """Rewrite each batch that `removals` names, without those rows, and under the stored plan.

    Published and waiting batches are rewritten each in their own schema, so that no waiting change is sent.
    """

    def without(part: Table) -> tuple[Contents, Batches]:
        contents = (without_categories(part.contents) if erasing else part.contents).but(fragments=part.fragments)
        return contents, thinned(part, contents, removals, budget)

    (contents, batches), held = without(table.published), None
    if table.waiting:
        waiting, own = without(waiting_table(table))
        held = carried(table.waiting, waiting, batches, own, removals)
    return Rewrite(table, contents, batches, held)


def all_batches(table: Table) -> dict[str, RowMask]:
    """Return `removals` that name every stored batch, and no row."""
    return {batch.name: RowMask(batch.rows) for batch in (table.stored.batches if table.stored else ())}


def with_change(
    table: Table, contents: Contents, removed: Mapping[str, RowMask], given: Collection[str], *, replaces: bool
) -> Held:
    """Describe the present table, `contents`, without the rows `removed`. The source had the columns `given`."""
    old, names, masks = table.waiting, todays_schema(contents).names, {}
    for batch in contents.batches:
        if batch.name in removed:
            masks[batch.name] = RowMask.removed_from(batch).and_then(removed[batch.name]).to_record()
        elif batch.removed:
            masks[batch.name] = batch.removed
    lacking, uneven = set(names).difference(given).union(contents.empty), set[str]()
    if old and old.rows:
        today = Renames(table.config.renamed).today
        filled = set(map(today, todays_schema(old.contents).names)).difference(map(today, old.lacking))
        uneven = filled.symmetric_difference(set(names) - lacking).union(map(today, old.uneven))
    waiting = Waiting(
        contents=waiting_part(contents),
        replaces=replaces or bool(old and old.replaces),
        removed=masks,
        lacking=tuple(name for name in names if name in lacking),
        uneven=tuple(name for name in names if name in uneven),
    )
    return Held(waiting, waiting.contents.batches)


def carried(
    waiting: Waiting, contents: Contents, published: Batches, own: Batches, erased: Mapping[str, RowMask]
) -> Held:
    """Keep the same rows removed after batches are rewritten without the `erased` ones. `own` are the waiting ones."""

    def flags(origin: BatchRecord) -> Iterator[Flags]:
        mask = RowMask.removed_from(origin.but(removed=waiting.removed.get(origin.name)))
        return (mask.without(erased[origin.name]) if origin.name in erased else mask).pieces()

    removed: dict[str, Removed] = {}
    for batch in (*published, *own):
        if not isinstance(batch, NewBatch):
            removed |= {batch.name: waiting.removed[batch.name]} if batch.name in waiting.removed else {}
        elif (mask := RowMask.of(piece for origin in batch.origins for piece in flags(origin))).count:
            removed[batch.name] = mask.to_record()
    return Held(waiting.but(contents=contents, removed=removed), own)
