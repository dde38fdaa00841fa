"""Counts a column's values in a few buckets, by digest. That shows if a change is mostly one value, and not which."""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.engine.digests import MISSING, Digests, codes_of, digests_by_day, has_short_dictionary

Histogram = NDArray[np.int64]

BUCKETS = 256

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
    """Where few values are possible, count the rows of each first, and digest it once."""
    if has_short_dictionary(array):
        codes, digests = codes_of(array), np.append(digests_by_day(array.dictionary, name), MISSING)
    else:
        return np.bincount(_buckets(digests_by_day(array, name)), minlength=BUCKETS)
    if len(array.dictionary) <= _FEW:
        small = codes.astype(np.uint8)
        counts = np.array([np.count_nonzero(small == code) for code in range(len(digests))])
    else:
        counts = np.bincount(codes, minlength=len(digests))
    return np.bincount(_buckets(digests), counts, BUCKETS).astype(np.int64)


def _buckets(digests: Digests) -> NDArray[np.int64]:
    buckets = digests * MISSING  # Fibonacci hashing keeps consecutive days apart.
    buckets >>= np.uint64(56)
    return buckets.view(np.int64)
