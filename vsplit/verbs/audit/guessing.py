"""Scores how well some columns predict another, by guessing the commonest target value for each given value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

_TARGET_BINS = 10
_GIVEN_BINS = (30, 300)  # These are multiples of the target's bins, so a number predicts its own copy exactly.
_DENSE = 4  # Counting beats sorting while a cross table has at most this many cells for each row.


@dataclass(frozen=True)
class Codes:
    """A sampled column in which each distinct value is replaced by a number from 0."""

    of_rows: NDArray[np.int32]
    counts: NDArray[np.int32]

    @classmethod
    def of(cls, values: NDArray[np.generic]) -> "Codes":
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        return cls(codes.astype(np.int32), counts.astype(np.int32))

    def __len__(self) -> int:
        return len(self.counts)

    @cached_property
    def wrong_by_commonest(self) -> int:
        return len(self.of_rows) - int(self.counts.max())

    def rows_in_groups_of(self, least: int) -> int:
        return int(self.counts[self.counts >= least].sum())


@dataclass(frozen=True)
class SampledColumn:
    exact: Codes
    ranges: list[Codes]  # A number or a time is also binned as a predictor, with the coarsest bins first.
    tenths: Codes | None  # As a target, it is binned into tenths.

    @classmethod
    def of(cls, digests: NDArray[np.uint64], numbers: NDArray[np.float64] | None) -> "SampledColumn":
        exact = Codes.of(digests)
        if numbers is None or len(exact) <= _TARGET_BINS:
            return cls(exact, [], None)
        ranges = [_binned(numbers, bins) for bins in _GIVEN_BINS if bins < len(exact)]
        return cls(exact, ranges, _binned(numbers, _TARGET_BINS))


@dataclass(frozen=True)
class Score:
    wrong: int  # This counts the errors of a look-up table made from all rows.
    wrong_held_out: int  # This counts the errors when each row is guessed from the other rows only.
    wrong_by_commonest: int

    @property
    def gain(self) -> float:
        """Return the share of errors that the columns remove, compared with always guessing the commonest value."""
        return 1 - self.wrong_held_out / self.wrong_by_commonest if self.wrong_by_commonest else 0.0


def joint(columns: Sequence[Codes]) -> Codes:
    together = columns[0]
    for column in columns[1:]:
        of_rows, cells, counts = _crossed(together, column)
        if (size := len(together) * len(column)) <= _DENSE * len(of_rows):
            codes = np.empty(size, np.int32)
            codes[cells] = np.arange(len(cells))
            together = Codes(codes[of_rows], counts.astype(np.int32))
        else:
            together = Codes.of(of_rows)
    return together


def score(given: Codes, target: Codes, support: int) -> Score:
    """Count wrong guesses. Values in fewer than `support` rows are ignored, or a serial number would predict all."""
    _, cells, counts = _crossed(given, target)
    groups = cells // len(target)
    best = np.zeros(len(given), counts.dtype)
    np.maximum.at(best, groups, counts)
    # A held-out row is guessed right only if its value leads the group by 2 or more.
    leads = np.bincount(groups, counts >= best[groups] - 1) == 1
    trusted, commonest = given.counts >= support, cells - groups * len(target) == target.counts.argmax()
    right = best @ (trusted & leads) + counts @ (commonest & ~trusted[groups])
    rows = len(given.of_rows)
    return Score(rows - int(best.sum()), rows - int(right), target.wrong_by_commonest)


def _crossed(one: Codes, other: Codes) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """Cross-tabulate two columns. Return each row's cell, the non-empty cells, and their row counts."""
    of_rows = one.of_rows.astype(np.intp) * len(other) + other.of_rows
    if len(one) * len(other) > _DENSE * len(of_rows):
        return of_rows, *np.unique(of_rows, return_counts=True)
    counts = np.bincount(of_rows)
    cells = np.flatnonzero(counts > 0)
    return of_rows, cells, counts[cells]


def _binned(numbers: NDArray[np.float64], bins: int) -> Codes:
    """Bin numbers into ranges with about equal row counts. Missing values and NaN get a bin of their own."""
    known = np.sort(numbers[~np.isnan(numbers)])
    # A value is binned by its middle rank, so that a very common value does not absorb its neighbours.
    ranks = np.searchsorted(known, numbers, "left") + np.searchsorted(known, numbers, "right")
    return Codes.of(np.where(np.isnan(numbers), -1, ranks * bins // max(1, 2 * len(known))))
