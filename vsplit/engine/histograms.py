"""Counts a column's values in a few buckets, by digest. That shows if a change is mostly one value, and not which."""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.engine.digests import MISSING, Digests, codes_of, digests_by_day, has_short_dictionary

Histogram = NDArray[np.int64]

BUCKETS = 256

_ROWS_AT_ONCE = 1 << 16  # Longer temporary arrays would be fresh memory, which costs more than the counting.
_FEW = 8  # Up to this many values, a pass for each is quicker than one that counts all.


class Histograms(dict[str, Histogram]):
    @classmethod
    def load(cls, stored: Mapping[str, bytes]) -> "Histograms":
        return cls({name: np.frombuffer(zlib.decompress(data), "<i8") for name, data in stored.items()})

    def dump(self) -> dict[str, bytes]:
        return {name: zlib.compress(counts.astype("<i8").tobytes()) for name, counts in self.items()}

    def count(self, rows: pa.RecordBatch, columns: Iterable[str], sign: int = 1) -> None:
        for name in columns:
            self[name] = self.get(name, 0) + sign * _histogram(rows[name], name)

    def __add__(self, other: "Histograms") -> "Histograms":
        return Histograms(self | {name: self.get(name, 0) + counts for name, counts in other.items()})


def _histogram(array: pa.Array, name: str) -> Histogram:
    """A dictionary's rows are counted first, so that each of its values is digested once."""
    pieces = (array.slice(start, _ROWS_AT_ONCE) for start in range(0, len(array), _ROWS_AT_ONCE))
    if not has_short_dictionary(array):
        own = (np.bincount(_buckets(digests_by_day(piece, name)), minlength=BUCKETS) for piece in pieces)
        return sum(own, np.zeros(BUCKETS, np.int64))
    digests = np.append(digests_by_day(array.dictionary, name), MISSING)
    counts = np.zeros(len(digests), np.int64)
    for codes in map(codes_of, pieces):
        if len(array.dictionary) <= _FEW:
            small = codes.astype(np.uint8)
            counts += [np.count_nonzero(small == code) for code in range(len(digests))]
        else:
            np.add.at(counts, codes, 1)
    return np.bincount(_buckets(digests), counts, BUCKETS).astype(np.int64)


def _buckets(digests: Digests) -> NDArray[np.int64]:
    buckets = digests * MISSING  # Fibonacci hashing keeps consecutive days apart.
    buckets >>= np.uint64(56)
    return buckets.view(np.int64)
