"""A set of row positions. It takes one bit for each row, so that it fits in memory however large the batch is."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Flags = NDArray[np.bool_]

_ROWS_AT_ONCE = 1 << 20


class RowMask:
    def __init__(self, rows: int) -> None:
        self.rows, self._bits = rows, np.zeros(-(-rows // 8), np.uint8)

    @property
    def count(self) -> int:
        return int(np.bitwise_count(self._bits).sum())

    def add(self, positions: NDArray[np.int64]) -> None:
        np.bitwise_or.at(self._bits, positions >> 3, (1 << (positions & 7)).astype(np.uint8))

    def flags(self, start: int, length: int) -> Flags:
        bits = np.unpackbits(self._bits[start // 8 : -(-(start + length) // 8)], bitorder="little")
        return bits[start % 8 :][:length].view(np.bool_)

    def slice(self, start: int, length: int) -> "RowMask":
        part = RowMask(length)
        for done in range(0, length, _ROWS_AT_ONCE):
            bits = np.packbits(self.flags(start + done, min(_ROWS_AT_ONCE, length - done)), bitorder="little")
            part._bits[done // 8 :][: len(bits)] = bits
        return part

    def others(self) -> Callable[[pa.RecordBatch], pa.RecordBatch]:
        """Return a function that takes the rows piece by piece, in order, and leaves out those in the set."""
        start = 0

        def keep(rows: pa.RecordBatch) -> pa.RecordBatch:
            nonlocal start
            start += len(rows)
            return rows.filter(pa.array(~self.flags(start - len(rows), len(rows))))

        return keep
