"""Ties the time of a table to the tables that references connect it to.

Tonight's diagnoses belong to tonight's visits. So a table with no `spread` column of its own is published only together
with the related tables that have one.
"""

from collections.abc import Collection, Iterable

from vsplit.config import Config
from vsplit.config.references import linked, references_of
from vsplit.dataset.dataset import Dataset
from vsplit.errors import about
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


def connected(config: Config, key: str) -> set[str]:
    """Return the tables that a chain of references, in either direction, leads to. That includes `key`."""
    return linked(key, [{each.child.table, each.parent.table} for each in references_of(config)])


def leaders(table: Table) -> list[str]:
    """Return the tables that `table` may have to wait for."""
    if not table.config.hold_back or table.config.hold_back.spread:
        return []
    related = connected(table.dataset.config, table.key)
    return [k for k, own in table.dataset.configs.items() if k in related and own.hold_back and own.hold_back.spread]


def short_leaders(table: Table) -> list[str]:
    """Return those whose changes were short at their last commit."""
    return [key for key in leaders(table) if (waiting := Table(table.dataset, key).waiting) and waiting.short]


def short(table: Table, going: Collection[str] = ()) -> list[str]:
    """Name each table that holds this one's changes back, except those that are `going` to be published with it."""
    if not table.waiting or (table.is_published and not table.waiting.rows):
        return []
    return [
        f"its rows wait for those of {key}, since their time would tell {spread_names(table, [key])}."
        for key in short_leaders(table)
        if key not in going
    ]


def warn_of_absent(dataset: Dataset, published: Iterable[str], loaded: Collection[str]) -> None:
    """Nothing tells whether a table that a run leaves out has already had tonight's rows."""
    for table in (Table(dataset, key) for key in published):
        if absent := [key for key in leaders(table) if key not in loaded]:
            with about(table.key):
                warn(
                    "hold_back",
                    f"These rows were published by a run that left out {' and '.join(absent)}. If the related rows "
                    f"there are loaded only later, the time of these tells their {spread_names(table, absent)}. "
                    "Load related tables in one run.",
                )


def spread_names(table: Table, keys: Iterable[str]) -> str:
    others = (Table(table.dataset, key) for key in keys)
    return " and ".join(
        name for each in others if each.config.hold_back for name in each.all_qualified(each.config.hold_back.spread)
    )
