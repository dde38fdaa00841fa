"""Guards against a full run that replaces a table by mistake."""

from collections.abc import Sequence

from vsplit.config.renaming import Renames
from vsplit.errors import UsageError
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


def check_same_table(table: Table, columns: Sequence[str], *, replacing: bool) -> None:
    """Two configs that share a vault, a key and a table's name would delete each other's fragments."""
    stored, dataset = table.contents.source_columns, table.dataset
    known, renames = set(columns), Renames(table.config.renamed)
    shared = sum(name in known or bool(renames.match(name, columns)) for name in stored)
    other_columns = 2 * shared < len(stored)
    addresses = [fragment.address for fragment in table.published.contents.fragments]
    other_locations = bool(addresses) and not any(map(dataset.is_configured, addresses))
    whose = f"{dataset.vault.store.url} has a table {table.name!r} with"
    name_key = "dataset" if table.key else "table"
    advice = f"so it seems to be another config's. Nothing was changed. Give this config a `{name_key}` of its own."
    if other_columns and other_locations:
        raise UsageError(
            f"{whose} other columns, at other locations, {advice} If it is the same table, list its present "
            "locations too."
        )
    if not shared and not addresses:  # A table that is all encrypted has no location to be recognised by.
        raise UsageError(f"{whose} none of this source's columns, {advice}")
    if replacing and (other_columns or other_locations):
        what = "mostly other columns" if other_columns else "none of its fragments at this config's locations"
        warn("replace", f"{whose} {what}. This run replaces it, and deletes its files.")


def check_rows_kept(table: Table, rows: int, *, allow_empty: bool) -> None:
    stored = table.contents.rows
    if stored and not rows and not allow_empty:
        raise UsageError(f"the source has no rows, and the table has {stored:,}. To empty it, add --allow-empty.")
    if 2 * rows < stored:
        warn(
            "replace",
            f"This run replaces the table's {stored:,} rows with {rows:,}, and deletes the rest. "
            "A run adds rows only with --append or --merge.",
        )
