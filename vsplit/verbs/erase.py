"""`vsplit erase`."""

import os
from contextlib import suppress
from dataclasses import replace

from vsplit.config import ConfigLike, load_config
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.choice import engine_for
from vsplit.engine.inputs import EngineName
from vsplit.errors import IntegrityError, verb
from vsplit.format.manifest import now
from vsplit.results import EraseResult
from vsplit.table import holding
from vsplit.table.cascading import Search
from vsplit.table.changing import Rewrite, replace_batches
from vsplit.table.conditions import Measuring
from vsplit.table.erasing import Matches, warn_of_labelled_rows
from vsplit.table.selection import Where
from vsplit.table.table import listed_tables
from vsplit_connectors.errors import BadAddress, StoreError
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
    engine: EngineName = "local",
) -> EraseResult:
    """Remove rows from every fragment, the vault, and old object versions.

    In `where`, a row must match every column that is named, and any one of that column's values. With `loose`,
    text also matches if it differs only in case, spacing or Unicode form. In a dataset, a column is written
    `table.column`, and every row that refers to an erased one goes too.
    """
    budget, config = Budget.parse(memory), load_config(config)
    dataset = Dataset(config, engine=engine_for(config, engine))
    search = Search(dataset, where, from_file, loose=loose)
    listed_tables(dataset)
    (vouching.check_before_reading if dry_run else vouching.check_before_writing)(dataset)
    search.run(budget)
    found = search.found.values()
    tables = {each.table.name: each.rows for each in found}
    erased, left = sum(tables.values()), sum(each.table.contents.rows - each.present_rows for each in found)
    batches = sum(len(each.masks) for each in found)
    receipt = EraseResult(dataset.name, now(), dry_run, search.columns, erased, search.not_found, left, batches, 0, 0)
    receipt = replace(receipt, near_matches=search.near_matches, tables=tables)
    if search.not_found:
        warn("not_found", f"{search.not_found} of the given values match no row.")
    if search.near_matches:
        warn(
            "near_matches",
            f"{search.near_matches:,} other row(s) differ from a given value only in case, spacing or Unicode form, "
            "and stay in the table. If they are the same people, erase again with --loose.",
        )
    warn_of_labelled_rows(dataset, search.columns, found)
    if dry_run:
        _warn_of_kept_bytes(dataset)
        return receipt

    # Commit even if no row matches: that lets clean-up remove unfinished runs' uploads, which may hold the person.
    operation = Operation("erase", erased, ", ".join(search.columns), destroys_versions=True)
    swept = replace_batches(dataset, operation, [_rewrite_without(each, budget) for each in found]).swept
    _warn_of_kept_bytes(dataset)  # Some credentials can tell only by what was just deleted.
    if swept.strangers:
        raise IntegrityError(
            f"{erased:,} row(s) are erased from the table, but {len(swept.strangers)} file(s) in its folders were not "
            "written by vsplit and may hold copies. Delete them, with their old versions, and erase again:\n"
            + "\n".join(swept.strangers[:_MOST_LISTED])
        )
    return replace(receipt, time=now(), files_deleted=swept.files, versions_deleted=swept.versions)


def _warn_of_kept_bytes(dataset: Dataset) -> None:
    former = (dataset.location_at(each.location, each.address) for each in dataset.manifest.exposure if each.columns)
    stores = [location.store for location in dict.fromkeys((*dataset.locations_in_use, *former))]
    for store in (*stores, dataset.vault.store):
        with suppress(StoreError, BadAddress):  # The clean-up reports a store that does not answer.
            if how := store.keeps_deleted():
                warn(
                    "soft_delete",
                    f"{store.url} keeps deleted files: {how}. Erased rows can be restored there until they expire.",
                )


def _rewrite_without(matches: Matches, budget: Budget) -> Rewrite:
    table = matches.table
    review = Measuring(table, budget, table.waiting.never if table.waiting else ())
    return replace(holding.in_place(table, matches.masks, budget, erasing=True), review=review)
