"""Finds the columns that say the same under two names. Two locations can match rows on those as on a shared one."""

from collections.abc import Collection, Iterable, Iterator
from itertools import combinations

import numpy as np

from vsplit.engine.digests import MISSING
from vsplit.verbs.audit.sample import Sample
from vsplit.verbs.init.twins import tells_in

_SURE = 0.95
_MOST_CELLS = 1_000_000
_FIRST_LOOK = 64  # Most pairs of columns differ within this many rows.
_LEAST_VALUES = 20  # Columns with fewer may be equal for being mostly zero.


def twins_in(samples: Iterable[Sample], columns: Collection[str]) -> list[tuple[str, str]]:
    return [pair for sample in samples for pair in _twins(sample, [n for n in sample.measured if n in columns])]


def _twins(sample: Sample, names: list[str]) -> Iterator[tuple[str, str]]:
    if len(names) < 2:
        return
    digests = np.stack([sample.measured[name][0][: _MOST_CELLS // len(names)].to_numpy() for name in names], axis=1)
    codes = np.stack([np.unique(own, return_inverse=True)[1].astype(np.int32) + 1 for own in digests.T], axis=1)
    values = codes.max(axis=0)
    codes[digests == MISSING] = 0
    tells, heads = tells_in(codes, names), [own.tobytes() for own in digests[:_FIRST_LOOK].T]
    for (one, first), (other, second) in combinations(enumerate(names), 2):
        # A column with no repeated value tells nothing, but its copy still matches every row.
        may_be_equal = heads[one] == heads[other] and values[one] >= _LEAST_VALUES
        is_copy = may_be_equal and np.mean(digests[:, one] == digests[:, other]) >= _SURE
        if is_copy or min(tells[first].get(second, 0), tells[second].get(first, 0)) >= _SURE:
            yield first, second
