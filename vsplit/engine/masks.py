"""A set of row positions. It takes one bit for each row, so that it fits in memory however large the batch is."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.format.manifest import BatchRecord, Removed

Flags = NDArray[np.bool_]

_ROWS_AT_ONCE = 1 << 20


class RowMask:
    def __init__(self, rows: int) -> None:
        self.rows, self._bits = rows, np.zeros(-(-rows // 8), np.uint8)

    @classmethod
    def of(cls, pieces: Iterable[Flags]) -> "RowMask":
        """Join flags, in order, into a mask."""
        mask, packed, rest = cls(0), [], np.zeros(0, np.bool_)
        for flags in pieces:
            mask.rows, rest = mask.rows + len(flags), np.concatenate([rest, flags])
            whole = len(rest) // 8 * 8
            packed.append(np.packbits(rest[:whole], bitorder="little"))
            rest = rest[whole:]
        mask._bits = np.concatenate([*packed, np.packbits(rest, bitorder="little")])
        return mask

    @classmethod
    def removed_from(cls, batch: BatchRecord) -> "RowMask":
        mask = cls(batch.rows)
        if batch.removed:
            mask._bits[:] = np.frombuffer(zlib.decompress(batch.removed.bits), np.uint8)
        return mask

    @property
    def count(self) -> int:
        return int(np.bitwise_count(self._bits).sum())

    def to_record(self) -> Removed:
        return Removed(rows=self.count, bits=zlib.compress(self._bits.tobytes()))

    def add(self, positions: NDArray[np.int64]) -> None:
        np.bitwise_or.at(self._bits, positions >> 3, (1 << (positions & 7)).astype(np.uint8))

    def flags(self, start: int, length: int) -> Flags:
        bits = np.unpackbits(self._bits[start // 8 : -(-(start + length) // 8)], bitorder="little")
        return bits[start % 8 :][:length].view(np.bool_)

    def pieces(self, start: int = 0, length: int | None = None) -> Iterator[Flags]:
        end = self.rows if length is None else start + length
        return (self.flags(first, min(_ROWS_AT_ONCE, end - first)) for first in range(start, end, _ROWS_AT_ONCE))

    def slice(self, start: int, length: int) -> "RowMask":
        return RowMask.of(self.pieces(start, length))

    def inverted(self) -> "RowMask":
        return RowMask.of(~flags for flags in self.pieces())

    def union(self, other: "RowMask") -> "RowMask":
        return RowMask.of(own | more for own, more in zip(self.pieces(), other.pieces(), strict=True))

    def without(self, gone: "RowMask") -> "RowMask":
        """Return this set for the rows that are left once those in `gone` are taken out."""
        return RowMask.of(own[~other] for own, other in zip(self.pieces(), gone.pieces(), strict=True))

    def and_then(self, later: "RowMask") -> "RowMask":
        """Add `later`, whose positions count only the rows that are not in this set."""

        def pieces() -> Iterator[Flags]:
            done = 0
            for flags in self.pieces():
                others = np.flatnonzero(~flags)
                flags[others] = later.flags(done, len(others))
                done += len(others)
                yield flags

        return RowMask.of(pieces())

    def others(self) -> Callable[[pa.RecordBatch], pa.RecordBatch]:
        """Return a function that takes the rows piece by piece, in order, and leaves out those in the set."""
        start = 0

        def keep(rows: pa.RecordBatch) -> pa.RecordBatch:
            nonlocal start
            start += len(rows)
            return without(rows, self.flags(start - len(rows), len(rows)))

        return keep


def without(rows: pa.RecordBatch, flags: Flags) -> pa.RecordBatch:
    return rows.filter(pa.array(~flags)) if flags.any() else rows


def by_batch(batches: Iterable[BatchRecord], more: RowMask) -> Iterator[tuple[str, RowMask]]:
    """Add `more`, which counts the live rows of all `batches`, to the rows that each has lost."""
    first = 0
    for batch in batches:
        own = more.slice(first, batch.live_rows)
        yield batch.name, RowMask.removed_from(batch).and_then(own) if batch.removed else own
        first += batch.live_rows


def without_rows(batches: Sequence[BatchRecord], gone: RowMask) -> list[BatchRecord]:
    """Return `batches` so that a read of them leaves out `gone`, which counts their live rows."""
    masks = zip(batches, by_batch(batches, gone), strict=True)
    return [batch.but(removed=mask.to_record()) if mask.count else batch for batch, (_, mask) in masks]
