"""Finds the rows to erase in a whole dataset: those that a user selects, and all that refer to them."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.config.names import own_names
from vsplit.config.references import Reference, references_of
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.masks import Flags, RowMask
from vsplit.errors import UsageError, about
from vsplit.format.pseudonyms import key_bytes
from vsplit.format.schema import TableSchema
from vsplit.table.erasing import Matches, Test
from vsplit.table.reading import UnknownColumn
from vsplit.table.references import keys_in, stored_columns
from vsplit.table.selection import Selection, Where
from vsplit.table.table import Table, stored_tables
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


class Search:
    def __init__(
        self, dataset: Dataset, where: Where | None, file: str | os.PathLike[str] | None, *, loose: bool
    ) -> None:
        self.found = {key: Matches(table) for key, table in stored_tables(dataset).items()}
        self._references = [each for each in references_of(dataset.config) if each.child.table in self.found]
        self._selections, self._shared = list[tuple[Table, Selection]](), dict[Reference, int]()
        failures = []
        for part in (part for matches in self.found.values() for part in matches.parts):
            if self._selections and part.key != self._selections[0][0].key:
                break
            try:
                self._selections.append((part, Selection(_qualified([part]), where, file, loose=loose)))
            except UnknownColumn as failure:
                failures.append(failure)
        if not self._selections and len(self.found) == 1:
            raise failures[-1]
        if not self._selections:
            Selection(_qualified([each.table for each in self.found.values()]), where, file)  # It fails on a typo.
            raise UsageError("the conditions name columns of several tables. Erase by one table's columns at a time.")
        self.columns = self._selections[0][1].columns

    @property
    def not_found(self) -> int:
        return min(selection.not_found for _, selection in self._selections)

    @property
    def near_matches(self) -> int:
        return max(selection.near_matches for _, selection in self._selections)

    def run(self, budget: Budget) -> None:
        start, selection = self._selections[0][0].key, self._selections[0][1]
        tests = [Test(part, own_names(start, own.columns), own.flags) for part, own in self._selections]
        with about(start):
            self.found[start].search(tests, budget)
        # A parent row may be gone already, so the given values are also looked for where they are referred to.
        for key, columns in self._referring(start, own_names(start, self.columns)):
            self._search(key, columns, selection.flags_as_keys, budget)
        queue = deque(key for key, matches in self.found.items() if matches.masks)
        while queue:
            parent = queue.popleft()
            for reference in (each for each in self._references if each.parent.table == parent):
                flags, child = partial(_has_key, self._keys_gone(reference, budget)), reference.child
                if self._search(child.table, child.columns, flags, budget) and child.table not in queue:
                    queue.append(child.table)
        for reference, count in (item for item in self._shared.items() if item[1]):
            warn(
                "shared_key",
                f"Rows that stay have {counted(count, 'value')} of {reference.parent} that erased rows had too, so the "
                f"rows of {reference.child.table} that refer to those stay. If they are the same people, erase "
                "by that key.",
            )

    def _search(self, key: str, names: Sequence[str], flags: Callable[[pa.RecordBatch], Flags], budget: Budget) -> bool:
        with about(key):
            tests = [Test(part, columns, flags) for part, columns in _parts_with(self.found[key], names)]
            return self.found[key].search(tests, budget)

    def _referring(self, start: str, columns: Sequence[str]) -> list[tuple[str, tuple[str, ...]]]:
        """Return the tables whose columns stand for these of `start`, directly or by a chain, with those columns."""
        found = [(start, tuple(columns))]
        for table, names in found:
            for reference in (each for each in self._references if each.parent.table == table):
                parent = self.found[table].table
                pairs = zip(reference.parent.columns, reference.child.columns, strict=True)
                own = {column: child for name, child in pairs for column in stored_columns(parent, [name]) or ()}
                children = tuple(own[c] for c in stored_columns(parent, names) or () if c in own)
                if len(children) == len(names) and (reference.child.table, children) not in found:
                    found.append((reference.child.table, children))
        return found[1:]

    def _keys_gone(self, reference: Reference, budget: Budget) -> pa.Array:
        """Return the keys that the parent's marked rows have, in any version, and that no row which stays has."""
        matches, marked = self.found[reference.parent.table], list[pa.Array]()
        with about(reference.parent.table):
            for part, columns in _parts_with(matches, reference.parent.columns):
                marked += _marked_keys(part, columns, matches.masks, budget)
        gone = pc.unique(pa.chunked_array(marked, pa.large_binary())).drop_null()
        table, before = matches.table, len(gone)
        if columns := stored_columns(table, reference.parent.columns) or []:
            for batch in table.contents.batches:
                erased = matches.masks.get(batch.name, RowMask(batch.rows))
                staying = batch.but(removed=erased.union(RowMask.removed_from(batch)).to_record())
                for keys in keys_in(table, columns, budget, [staying]):
                    gone = gone.filter(pc.invert(pc.is_in(gone, keys.filter(pc.is_in(keys, gone)))))
        self._shared[reference] = before - len(gone)
        return gone


def _qualified(tables: Sequence[Table]) -> TableSchema:
    return TableSchema(pa.schema(f.with_name(table.qualified(f.name)) for table in tables for f in table.schema.source))


def _parts_with(matches: Matches, names: Sequence[str]) -> list[tuple[Table, list[str]]]:
    parts = [(part, columns) for part in matches.parts if (columns := stored_columns(part, names))]
    if not parts:
        raise UsageError(
            f"`references` names {', '.join(names)}, which the stored table lacks, so not all rows that depend on the "
            "erased ones can be found. Correct the reference. Nothing was erased."
        )
    return parts


def _marked_keys(
    part: Table, columns: Sequence[str], masks: Mapping[str, RowMask], budget: Budget
) -> Iterator[pa.Array]:
    """Every batch is read, so that no location learns from the reading which ones have a match."""
    for batch in part.contents.batches:
        others = masks.get(batch.name, RowMask(batch.rows)).inverted()
        yield from keys_in(part, columns, budget, [batch.but(removed=others.to_record())])


def _has_key(wanted: pa.Array, rows: pa.RecordBatch) -> Flags:
    return np.asarray(pc.is_in(key_bytes(rows.columns), wanted))
