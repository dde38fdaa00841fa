"""Reads, as digests, the rows that the present table has and the published one lacks, and the other way round.

A view is a list of columns. Each row gets one digest for each view, so that rows can be compared as someone would who
sees only those columns.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.digests import MISSING, Digests, combined, digests_by_day, digests_of
from vsplit.engine.masks import RowMask
from vsplit.engine.netting import weighted
from vsplit.format.manifest import BatchRecord
from vsplit.format.sections import upgraded
from vsplit.format.stored_types import convert, stored_type
from vsplit.table.evolving import published_as
from vsplit.table.reading import stored_rows
from vsplit.table.table import Table
from vsplit_connectors.runtime.arrays import is_string
from vsplit_connectors.sources.spelling import as_typed

PATTERN = "pattern"

_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Views:
    columns: Mapping[str, Sequence[str]]  # It maps each view's name to its columns.
    days: Mapping[str, str] = field(default_factory=dict)  # These views have one column, whose times count by day.
    nulls: Sequence[str] = ()  # The view `PATTERN` tells which of these columns are null.

    @property
    def used(self) -> list[str]:
        return list(
            dict.fromkeys([*(c for own in self.columns.values() for c in own), *self.days.values(), *self.nulls])
        )


def changed_rows(table: Table, views: Views, budget: Budget) -> Iterator[pa.RecordBatch]:
    """Yield each waiting row with weight 1, and each published row that no longer counts with weight -1."""
    assert table.waiting
    older = published_as(table) if table.waiting.replaces else table
    yield from digested(table, [b for b in table.contents.batches if b.is_waiting], views, 1, older, table, budget)
    if table.waiting.replaces:
        yield from digested(older, older.contents.batches, views, -1, older, table, budget)
    elif table.waiting.removed or table.config.primary_key:
        # Every batch is read, or a location would learn which ones have rows that were changed.
        published = (batch for batch in table.contents.batches if not batch.is_waiting)
        only_removed = [batch.but(removed=RowMask.removed_from(batch).inverted().to_record()) for batch in published]
        yield from digested(table, only_removed, views, -1, older, table, budget)


def digested(
    table: Table, batches: Sequence[BatchRecord], views: Views, weight: int, older: Table, newer: Table, budget: Budget
) -> Iterator[pa.RecordBatch]:
    """Digest rows of `table`, which is `older` or `newer`, so that equal values in those two have equal digests."""
    old, new = ({field.name: field for field in each.schema.stored} for each in (older, newer))
    known = set(table.schema.names)
    columns = [column for column in views.used if column in known] or table.schema.names[:1]
    step = max(1 << 10, min(_CELLS_AT_ONCE, budget.part // 8) // len(columns))

    def digest(rows: pa.RecordBatch) -> pa.RecordBatch:
        arrays = {f.name: in_common_type(rows[f.name], f, old.get(f.name), new.get(f.name)) for f in rows.schema}
        cells, missing = {name: digests_of(array) for name, array in arrays.items()}, np.full(len(rows), MISSING)
        digests: dict[str, Digests] = {
            name: combined((cells.get(column, missing) for column in own), len(rows))
            for name, own in views.columns.items()
        }
        digests |= {name: digests_by_day(arrays[c], c) if c in arrays else missing for name, c in views.days.items()}
        nulls = ((cells.get(column, missing) == MISSING).astype(np.uint64) for column in views.nulls)
        digests |= {PATTERN: combined(nulls, len(rows))} if views.nulls else {}
        return weighted(digests, np.full(len(rows), float(weight)))

    return table.dataset.engine.map(stored_rows(table, columns, batches), digest, budget, step)


def in_common_type(values: pa.Array, own: pa.Field, old: pa.Field | None, new: pa.Field | None) -> pa.Array:
    """A replace may give a column any other type. Where one of the two is text, values are compared as typed."""
    if old is None or new is None or old.type == new.type:
        return values
    own = own.with_type(stored_type(own.type))
    with suppress(ValueError, NotImplementedError):
        if is_string(old.type) or is_string(new.type):
            return values if is_string(own.type) else as_typed(convert(values, own.type), own)
        return upgraded(values, own, new)
    return values
