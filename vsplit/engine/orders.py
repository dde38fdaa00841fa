"""Rows are sorted by link to be written, by position to be read, and by any number to be matched.

`sort_keys` gives a uint64 for each row. These never decrease along the order, and their leading bits are spread evenly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from vsplit.crypto.links import Numbers, to_links
from vsplit.crypto.table_key import NotAuthentic

Indices = NDArray[np.int64]

_ROWS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class LinkOrder:
    link_key: bytes = field(repr=False)

    def sort_keys(self, numbers: Numbers) -> Numbers:
        sort_keys = np.empty(len(numbers), np.uint64)
        for piece in _pieces(len(numbers)):
            sort_keys[piece] = to_links(self.link_key, numbers[piece])[:, 0]
        return sort_keys

    def argsort(self, numbers: Numbers) -> Indices:
        # Sorting values is several times faster than argsort, so each row's index goes into its key's low bits.
        low = np.uint64(2 ** len(numbers).bit_length() - 1)
        packed = self.sort_keys(numbers)
        for piece in _pieces(len(packed)):
            packed[piece] = packed[piece] & ~low | np.arange(piece.start, piece.stop, dtype=np.uint64)
        packed.sort()
        ties = [p.start + np.flatnonzero(packed[1:][p] ^ packed[p] <= low) for p in _pieces(len(packed) - 1)]
        packed &= low
        order = packed.view(np.int64)
        # The few rows whose leading bits are equal are sorted by their whole links.
        tied = sorted({row + step for rows in ties for row in rows.tolist() for step in (0, 1)})
        links = to_links(self.link_key, numbers[order[tied]])
        order[tied] = order[tied][np.lexsort((links[:, 1], links[:, 0]))]
        return order


@dataclass(frozen=True)
class PositionOrder:
    """The source order. Each position from 0 to `rows` - 1 must occur exactly once."""

    rows: int

    def sort_keys(self, numbers: Numbers) -> Numbers:
        return numbers * np.uint64((2**64 - 1) // max(1, self.rows))

    def argsort(self, numbers: Numbers) -> Indices:
        offsets = (numbers - numbers.min()).view(np.int64)
        order = np.full(len(numbers), -1, np.int64)
        if offsets.max() < len(numbers):
            order[offsets] = np.arange(len(numbers))
        if order.min() < 0:  # A record is missing or repeated.
            raise NotAuthentic
        return order


@dataclass(frozen=True)
class NumberOrder:
    """The order of numbers below `limit`, which may have gaps and may repeat."""

    limit: int = 2**64 - 1

    def sort_keys(self, numbers: Numbers) -> Numbers:
        return numbers * np.uint64((2**64 - 1) // max(1, self.limit))

    def argsort(self, numbers: Numbers) -> Indices:
        return np.argsort(numbers)


Order = LinkOrder | PositionOrder | NumberOrder


def _pieces(rows: int) -> Iterator[slice]:
    """Yield slices that are short enough for temporary arrays to stay in the CPU cache."""
    return (slice(start, min(start + _ROWS_AT_ONCE, rows)) for start in range(0, rows, _ROWS_AT_ONCE))


def positions_of(numbers: Numbers, runs: Sequence[tuple[int, int]]) -> Numbers:
    """Map record numbers, which may have gaps, to positions from 0. Raise `NotAuthentic` for one outside `runs`."""
    if len(runs) == 1 and runs[0][0] == 0 and numbers.max(initial=0) < runs[0][1]:
        return numbers
    firsts, counts = np.array([(0, 0), *runs], np.uint64).T
    run = np.searchsorted(firsts, numbers, side="right") - 1
    offsets = numbers - firsts[run]
    if (offsets >= counts[run]).any():
        raise NotAuthentic
    positions: Numbers = offsets + (np.cumsum(counts) - counts)[run]
    return positions
