"""Finds every stored version of the rows to erase, whether it is published or waiting."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from vsplit import progress
from vsplit.config.renaming import Renames
from vsplit.dataset import exposure
from vsplit.engine.budget import Budget
from vsplit.engine.masks import Flags, RowMask
from vsplit.errors import PlanError, UsageError
from vsplit.format.cells import comparable, row_bytes
from vsplit.format.manifest import BatchRecord
from vsplit.solver import closure
from vsplit.table import planning
from vsplit.table.differences import in_common_type
from vsplit.table.evolving import published_as
from vsplit.table.reading import UnknownColumn, read_table
from vsplit.table.selection import Selection, Where
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


class Search:
    """A waiting replace may have other columns and types than the published rows, so each has its own selection."""

    def __init__(self, table: Table, where: Where | None, file: str | os.PathLike[str] | None, *, loose: bool) -> None:
        self._table, self.masks = table, dict[str, RowMask]()  # Each batch that has a row to erase gets a mask.
        with_removed = table.contents.but(batches=tuple(batch.but(removed=None) for batch in table.contents.batches))
        self._parts = [Table(table.dataset, with_removed)]
        if table.waiting and table.waiting.replaces and table.manifest.is_published:
            self._parts.append(published_as(table))
        self._selections: list[tuple[Table, Selection]] = []
        for part in self._parts:
            try:
                self._selections.append((part, Selection(part.schema, where, file, loose=loose)))
            except UnknownColumn:
                if part is self._parts[-1] and not self._selections:
                    raise
        self.columns = self._selections[0][1].columns
        self.present_rows = 0  # This many of the rows found count in the present table.
        self.rows = 0  # The versions of one row count once.

    @property
    def not_found(self) -> int:
        return min(selection.not_found for _, selection in self._selections)

    @property
    def near_matches(self) -> int:
        return max(selection.near_matches for _, selection in self._selections)

    def run(self, budget: Budget) -> None:
        table = self._table
        with progress.step("Searching", sum(part.contents.rows for part, _ in self._selections)) as advance:
            for part, selection in self._selections:
                for batch in part.contents.batches:
                    self._mark(
                        batch, RowMask.of(selection.search(read_table(part, selection.columns, budget, [batch])))
                    )
                    advance(batch.rows)
        key = self._key() if table.waiting else []
        keys = self._follow_keys(key, budget) if key else 0
        if not key and len(self._selections) < len(self._parts):
            warn(
                "not_found",
                "Either the published rows or the waiting ones lack a column that you gave, and were not searched. "
                "Erase again by a column that both have.",
            )
        own = (batch for batch in table.contents.batches if batch.name in self.masks)
        self.present_rows = sum(self.masks[batch.name].without(RowMask.removed_from(batch)).count for batch in own)
        published = (self.masks[b.name].count for b in table.published.contents.batches if b.name in self.masks)
        self.rows = max(self.present_rows, keys if key else sum(published))

    def _mark(self, batch: BatchRecord, mask: RowMask) -> None:
        if batch.name in self.masks:
            mask = RowMask.of(a | b for a, b in zip(mask.pieces(), self.masks[batch.name].pieces(), strict=True))
        if mask.count:
            self.masks[batch.name] = mask

    def _key(self) -> list[str]:
        """Return the primary key, if all stored rows have its columns."""
        config, columns = self._table.config, set.intersection(*(set(part.schema.names) for part in self._parts))
        key = [Renames(config.renamed).match(name, columns) for name in config.primary_key]
        return [matches[0] for matches in key] if all(key) else []

    def _follow_keys(self, key: Sequence[str], budget: Budget) -> int:
        """Mark every row that has the key of a marked one, and return the number of those keys."""
        batches, found = [(part, batch) for part in self._parts for batch in part.contents.batches], []
        for part, batch in batches:
            keep = self.masks.get(batch.name, RowMask(batch.rows)).inverted().others()
            found += [keep(pa.record_batch([keys], ["key"]))[0] for keys in self._keys(part, batch, key, budget)]
        wanted = pc.unique(pa.chunked_array(found, pa.large_binary())).drop_null()

        def flags(keys: pa.Array) -> Flags:
            flags: Flags = pc.is_in(keys, wanted).to_numpy(zero_copy_only=False)
            return flags

        for part, batch in batches:
            self._mark(batch, RowMask.of(map(flags, self._keys(part, batch, key, budget))))
        return len(wanted)

    def _keys(self, part: Table, batch: BatchRecord, key: Sequence[str], budget: Budget) -> Iterator[pa.Array]:
        """Yield each row's key as bytes. It is null if a part of it is, as in rows from before `primary_key`."""
        new, old = ([each.schema.stored.field(column) for column in key] for each in (self._parts[0], self._parts[-1]))
        for rows in read_table(part, key, budget, [batch]):
            keys = row_bytes(list(map(comparable, map(in_common_type, rows.columns, rows.schema, old, new))))
            for column in rows.columns:
                keys = pc.if_else(column.is_valid(), keys, None) if column.null_count else keys
            yield keys


def warn_of_labelled_rows(table: Table, columns: Sequence[str], masks: Mapping[str, RowMask]) -> None:
    """A location sees which of its rows vanish, so whoever knows what was erased knows those rows' values."""
    published = table.published
    if masks.keys().isdisjoint(batch.name for batch in published.contents.batches):
        return
    with suppress(UsageError, PlanError):  # A config that no longer fits the table must not stop an erasure.
        policy = planning.policy_of(table.config, table.contents.source_columns, table)
        dates = {field.name for field in table.schema.stored if pa.types.is_temporal(field.type)}
        sets = [rule.columns for rule in policy.forbidden if len(rule.columns) > 1 or rule.columns[0] in dates]
        for fragment in published.fragments:
            seen = policy.todays_names(exposure.seen_by(table.dataset, fragment.location, fragment.address))
            known, more = closure(seen, policy.implies), closure([*seen, *columns], policy.implies)
            for rule in [rule for rule in sets if more.issuperset(rule) and not known.issuperset(rule)][:1]:
                warn(
                    "arrival",
                    f"{fragment.location} sees which rows an erasure removes. If it can guess the value(s) of "
                    f"{', '.join(columns)} that chose them, it knows the forbidden set [{', '.join(rule)}] for those "
                    "rows. Erase by an ID if you can, or erase many values at once.",
                )
