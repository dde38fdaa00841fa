"""Notices a `spread` column that counts time in a unit which vsplit cannot turn into days."""

from collections.abc import Mapping
from itertools import takewhile

import pyarrow as pa

from vsplit.table.stalling import RUNS
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

REMEDY = "Put a date or a timestamp beside it, or declare it as one in `types`, and name that in `spread`."

# One run may bring a month's days, and a late one those of a year or two. But it brings several rows for each.
_MANY_VALUES, _TOO_MANY_VALUES = 40, 1000


def is_too_fine(values: float, rows: float) -> bool:
    """Tell whether the rows of one run have more values than they could have days."""
    return values >= _TOO_MANY_VALUES or (values >= _MANY_VALUES and 2 * values > rows)


def may_be_too_fine(kind: pa.DataType) -> bool:
    return not (pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def warn_if_too_fine(table: Table, schema: pa.Schema, values: Mapping[str, tuple[int, int]]) -> None:
    """`table` is from before a run, and `values` has the numbers of new values and rows that wait after it."""
    if not (values and table.is_published and table.config.hold_back):  # A first load may have any number of days.
        return
    since = takewhile(lambda event: event.operation != "publish", reversed(table.dataset.manifest.history))
    runs = 1 + sum(event.operation in RUNS for event in since if table.waiting)
    if runs < max(table.config.hold_back.spread.values()) and all(
        column in schema.names and may_be_too_fine(schema.field(column).type) and is_too_fine(own / runs, rows / runs)
        for column, (own, rows) in values.items()
    ):
        warn(
            "arrival",
            f"One run's new rows have so many values of {' and '.join(table.all_qualified(values))} that they meet "
            f"`spread` on their own, so it does not hide their day. If those are times, vsplit cannot count them by "
            f"day. {REMEDY}",
        )
