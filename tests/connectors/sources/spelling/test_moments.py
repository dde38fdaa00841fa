import pyarrow as pa
import pytest

from vsplit_connectors.sources.spelling import Moment

ISO = Moment("%Y-%m-%d")


@pytest.mark.parametrize("text", ["1000-01-01", "0001-01-01", "2024-02-29", "9999-12-31"])
def test_an_iso_date_is_one(text):
    assert ISO.writes(pa.array(["2020-01-01", text]))


@pytest.mark.parametrize(
    "text",
    [
        "2020-1-01",
        "2020-01-01 ",
        "20200101",
        "0999-12-31",
        "+020-01-01",
        "2023-02-29",
        "2020-01-01T00:00",
        "12020-01-01",
    ],
)
def test_what_would_not_come_back_as_typed_is_no_iso_date(text):
    assert not ISO.writes(pa.array(["2020-01-01", text]))
