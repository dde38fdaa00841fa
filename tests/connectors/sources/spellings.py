"""Makes tables that are cut into batches at random, each saved as another program or country would save it.

Two things stay the same throughout a table, since no reader could notice a change in them: the order of day and month,
and that a batch with thousands marks has a column that shows its decimal mark.
"""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal

from hypothesis import strategies as st

from tests.connectors.sources.reading import as_csv

NAMES = ["id", "name", "count", "dose", "price", "day", "flag", "code"]
DAY_FIRST = ["{0:%d/%m/%Y}", "{0:%d.%m.%Y}", "{0.day}/{0.month}/{0.year}", "{0:%d %b %Y}"]
MONTH_FIRST = ["{0:%m/%d/%Y}", "{0.month}/{0.day}/{0.year}", "{0:%B %d, %Y}"]


@dataclass(frozen=True)
class Style:
    delimiter: str = ","
    encoding: str = "utf-8"
    decimal: str = "."
    grouped: bool = False
    date: str = "{0:%Y-%m-%d}"
    case: str = "lower"

    def cell(self, value):
        if value is None or isinstance(value, str):
            return value or ""
        if isinstance(value, bool):
            return getattr(str(value), self.case)()
        if isinstance(value, dt.date):
            return self.date.format(value)
        digits = f"{value:,}" if self.grouped else str(value)
        return digits if self.decimal == "." else digits.translate(str.maketrans(".,", ",."))


@dataclass(frozen=True)
class Batch:
    rows: list
    style: Style

    @property
    def cells(self):
        """The rows as they are typed, without the header."""
        return [[self.style.cell(value) for value in row] for row in self.rows]

    @property
    def content(self):
        return as_csv([NAMES, *self.cells], delimiter=self.style.delimiter).encode(self.style.encoding)


def whole(batches):
    """Return all rows as one batch in the plainest style."""
    return Batch([row for batch in batches for row in batch.rows], Style())


@st.composite
def batches_of_a_table(draw):
    grouped = draw(st.booleans())
    price = st.integers(0, 500_000).map(lambda cents: Decimal(cents).scaleb(-2))
    row = st.tuples(
        st.sampled_from(["Zoë", "Müller, Jo", "Ann", None]),
        st.none() | st.integers(-20, 20) | st.integers(0, 3_000_000),
        st.sampled_from([None, 70, 2, 70.5, 1.125, 0.25, 1234.5]),
        price if grouped else st.none() | price,
        st.none() | st.dates(dt.date(1950, 1, 1), dt.date(2030, 1, 1)),
        st.none() | st.booleans(),
        st.sampled_from([None, "94110", "10001", "7", "02134", "A1"]),
    )
    style = st.builds(
        Style,
        delimiter=st.sampled_from(",;\t|"),
        encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        decimal=st.sampled_from(".,"),
        grouped=st.booleans() if grouped else st.just(False),
        date=st.sampled_from([Style.date, *draw(st.sampled_from([DAY_FIRST, MONTH_FIRST]))]),
        case=st.sampled_from(["lower", "title", "upper"]),
    )
    cuts = draw(st.lists(st.lists(row, max_size=4), min_size=2, max_size=4))
    ids = iter(range(1, 100))
    return [Batch([(next(ids), *values) for values in cut], draw(style)) for cut in cuts]
