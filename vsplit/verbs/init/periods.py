"""Notices a date that counts weeks, months or longer periods, for each of which `spread` makes nightly rows wait."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from vsplit.verbs.init import shapes
from vsplit.verbs.init.vocabulary import phrase, spaced

_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T]00:00.*)?")
_LEAST_DAYS = {"years": 365, "quarters": 89, "months": 28, "weeks": 7}
_NAMES = {"quarters": "{quarterly}", "months": "{monthly}", "weeks": "{weekly}"}


def period_of(name: str, values: Sequence[str]) -> str | None:
    """Return what a column of times counts, such as "months", or None if it seems to count days."""
    distinct = list(dict.fromkeys(values))
    if period := shapes.period_in(distinct):
        return period
    # A period may be written as its first or last day. Days that are far apart by chance seldom repeat.
    if len(values) >= 2 * len(distinct) and (gap := _least_gap(distinct)):
        return next((period for period, days in _LEAST_DAYS.items() if gap >= days), None)
    words = spaced(name)
    if phrase("{daily}").search(words) or (len(distinct) > 1 and shapes.are_dates(distinct)):
        return None
    return next((period for period, text in _NAMES.items() if phrase(text).search(words)), None)


def _least_gap(distinct: Sequence[str]) -> int:
    """Return the fewest days between two of these dates, or 0 unless there are several and all are dates."""
    days = [match[1] for text in distinct if (match := _MIDNIGHT.fullmatch(text))]
    if len(days) == len(distinct) > 1:
        with suppress(ValueError):
            return int(np.diff(np.sort(np.array(days, "datetime64[D]"))).min().astype(int))
    return 0
