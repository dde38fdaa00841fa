"""Locations keep pseudonyms for good, so each key's text is written out here as docs/format.md specifies it."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from vsplit.format.pseudonyms import key_text

DECIMALS = [pa.decimal128(38, 9), pa.decimal128(38, 12), pa.decimal256(70, 30)]
NUMBERS = ["0", "700", "-2.5", "0.0000001", "-0.000000125", "12345678901.5", str(2**63), str(-(2**63)), str(2**70)]
TEXTS = [
    *((text, Decimal(text), DECIMALS) for text in NUMBERS),
    *((text, float(text), [pa.float64()]) for text in [*NUMBERS, "inf", "-inf"]),
    ("0.10000000149011612", 0.1, [pa.float32()]),
    (str(2**63), 2**63, [pa.uint64()]),
    ("ab", b"ab", [pa.binary(2), pa.binary(), pa.large_binary(), pa.string()]),
    ("[1]", "[1]", [pa.json_(), pa.string()]),
    ("90", timedelta(seconds=90), [pa.duration(unit) for unit in ("s", "ms", "us", "ns")]),
    ("-0.25", timedelta(seconds=-0.25), [pa.duration("ms"), pa.duration("ns")]),
    ("true", True, [pa.bool_()]),
    ("0987-01-02", date(987, 1, 2), [pa.date32(), pa.date64()]),
    ("00:00:00", time(0), [pa.time32("s"), pa.time64("ns")]),
    ("08:00:10.5", time(8, 0, 10, 500_000), [pa.time32("ms"), pa.time64("us")]),
    ("2024-01-10", datetime(2024, 1, 10, tzinfo=UTC), [pa.timestamp("s", "Asia/Tokyo"), pa.timestamp("ns")]),
    ("1969-01-10 00:00:00.05", datetime(1969, 1, 10, microsecond=50_000), [pa.timestamp("ms"), pa.timestamp("ns")]),
]


@pytest.mark.parametrize(("text", "value", "kinds"), TEXTS, ids=[text for text, _, _ in TEXTS])
def test_a_key_has_the_specified_text_in_every_type(text, value, kinds):
    for kind in kinds:
        values = pa.array([value, None, value], kind)[1:]
        assert key_text(values).cast(pa.string()).to_pylist() == [None, text]
