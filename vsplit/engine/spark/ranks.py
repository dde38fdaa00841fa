"""Computes implicit links on many machines. Each part gets the record numbers of its own rows.

Links are spread evenly, so a row's rank is close to what its link suggests. A part is sent every number whose link
suggests a rank near its own, and is told how many come before those.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from vsplit.crypto.links import Numbers
from vsplit.engine.orders import LinkOrder
from vsplit.engine.spark.ranges import broken_shuffle

# Some rank is off by more than this many square roots of the number of rows with probability 2 exp(-128), by the
# inequality of Dvoretzky, Kiefer and Wolfowitz.
_MARGIN = 8


@dataclass(frozen=True)
class Dealt:
    """What one part gets of a stretch of the batch's records."""

    records: int  # The stretch has this many.
    before: int
    numbers: Numbers


@dataclass(frozen=True)
class Ranking:
    """The order of one fragment's rows."""

    order: LinkOrder
    runs: Sequence[tuple[int, int]]  # They are the batch's record numbers.
    parts: Sequence[int]  # These are the rows of each part.

    def deal(self, start: int, length: int) -> Iterator[Dealt]:
        """Yield each part's share of the records at these positions."""
        firsts, counts = np.array(self.runs, np.uint64).T
        positions, ends = np.arange(start, start + length, dtype=np.uint64), np.cumsum(counts)
        numbers = positions + (firsts - (ends - counts))[np.searchsorted(ends, positions, side="right")]
        numbers, rows = numbers[self.order.argsort(numbers)], sum(self.parts)
        suggested, margin = self.order.sort_keys(numbers) * (rows / 2**64), _MARGIN * math.sqrt(rows)
        for first, last in pairwise(accumulate(self.parts, initial=0)):
            low, high = np.searchsorted(suggested, [first - margin, last + margin]).tolist()
            yield Dealt(length, low, numbers[low:high])

    def numbers(self, part: int, dealt: Sequence[Dealt]) -> Numbers:
        """Return the record numbers of a part's rows, from all that it was dealt."""
        start = sum(self.parts[:part]) - sum(each.before for each in dealt)
        end, count = start + self.parts[part], sum(len(each.numbers) for each in dealt)
        if sum(each.records for each in dealt) != sum(self.parts) or not 0 <= start <= end <= count:
            raise broken_shuffle()
        numbers = np.concatenate([each.numbers for each in dealt])
        return numbers[self.order.argsort(numbers)[start:end]]
