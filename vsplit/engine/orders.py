"""The two orders that rows are put in: by link, on the way out, and by position, on the way back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from vsplit.crypto.links import Numbers, to_links
from vsplit.crypto.table_key import NotAuthentic

Indices = NDArray[np.int64]

_ROWS_AT_ONCE = 1 << 15


class Order(Protocol):
    def keys(self, numbers: Numbers) -> Numbers:
        """64 bits for each row that never fall along the order, and whose leading bits are spread evenly."""

    def argsort(self, numbers: Numbers) -> Indices: ...


@dataclass(frozen=True)
class LinkOrder:
    key: bytes = field(repr=False)

    def keys(self, numbers: Numbers) -> Numbers:
        keys = np.empty(len(numbers), np.uint64)
        for piece in _pieces(len(numbers)):
            keys[piece] = to_links(self.key, numbers[piece])[:, 0]
        return keys

    def argsort(self, numbers: Numbers) -> Indices:
        # Sorting values is several times faster than argsort, so each row's index rides in its key's low bits.
        low = np.uint64(2 ** len(numbers).bit_length() - 1)
        packed = self.keys(numbers)
        for piece in _pieces(len(packed)):
            packed[piece] = packed[piece] & ~low | np.arange(piece.start, piece.stop, dtype=np.uint64)
        packed.sort()
        ties = [p.start + np.flatnonzero(packed[1:][p] ^ packed[p] <= low) for p in _pieces(len(packed) - 1)]
        packed &= low
        order = packed.view(np.int64)
        # The few rows that the leading bits do not tell apart.
        tied = sorted({row + step for rows in ties for row in rows.tolist() for step in (0, 1)})
        links = to_links(self.key, numbers[order[tied]])
        order[tied] = order[tied][np.lexsort((links[:, 1], links[:, 0]))]
        return order


@dataclass(frozen=True)
class PositionOrder:
    """For the positions 0 to `rows` - 1, each once."""

    rows: int

    def keys(self, numbers: Numbers) -> Numbers:
        return numbers * np.uint64((2**64 - 1) // max(1, self.rows))

    def argsort(self, numbers: Numbers) -> Indices:
        if not len(numbers):
            return np.empty(0, np.int64)
        offsets = (numbers - numbers.min()).view(np.int64)
        order = np.full(len(numbers), -1, np.int64)
        if offsets.max() < len(numbers):
            order[offsets] = np.arange(len(numbers))
        if order.min() < 0:  # a record is missing, or is there twice
            raise NotAuthentic
        return order


def _pieces(rows: int) -> Iterator[slice]:
    """Short enough for temporary arrays to stay in the processor's cache."""
    return (slice(start, min(start + _ROWS_AT_ONCE, rows)) for start in range(0, rows, _ROWS_AT_ONCE))


def positions_of(numbers: Numbers, runs: Sequence[tuple[int, int]]) -> Numbers:
    """Close the gaps between record numbers. Raises `NotAuthentic` for a number that the batch does not use."""
    if not len(numbers):
        return numbers
    if len(runs) == 1 and runs[0][0] == 0 and numbers.max() < runs[0][1]:
        return numbers
    firsts, counts = np.array([(0, 0), *runs], np.uint64).T
    run = np.searchsorted(firsts, numbers, side="right") - 1
    offsets = numbers - firsts[run]
    if (offsets >= counts[run]).any():
        raise NotAuthentic
    positions: Numbers = offsets + (np.cumsum(counts) - counts)[run]
    return positions
