"""Finds the limits for `hold_back` that a source meets, so that its first load is published at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vsplit.engine.digests import combined, digests_by_day
from vsplit.table.arrival import LEAST_SPREAD, USUAL_ROWS, USUAL_SPREAD

_BUCKETS = 1 << 16  # Days that share a bucket count as one, which can only lower a limit.


@dataclass(frozen=True)
class Limits:
    rows: int
    spread: dict[str, int]
    unmet: list[str]  # One value covers so many rows of these columns that no useful `spread` is met.
    periods: dict[str, str] = field(default_factory=dict)  # These dates count no days, but "months", for example.


def limits_for(dates: Mapping[str, str | None], batches: Iterable[pa.RecordBatch]) -> Limits:
    """`dates` maps each column to the period that it counts, if that is longer than a day.

    Every row is counted. In a file that is sorted by date, the first ones say nothing of the commonest day.
    """
    rows, counts = 0, {name: np.zeros(_BUCKETS, np.int64) for name in dates}
    for batch in batches:
        rows += len(batch)
        for name, own in counts.items():
            buckets = combined([digests_by_day(batch[name], name)], len(batch)) % np.uint64(_BUCKETS)
            own += np.bincount(buckets.view(np.int64), minlength=_BUCKETS)
    periods = {name: period for name, period in dates.items() if period}
    met = {name: min(usual_spread(dates[name]), rows // max(1, int(own.max()))) for name, own in counts.items()}
    spread = {name: count for name, count in met.items() if count >= LEAST_SPREAD}
    return Limits(min(USUAL_ROWS, rows), spread, [name for name in dates if name not in spread], periods)


def usual_spread(period: str | None) -> int:
    """Rows wait for this many periods, so long ones get the least that hides a value."""
    return LEAST_SPREAD if period else USUAL_SPREAD
