"""`vsplit erase`."""

import os
from collections.abc import Mapping
from dataclasses import replace

from vsplit import progress
from vsplit.config import ConfigLike
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import Swept
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import IntegrityError, verb
from vsplit.format.manifest import now
from vsplit.results import EraseResult
from vsplit.table.changing import Removal, replace_batches, thinned
from vsplit.table.reading import read_table
from vsplit.table.selection import Selection, Where
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

_MOST_LISTED = 20


@verb
def erase(
    config: ConfigLike,
    where: Where | None = None,
    *,
    from_file: str | os.PathLike[str] | None = None,
    loose: bool = False,
    dry_run: bool = False,
    memory: str | int = DEFAULT_MEMORY,
) -> EraseResult:
    """Remove rows from every fragment, the vault, and old object versions.

    In `where`, a row must match every column that is named, and any one of that column's values. With `loose`,
    text also matches if it differs only in case, spacing or Unicode form.
    """
    budget, table = Budget.parse(memory), Table.open(config)
    selection = Selection(table.schema, where, from_file, loose=loose)
    (vouching.check_before_reading if dry_run else vouching.check_before_writing)(table.dataset)
    hits = _count(table, selection, budget)
    erased, total = sum(hits.values()), table.contents.rows
    receipt = EraseResult(
        table.name, now(), dry_run, selection.columns, erased, selection.not_found, total - erased, len(hits), 0, 0
    )
    receipt = replace(receipt, near_matches=selection.near_matches)
    if selection.not_found:
        warn("not_found", f"{selection.not_found} of the given values match no row.")
    if selection.near_matches:
        warn(
            "near_matches",
            f"{selection.near_matches:,} other row(s) differ from a given value only in case, spacing or Unicode form, "
            "and stay in the table. If they are the same people, erase again with --loose.",
        )
    if dry_run:
        return receipt

    # Commit even if no row matches: that lets clean-up remove unfinished runs' uploads, which may hold the person.
    swept = _rewrite_without(table, selection, hits, budget)
    if swept.strangers:
        raise IntegrityError(
            f"{erased:,} row(s) are erased from the table, but {len(swept.strangers)} file(s) in its folders were not "
            "written by vsplit and may hold copies. Delete them, with their old versions, and erase again:\n"
            + "\n".join(swept.strangers[:_MOST_LISTED])
        )
    return replace(receipt, time=now(), files_deleted=swept.files, versions_deleted=swept.versions)


def _count(table: Table, selection: Selection, budget: Budget) -> dict[str, int]:
    """Count the selected rows of each batch that has any."""
    hits = {}
    with progress.step("Searching", table.contents.rows) as advance:
        for batch in table.contents.batches:
            if count := selection.count(read_table(table, selection.columns, budget, [batch])):
                hits[batch.name] = count
            advance(batch.rows)
    return hits


def _rewrite_without(table: Table, selection: Selection, hits: Mapping[str, int], budget: Budget) -> Swept:
    old, source = table.contents, table.schema.source
    # An unordered list of categories may hold a person's value. An ordered one is a scale, and part of the type.
    categories = {name: data for name, data in old.categories.items() if source.field(name).type.ordered}
    contents = old.but(fragments=table.fragments, categories=categories)
    removals = {name: Removal(count, selection.others) for name, count in hits.items()}
    return replace_batches(
        table,
        Operation("erase", sum(hits.values()), ", ".join(selection.columns), destroys_versions=True),
        contents,
        thinned(table, contents, removals, budget),
    )[1]
