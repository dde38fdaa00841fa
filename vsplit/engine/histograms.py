"""Counts a column's values in a few buckets, by digest. That shows if a change is mostly one value, and not which."""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.engine.digests import MISSING, digests_by_day

Histogram = NDArray[np.int64]

BUCKETS = 256


class Histograms(dict[str, Histogram]):
    @classmethod
    def load(cls, stored: Mapping[str, bytes]) -> "Histograms":
        return cls({name: np.frombuffer(zlib.decompress(data), "<i8") for name, data in stored.items()})

    def dump(self) -> dict[str, bytes]:
        return {name: zlib.compress(counts.astype("<i8").tobytes()) for name, counts in self.items()}

    def count(self, rows: pa.RecordBatch, columns: Iterable[str], sign: int = 1) -> None:
        for name in columns:
            buckets = digests_by_day(rows[name]) * MISSING  # Fibonacci hashing keeps consecutive days apart.
            buckets >>= np.uint64(56)
            self[name] = self.get(name, 0) + sign * np.bincount(buckets.view(np.int64), minlength=BUCKETS)

    def __add__(self, other: "Histograms") -> "Histograms":
        return Histograms(self | {name: self.get(name, 0) + counts for name, counts in other.items()})
