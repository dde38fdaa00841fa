"""Finds the rows that have equal primary keys, within a memory budget.

Keys are sorted by their digests, which brings equal ones together. Only their bytes then decide what is equal.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.engine.digests import Digests, combined, digests_of
from vsplit.engine.masks import Flags
from vsplit.engine.orders import Indices, NumberOrder
from vsplit.engine.sorter import Sorter, numbered, numbers_of
from vsplit.errors import UsageError
from vsplit.format.cells import comparable, row_bytes
from vsplit.wording import counted

MOST_LISTED = 5

_SIEVE_BITS = range(16, 25)


class KeyMatcher:
    """Takes the input's keys, and then the table's."""

    def __init__(self, columns: Sequence[str], memory: int) -> None:
        self.columns, self._sorter = list(columns), Sorter(NumberOrder(), memory // 2)
        # The sieve marks the leading bits of the input's digests, so that most of the table's keys need no sorting.
        bits = min(max((memory // 4).bit_length() - 1, _SIEVE_BITS[0]), _SIEVE_BITS[-1])
        self._sieve, self._shift = np.zeros(1 << bits, np.bool_), np.uint64(64 - bits)

    def add_input(self, rows: pa.RecordBatch, first: int, skipped: Flags | None = None) -> None:
        """Add the input's rows from number `first` on, except the `skipped` ones."""
        keys, numbers = rows.select(self.columns), np.arange(first, first + len(rows))
        if skipped is not None and skipped.any():
            keys, numbers = keys.filter(pa.array(~skipped)), numbers[~skipped]
        for name in self.columns:
            if (row := pc.index(pc.is_null(keys[name], nan_is_null=True), True).as_py()) >= 0:
                raise UsageError(
                    f"row {numbers[row] + 1:,} has no value for {name!r}, which is in the `primary_key`. "
                    "Fill it in, or choose other columns for the key."
                )
        digests = self._digests(keys)
        self._sieve[digests >> self._shift] = True
        self._add(keys, ~numbers, digests)

    def add_stored(self, rows: pa.RecordBatch, first: int) -> None:
        """Add the table's rows from position `first` on."""
        digests = self._digests(keys := rows.select(self.columns))
        maybe = np.flatnonzero(self._sieve[digests >> self._shift])
        self._add(keys.take(maybe), maybe + first, digests[maybe])

    def matches(self) -> Iterator[tuple[Indices, Indices]]:
        """Yield input rows, and the positions of the stored rows that have their keys. Refuse a repeated key."""
        repeats, examples = 0, list[tuple[int, int]]()
        for stretch in self._sorter.sorted():
            assert stretch.order is not None
            same = np.diff(numbers_of(stretch.rows)[stretch.order]) == 0
            rows = stretch.rows.take(stretch.order[np.append(same, False) | np.append(False, same)])
            if not len(rows):
                continue
            codes = row_bytes(list(map(comparable, rows.columns[:-2]))).dictionary_encode().indices.to_numpy()
            numbers = rows.columns[-2].to_numpy()
            given, given_codes = ~numbers[numbers < 0], codes[numbers < 0]
            owners = np.full(len(rows), np.iinfo(np.int64).max)  # Each key's owner is its first row in the input.
            np.minimum.at(owners, given_codes, given)
            later = np.sort(given[again := owners[given_codes] != given])
            if len(later):
                repeats += len(later)
                pairs = zip(given[again].tolist(), owners[given_codes[again]].tolist(), strict=True)
                examples = sorted([*examples, *(p for p in pairs if p[0] <= later[:MOST_LISTED][-1])])[:MOST_LISTED]
            found = (numbers >= 0) & (owners[codes] < np.iinfo(np.int64).max)
            yield owners[codes[found]], numbers[found]
        if repeats:
            listed = "; ".join(f"row {row + 1:,} repeats row {owner + 1:,}" for row, owner in examples)
            raise UsageError(
                f"the `primary_key` [{', '.join(self.columns)}] is not unique in {counted(repeats, 'row')} of the "
                f"source: {listed}. Keep one row for each key, or add a column to the key. Nothing was changed."
            )

    def close(self) -> None:
        self._sorter.close()

    def _digests(self, keys: pa.RecordBatch) -> Digests:
        return combined(map(digests_of, keys.columns), len(keys))

    def _add(self, keys: pa.RecordBatch, numbers: Indices, digests: Digests) -> None:
        """An input row's number is stored as its complement, which is negative."""
        self._sorter.add_or_spill(numbered(keys.append_column("_vsplit_row", pa.array(numbers)), digests))
