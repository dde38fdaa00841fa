"""Samples a table's rows beside the rows that they refer to, directly or by a chain.

Tables are read with children first, so the keys to look for are known when a parent is read. A sample has each row of
the parent once. Otherwise a patient's other rows would seem to predict everything about that patient.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vsplit.config.references import Key, ancestors
from vsplit.engine.digests import MISSING, Digests
from vsplit.verbs.audit.cells import among
from vsplit.verbs.audit.sample import Reservoir, Sample, measures_of, taken, texts_of
from vsplit.verbs.audit.subject import AuditedTable, Subject

_MOST_ROWS, _LEAST_ROWS = 5_000, 500
_MOST_CELLS = 1_000_000
_PARTS = 4  # Each column is kept as its three measures and its text.


@dataclass(frozen=True)
class _Walk:
    """Sampled rows of a table, on their way up a reference."""

    table: AuditedTable
    rows: pa.Table
    positions: np.ndarray  # These of `rows` are still on the way.
    to: Key
    keys: Digests


def children_first(subject: Subject) -> list[AuditedTable]:
    return sorted(subject.tables.values(), key=lambda each: -len(ancestors(each.key, subject.policy.references)))


class Relatives:
    """Call `start`, `add` and `finish` for each table, in the order of `children_first`."""

    def __init__(self, subject: Subject) -> None:
        self.samples: dict[tuple[str, str], Sample] = {}  # The keys have a table, and one that it refers to.
        tables, self._walks = subject.tables, list[_Walk]()
        self._references = [r for r in subject.policy.references if r.child.table != r.parent.table]
        pairs = [(key, other) for key in tables for other in ancestors(key, self._references) - {key}]
        cells = sum(len(tables[key].columns) for pair in pairs for key in pair if key in tables)
        self._size = min(_MOST_ROWS, max(_LEAST_ROWS, _MOST_CELLS // max(1, cells)))

    def start(self, table: AuditedTable, keys: Sequence[Key]) -> None:
        """`keys` are the ends of references that the table has."""
        self._table, self._keys, self._found = table, list(keys), list[pa.Table]()
        self._up = [each for each in self._references if each.child in keys]
        self._own = Reservoir(self._size, self._prepared)
        arriving = [walk for walk in self._walks if walk.to in keys]
        self._wanted = {
            key: np.unique(np.concatenate([walk.keys for walk in arriving if walk.to == key]))
            for key in dict.fromkeys(walk.to for walk in arriving)
        }

    def add(self, rows: pa.RecordBatch, keys: Mapping[Key, Digests]) -> None:
        if not self._up and not self._wanted:
            return
        arrays = [*(rows[name] for name in self._table.columns), *(pa.array(keys[key]) for key in self._keys)]
        if self._up:
            self._own.add(pa.record_batch(arrays, _numbered(arrays)))
        chosen = np.zeros(len(rows), bool)
        for key, wanted in self._wanted.items():
            at = np.flatnonzero(among(keys[key], wanted))
            values, firsts = np.unique(keys[key][at], return_index=True)
            chosen[at[firsts]], self._wanted[key] = True, wanted[~among(wanted, values)]
        if chosen.any():
            parts = self._prepared([taken(array, np.flatnonzero(chosen)) for array in arrays])
            self._found.append(pa.table(parts, _numbered(parts)))

    def finish(self) -> None:
        table, walks = self._table, self._walks
        self._walks = [walk for walk in walks if walk.to.table != table.key]
        found = pa.concat_tables(self._found) if self._found else None
        for walk in (walk for walk in walks if walk.to in self._wanted):
            if found is not None and (walk.table.key, table.key) not in self.samples:
                self._arrive(walk, found)
        if len(self._own):
            parts = list(map(self._own.column, range(_PARTS * len(table.columns) + len(self._keys))))
            rows = pa.table(parts, _numbered(parts))
            self._walks += self._onward(table, rows, np.arange(len(rows)), rows)

    def _arrive(self, walk: _Walk, found: pa.Table) -> None:
        keys, firsts = np.unique(self._key(found, walk.to), return_index=True)
        at = np.sort(np.unique(walk.keys, return_index=True)[1])
        if not len(at := at[among(walk.keys[at], keys)]):
            return
        positions, parents = walk.positions[at], found.take(firsts[np.searchsorted(keys, walk.keys[at])])
        parts = {
            name: [rows.column(_PARTS * index + part) for part in range(_PARTS)]
            for table, rows in ((walk.table, walk.rows.take(positions)), (self._table, parents))
            for index, name in enumerate(table.columns)
        }
        measured, texts = {name: own[:-1] for name, own in parts.items()}, {n: own[-1] for n, own in parts.items()}
        self.samples[walk.table.key, self._table.key] = Sample(len(at), measured, texts)
        self._walks += self._onward(walk.table, walk.rows, positions, parents)

    def _onward(self, table: AuditedTable, rows: pa.Table, positions: np.ndarray, here: pa.Table) -> Iterator[_Walk]:
        """`here` has the present table's row for each of `positions`."""
        for reference in self._up:
            keys = self._key(here, reference.child)
            yield _Walk(table, rows, positions[keys != MISSING], reference.parent, keys[keys != MISSING])

    def _key(self, rows: pa.Table, key: Key) -> Digests:
        return np.asarray(rows.column(_PARTS * len(self._table.columns) + self._keys.index(key)))

    def _prepared(self, arrays: Sequence[pa.Array]) -> list[pa.Array]:
        count = len(self._table.columns)
        return [*(part for array in arrays[:count] for part in (*measures_of(array), texts_of(array))), *arrays[count:]]


def _numbered(arrays: Sequence[object]) -> list[str]:
    return list(map(str, range(len(arrays))))
