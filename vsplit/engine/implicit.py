"""Computes the links that a fragment's parts leave out. Its rows are in link order, so their ranks identify them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import Numbers
from vsplit.engine.orders import LinkOrder
from vsplit.engine.sorter import NUMBER, ROW_OVERHEAD, Sorter, numbers_of

_NUMBER_BYTES = 8
_MOST_AT_ONCE = 1 << 19


class ImplicitLinks:
    """Hands out a batch's record numbers in the order of one fragment's rows, across all its parts."""

    def __init__(self, link_key: bytes, runs: Sequence[tuple[int, int]], memory: int) -> None:
        """Nothing is computed until the first numbers are asked for."""
        self._sorter = Sorter(LinkOrder(link_key), memory)
        self._at_once = max(1, min(_MOST_AT_ONCE, memory // (_NUMBER_BYTES + ROW_OVERHEAD)))
        self._stretches, self._head = self._sorted(runs), np.empty(0, np.uint64)
        self._left = sum(count for _, count in runs)

    def take(self, rows: int) -> Numbers:
        """Return the record numbers of the next `rows` rows."""
        return np.concatenate([np.empty(0, np.uint64), *self._next(rows)])

    def skip(self, rows: int) -> None:
        for _ in self._next(rows):
            pass

    def close(self) -> None:
        self._head, self._stretches = np.empty(0, np.uint64), iter(())
        self._sorter.close()

    def _next(self, rows: int) -> Iterator[Numbers]:
        if rows > self._left:
            raise ValueError("the fragment has more rows than its batch has records")
        self._left -= rows
        while rows:
            if not len(self._head):
                self._head = next(self._stretches)
            taken, self._head = self._head[:rows], self._head[rows:]
            rows -= len(taken)
            yield taken
        if not self._left:  # The next fragment needs the memory.
            self.close()

    def _sorted(self, runs: Sequence[tuple[int, int]]) -> Iterator[Numbers]:
        for first, count in runs:
            for start in range(first, first + count, self._at_once):
                numbers = np.arange(start, min(start + self._at_once, first + count), dtype=np.uint64)
                self._sorter.add_or_spill(pa.record_batch([numbers], [NUMBER]))
        for stretch in self._sorter.sorted():
            yield numbers_of(stretch.gather())
