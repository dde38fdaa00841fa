"""Finds every stored version of one table's rows to erase, whether it is published or waiting."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit import progress
from vsplit.config.renaming import Renames
from vsplit.dataset import exposure
from vsplit.dataset.dataset import Dataset
from vsplit.engine.arrays import without_long_dictionaries
from vsplit.engine.budget import Budget
from vsplit.engine.masks import Flags, RowMask, by_batch, without
from vsplit.errors import PlanError, UsageError
from vsplit.format.cells import comparable, row_bytes
from vsplit.format.manifest import BatchRecord
from vsplit.solver import closure
from vsplit.table.differences import in_common_type
from vsplit.table.evolving import published_as
from vsplit.table.planning import present_policy
from vsplit.table.reading import read_table, stored_rows
from vsplit.table.references import stored_columns
from vsplit.table.selection import Selection
from vsplit.table.table import Table, stored_tables
from vsplit_connectors.warnings import warn


class Test(NamedTuple):
    part: Table  # It is one of `Matches.parts`.
    columns: Sequence[str]
    flags: Callable[[pa.RecordBatch], Flags]  # The engine gives it the rows in those columns, to flag those to erase.
    confirm: Callable[[pa.RecordBatch], Flags] | None = None  # If set, it has the last word on the flagged rows.
    convert: Callable[[pa.RecordBatch], pa.RecordBatch] | None = None  # If set, the rows pass through it first.


class Matches:
    """The rows to erase from one table. A waiting replace may have other columns and types than the published rows."""

    def __init__(self, table: Table) -> None:
        self.table, self.masks = table, dict[str, RowMask]()  # Each batch that has a row to erase gets a mask.
        self.parts = [table.but(table.contents.but(batches=tuple(b.but(removed=None) for b in table.contents.batches)))]
        if table.waiting and table.waiting.replaces and table.is_published:
            self.parts.append(published_as(table))
        self._keys_found = 0

    @property
    def present_rows(self) -> int:
        """This many of the rows found count in the present table."""
        own = (batch for batch in self.table.contents.batches if batch.name in self.masks)
        return sum(self.masks[batch.name].without(RowMask.removed_from(batch)).count for batch in own)

    @property
    def rows(self) -> int:
        """The versions of one row count once."""
        published = (self.masks[b.name].count for b in self.table.published.contents.batches if b.name in self.masks)
        return max(self.present_rows, self._keys_found or sum(published))

    @property
    def staying(self) -> Table:
        """The present table without the rows found."""

        def without_found(batch: BatchRecord) -> BatchRecord:
            found = self.masks.get(batch.name)
            return batch.but(removed=found.union(RowMask.removed_from(batch)).to_record()) if found else batch

        contents = self.table.contents
        return self.table.but(contents.but(batches=tuple(map(without_found, contents.batches))))

    def in_other_types(self, tests: Sequence[Test], selection: Selection) -> list[Test]:
        """Return a test for the part that has the columns of `tests`, in types that the given values do not fit."""
        columns = [stored_columns(part, tests[0].columns) or [] for part in self.parts]
        if len(tests) == len(self.parts) or not all(columns):
            return []
        new, old = ([*map(part.schema.stored.field, own)] for part, own in zip(self.parts, columns, strict=True))
        other = int(tests[0].part is self.parts[0])
        warn(
            "not_found",
            f"Not all given values fit the types that the {'published' if other else 'waiting'} rows have, so all were "
            "compared with those rows as text. If a value is spelled in another way there, erase again with that one "
            "alone, spelled as those rows have it.",
        )
        convert = partial(_in_common_types, old, new)
        return [Test(self.parts[other], columns[other], selection.flags_as_keys, selection.note_found_as_keys, convert)]

    def search(self, tests: Sequence[Test], budget: Budget) -> bool:
        """Mark the rows that pass a test, and every other version of those. Tell whether any is newly marked."""
        before = sum(mask.count for mask in self.masks.values())
        with progress.step("Searching", sum(test.part.contents.rows for test in tests)) as advance:
            for test in tests:
                batches = test.part.contents.batches
                masks = dict(by_batch(batches, RowMask.of(_found(test, budget, advance))))
                for batch in batches:
                    self._mark(batch, masks[batch.name])
        if key := self._key() if self.table.waiting else []:
            self._keys_found = self._follow_keys(key, budget)
        elif {id(test.part) for test in tests} != set(map(id, self.parts)):
            warn(
                "not_found",
                "Either the published rows or the waiting ones lack a column that you gave, and were not searched. "
                "Erase again by a column that both have.",
            )
        return sum(mask.count for mask in self.masks.values()) > before

    def _mark(self, batch: BatchRecord, mask: RowMask) -> None:
        if batch.name in self.masks:
            mask = mask.union(self.masks[batch.name])
        if mask.count:
            self.masks[batch.name] = mask

    def _key(self) -> list[str]:
        """Return the primary key, if all stored rows have its columns."""
        config, columns = self.table.config, set.intersection(*(set(part.schema.names) for part in self.parts))
        key = [Renames(config.renamed).match(name, columns) for name in config.primary_key]
        return [matches[0] for matches in key] if all(key) else []

    def _follow_keys(self, key: Sequence[str], budget: Budget) -> int:
        """Mark every row that has the key of a marked one, and return the number of those keys."""
        batches, found = [(part, batch) for part in self.parts for batch in part.contents.batches], []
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
        new, old = ([each.schema.stored.field(column) for column in key] for each in (self.parts[0], self.parts[-1]))
        for rows in read_table(part, key, budget, [batch]):
            keys = row_bytes(list(map(comparable, map(in_common_type, rows.columns, rows.schema, old, new))))
            for column in rows.columns:
                keys = pc.if_else(column.is_valid(), keys, None) if column.null_count else keys
            yield keys


def _found(test: Test, budget: Budget, advance: Callable[[int], None]) -> Iterator[Flags]:
    stored = stored_rows(test.part, test.columns, test.part.contents.batches)
    flagged = partial(_flagged, test.convert, test.flags, bool(test.confirm))
    for flags, rows in test.part.dataset.engine.map(stored, flagged, budget):
        if test.confirm and rows:
            flags = flags.copy()
            flags[np.flatnonzero(flags)] = test.confirm(rows)
        advance(len(flags))
        yield flags


def _in_common_types(old: Sequence[pa.Field], new: Sequence[pa.Field], rows: pa.RecordBatch) -> pa.RecordBatch:
    return pa.record_batch(list(map(in_common_type, rows.columns, rows.schema, old, new)), rows.schema.names)


def _flagged(
    convert: Callable[[pa.RecordBatch], pa.RecordBatch] | None,
    test: Callable[[pa.RecordBatch], Flags],
    with_rows: bool,
    rows: pa.RecordBatch,
) -> tuple[Flags, pa.RecordBatch | None]:
    rows = convert(rows) if convert else rows
    flags = test(rows)
    # A dictionary would bring the other rows' values along.
    return flags, without_long_dictionaries(without(rows, ~flags), 0) if with_rows and flags.any() else None


def warn_of_labelled_rows(dataset: Dataset, columns: Sequence[str], found: Iterable[Matches]) -> None:
    """A location sees which of its rows vanish, so whoever knows what was erased knows those rows' values."""
    visible = [each.table for each in found if any(b.name in each.masks for b in each.table.published.contents.batches)]
    if not visible:
        return
    with suppress(UsageError, PlanError):  # A config that no longer fits the table must not stop an erasure.
        policy, stored = present_policy(dataset), stored_tables(dataset).values()
        dates = {each.qualified(f.name) for each in stored for f in each.schema.stored if pa.types.is_temporal(f.type)}
        sets = [rule.columns for rule in policy.forbidden if len(rule.columns) > 1 or rule.columns[0] in dates]
        for name, address in {f.location: f.address for table in visible for f in table.published.fragments}.items():
            seen = policy.todays_names(exposure.seen_by(dataset, name, address))
            known, more = closure(seen, policy.implies), closure([*seen, *columns], policy.implies)
            for rule in [rule for rule in sets if more.issuperset(rule) and not known.issuperset(rule)][:1]:
                warn(
                    "arrival",
                    f"{name} sees which rows an erasure removes. If it can guess the value(s) of "
                    f"{', '.join(columns)} that chose them, it knows the forbidden set [{', '.join(rule)}] for those "
                    "rows. Erase by an ID if you can, or erase many values at once.",
                )
