"""Finds the rows to erase in a whole dataset: those that a user selects, and all that refer to them."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.config.names import all_qualified, own_names, qualified, split_name
from vsplit.config.references import Reference, references_of
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.masks import Flags, RowMask
from vsplit.errors import UsageError, about
from vsplit.format.pseudonyms import key_bytes
from vsplit.format.schema import TableSchema
from vsplit.table.erasing import Matches, Test
from vsplit.table.given_values import UnclearValue
from vsplit.table.reading import UnknownColumn
from vsplit.table.references import keys_in, orphans, report_orphans, stored_columns
from vsplit.table.selection import Selection, Where
from vsplit.table.table import Table, stored_tables
from vsplit.wording import counted
from vsplit_connectors.names import match_name
from vsplit_connectors.warnings import warn


class Search:
    def __init__(
        self, dataset: Dataset, where: Where | None, file: str | os.PathLike[str] | None, *, loose: bool
    ) -> None:
        self.found = {key: Matches(table) for key, table in stored_tables(dataset).items()}
        self._config, self._shared = dataset.config, dict[Reference, int]()
        self._references = [each for each in references_of(dataset.config) if each.child.table in self.found]
        self._selections = self._select(where, file, loose)
        self.columns = self._selections[0][1].columns

    @property
    def not_found(self) -> int:
        return len(set.intersection(*(selection.not_found for _, selection in self._selections)))

    @property
    def near_matches(self) -> int:
        return max(selection.near_matches for _, selection in self._selections)

    def run(self, budget: Budget) -> None:
        start, selection = self._selections[0][0].key, self._selections[0][1]
        tests = [Test(part, own_names(start, own.columns), own.sieve, own.flags) for part, own in self._selections]
        with about(start):
            tests += self.found[start].in_other_types(tests, selection)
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
        self._warn_of_parents(start)
        self._warn_of_orphans(start, budget)

    def _select(
        self, where: Where | None, file: str | os.PathLike[str] | None, loose: bool
    ) -> list[tuple[Table, Selection]]:
        """Find the table that has all columns of the conditions, and bind them to each part whose types they fit."""
        for matches in self.found.values():
            selections, unclear = [], list[UnclearValue]()
            for part in matches.parts:
                try:
                    selections.append((part, Selection(_qualified([part]), where, file, loose=loose)))
                except UnknownColumn as error:
                    failure = error
                except UnclearValue as error:
                    unclear.append(error)
            if selections:
                return selections
            if unclear:
                raise unclear[0]
        if not self._config.tables:
            raise failure
        try:
            Selection(_qualified([each.table for each in self.found.values()]), where, file)
        except UnknownColumn as error:
            raise UsageError(error.fault + self._hint(error.name)) from None
        raise UsageError("the conditions name columns of several tables. Erase by one table's columns at a time.")

    def _hint(self, name: str) -> str:
        """Never suggest another table's column than the one meant: the same value would erase other rows there."""
        columns = {key: each.table.schema.names for key, each in self.found.items()}
        having = [qualified(key, column) for key, own in columns.items() for column in match_name(name, own)]
        if having:
            children = {c for each in self._references for c in all_qualified(each.child.table, each.child.columns)}
            options = [column for column in having if column not in children] or having
            return f" Write it with its table, as {' or '.join(map(repr, options))}."
        table, column = split_name(name)
        for key in match_name(table, self._config.tables) or get_close_matches(table, list(self._config.tables), 1):
            if key not in columns:
                return f" The table {key!r} has not been loaded."
            if close := get_close_matches(column, columns[key], 1):
                return f" Did you mean {qualified(key, close[0])!r}?"
        return " Write it as TABLE.COLUMN. `vsplit status` lists the columns."

    def _warn_of_parents(self, start: str) -> None:
        table, given = self.found[start].table, set(own_names(start, self.columns))
        for reference in (each for each in self._references if each.child.table == start != each.parent.table):
            if given == set(stored_columns(table, reference.child.columns) or ()):
                warn(
                    "parent",
                    f"An erasure never goes up, so the rows of {reference.parent.table} that {reference.child} refers "
                    f"to stay, with their rows in other tables. To erase those too, erase by {reference.parent}.",
                )

    def _warn_of_orphans(self, start: str, budget: Budget) -> None:
        """No reference leads to a row whose parent is missing, or spells its key in another way."""
        below, staying = [start], {key: each.staying for key, each in self.found.items()}
        for parent in below:
            for reference in (each for each in references_of(self._config) if each.parent.table == parent):
                below += {reference.child.table}.difference(below)
                if count := orphans(staying, reference, budget):
                    report_orphans(
                        reference,
                        count,
                        "vsplit cannot tell whose they are, so they stay. If they may be the same "
                        f"people's, find them with `vsplit query`, and erase them by {reference.child}.",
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
        staying, before = matches.staying, len(gone)
        if own := stored_columns(staying, reference.parent.columns):
            for keys in keys_in(staying, own, budget):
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
