"""Chooses the views in which waiting changes must meet `hold_back`, and splits the new rows into groups.

A column that came or went while rows were waiting is null in some of them, and so sets those apart as a group.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from vsplit.config.policy import named_columns
from vsplit.config.renaming import Renames
from vsplit.engine.netting import WEIGHT
from vsplit.table.differences import PATTERN
from vsplit.table.evolving import published_as
from vsplit.table.table import Table

KEY = "key"


def narrower_views(table: Table, spread: Iterable[str]) -> dict[str, list[str]]:
    """Return the views besides the whole row. There are none if no published row can have been removed."""
    assert table.waiting
    renames, names, published = Renames(table.config.renamed), table.schema.names, published_as(table)
    if not published.contents.rows or not (table.waiting.replaces or table.waiting.removed):
        return {}
    common = [column for column in names if column in published.schema.names]
    new = _clear(table, (column for column in names if column not in published.schema.names))
    key = [column for name in table.config.primary_key for column in renames.match(name, common)]
    has_key = key and len(key) == len(table.config.primary_key)
    views = {KEY: key} if has_key else {"less the corrected ones": list(spread)}
    views |= {"apart from the new columns": common} if common != names else {}
    for fragment in published.fragments:
        own = [column for column in fragment.telling if column in common]
        views[f"as {fragment.location} sees them"] = own
        views |= {f"as {fragment.location} would see them with the new columns": own + new} if new else {}
    return views


def uneven_columns(table: Table) -> list[str]:
    """Return the clear columns that came or went while rows were waiting."""
    assert table.waiting
    renames, names = Renames(table.config.renamed), table.schema.names
    return _clear(table, (column for name in table.waiting.uneven for column in renames.match(name, names)))


def group_sizes(rows: Iterable[pa.RecordBatch], sign: int) -> Counter[int]:
    """Return the number of rows added or removed, by which of the columns that came or went are null in them."""
    sizes = Counter[int]()
    for batch in rows:
        weights = sign * batch[WEIGHT].to_numpy()
        patterns, codes = np.unique(_patterns(batch, sign)[weights > 0], return_inverse=True)
        sizes.update(dict(zip(patterns.tolist(), np.bincount(codes, weights[weights > 0]).tolist(), strict=True)))
    return sizes


def in_group(batch: pa.RecordBatch, sign: int, pattern: int) -> pa.RecordBatch:
    return batch.filter(pa.array((sign * batch[WEIGHT].to_numpy() > 0) & (_patterns(batch, sign) == pattern)))


def _patterns(batch: pa.RecordBatch, sign: int) -> np.ndarray:
    is_split = sign > 0 and PATTERN in batch.schema.names
    return np.asarray(batch[PATTERN]) if is_split else np.zeros(len(batch), np.uint64)


def _clear(table: Table, columns: Iterable[str]) -> list[str]:
    """Leave out the encrypted columns, which set no rows apart at a location."""
    config, renames = table.config, Renames(table.config.renamed)
    clear = [column for column in columns if not renames.match(column, config.encrypt)]
    if config.other_columns != "encrypt":
        return clear
    return [column for column in clear if renames.match(column, named_columns(config))]
