import hashlib
from collections import Counter
from datetime import date, datetime, timedelta
from decimal import Decimal
from struct import pack

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vsplit.engine.digests import MISSING, combined, digests_by_day, digests_of
from vsplit.engine.histograms import Histograms

TEXTS = st.none() | st.text("ab\0", max_size=20) | st.builds(str.__mul__, st.sampled_from("ab"), st.integers(250, 260))


@given(st.lists(TEXTS, max_size=30), st.integers(0, 3))
def test_texts_have_equal_digests_exactly_if_they_are_equal_however_they_are_held(texts, skipped):
    plain, texts = pa.array(texts, pa.string())[skipped:], texts[skipped:]
    digests = digests_of(plain).tolist()
    assert len(set(zip(texts, digests, strict=True))) == len(set(texts)) == len(set(digests))
    assert (
        digests_of(plain.dictionary_encode()).tolist() == digests_of(plain.cast(pa.large_string())).tolist() == digests
    )
    assert [digests_of(pa.array([text], pa.string()))[0] for text in texts] == digests


def since(start, unit):
    return lambda time: (time - start) // unit


UNIX, SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
WRITTEN = {
    "seconds": since(UNIX, SECOND),
    "milliseconds": since(UNIX, SECOND / 1000),
    "microseconds": since(UNIX, SECOND / 10**6),
    "nanoseconds": lambda time: since(UNIX, SECOND)(time) * 10**9,
    "fractions": lambda time: (time - UNIX) / SECOND + 0.25,
    "decimals": lambda time: Decimal(since(UNIX, SECOND)(time)) + Decimal("0.125"),
    "as text": lambda time: str(since(UNIX, SECOND)(time)),
    "fractions as text": lambda time: f"{(time - UNIX) / SECOND:.3f}",
    "SAS": since(datetime(1960, 1, 1), SECOND),
    "Windows": lambda time: since(datetime(1601, 1, 1), SECOND)(time) * 10**7,
    ".NET": lambda time: since(datetime(1, 1, 1), SECOND)(time) * 10**7,
    "Excel": lambda time: (time - datetime(1899, 12, 30)) / timedelta(1),
    **{
        p: lambda time, p=p: int(time.strftime(p))
        for p in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S999")
    },
    **{
        f"text {p}": lambda time, p=p: time.strftime(p)
        for p in ("%Y%m%d%H", "%Y%m%d%H%M", "%d/%b/%Y:%H:%M:%S +0000", "%d.%m.%Y %H.%M", "%Y/%m/%d-%Hh%M", "%c")
    },
}


@pytest.mark.parametrize("written", WRITTEN.values(), ids=WRITTEN)
def test_times_have_equal_digests_exactly_if_their_days_are_equal(written):
    times = [datetime(2023, 12, 30) + timedelta(minutes=97 * step) for step in range(60)]
    values = pa.array([*map(written, times), None])
    digests, days = digests_by_day(values, "seen_at").tolist(), [*(time.date() for time in times), None]
    assert len(set(zip(days, digests, strict=True))) == len(set(days)) == len(set(digests))
    assert [digests_by_day(values[row : row + 1], "seen_at")[0] for row in range(len(values))] == digests
    assert pa.types.is_string(values.type) or digests[:-1] == sorted(digests[:-1])


@pytest.mark.parametrize(("zone", "days"), [("Asia/Tokyo", [0, 1, 1]), ("Etc/Unknown", [0, 0, 1]), (None, [0, 0, 1])])
def test_a_day_is_that_of_the_columns_zone_or_else_of_utc(zone, days):
    times = pa.array([hours * 3600 for hours in (1, 23, 25)], pa.timestamp("s", zone))
    assert digests_by_day(times, "seen").tolist() == days


@pytest.mark.parametrize("kind", [pa.decimal32(9, 2), pa.decimal64(18, 2)])
def test_narrow_decimals_are_counted_by_day(kind):
    values = pa.array([Decimal("45292.25"), Decimal("45292.75"), Decimal("45293.25"), None], kind)
    morning, evening, next_day, missing = digests_by_day(values, "seen_at").tolist()
    assert morning == evening < next_day and missing == MISSING


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("patient", [1_000_000_001, 1_000_000_002, 202_400_000_001, 202_400_000_002, 45_292, 45_293]),
        ("visits.orderID", [1_700_000_001, 1_700_000_002]),
        ("phone", ["2125550123", "2125550124"]),
        ("charges", [45_292.25, 45_292.5]),
        ("kg", [70.25, 70.5, float("nan"), float("inf")]),
        ("host", ["10.1.20.133", "10.1.20.134", "2024-01-05", "12 Oak Street 1234"]),
    ],
)
def test_other_values_keep_their_digests(name, values):
    assert digests_by_day(pa.array(values), name).tolist() == digests_of(pa.array(values)).tolist()


@given(st.lists(st.none() | st.sampled_from("abcdefghijklmn"), max_size=60), st.integers(0, 3))
def test_a_histogram_is_the_same_however_the_values_are_held(texts, skipped):
    plain, counted = pa.array(texts, pa.string()), Histograms()
    counted.count(pa.record_batch({"a": plain, "b": plain.dictionary_encode()})[skipped:], "ab")
    wanted = Counter(digest * int(MISSING) % 2**64 >> 56 for digest in digests_of(plain[skipped:]).tolist())
    assert counted["a"].tolist() == counted["b"].tolist() == [wanted[bucket] for bucket in range(256)]


GOLDEN = 0x9E3779B97F4A7C15


def splitmix(state):
    state = (state + GOLDEN) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> shift) * factor % 2**64
    return state ^ state >> 31


def of_bytes(data):
    if len(data) > 256:
        return int.from_bytes(hashlib.sha256(data).digest()[:8])
    state = splitmix(len(data))
    for start in range(0, len(data), 8):
        state = splitmix(state + int.from_bytes(data[start : start + 8], "little"))
    return state


def of_float(value):
    return int.from_bytes(pack(">d", value))


STORED = [
    (None, pa.int64(), GOLDEN),
    (None, pa.string(), GOLDEN),
    (-2, pa.int16(), 2**16 - 2),
    (2.5, pa.float32(), of_float(2.5)),
    (-0.0, pa.float64(), 0),
    (float("nan"), pa.float64(), 0x7FF8 << 48),
    (date(2024, 1, 5), pa.date32(), 19_727),
    (datetime(2024, 1, 5, 13, 30), pa.timestamp("us"), 19_727),
    (1_704_461_400, pa.int64(), of_float(19_727)),
    (20240105133000, pa.int64(), 20240105),
    (202401051330, pa.int64(), of_float(20240105)),
    ("", pa.string(), of_bytes(b"")),
    ("Zürich, Seefeld", pa.string(), of_bytes("Zürich, Seefeld".encode())),
    ("x" * 257, pa.string(), of_bytes(b"x" * 257)),
    ("05.01.2024 13:30", pa.string(), of_bytes(b"05.01.2024")),
    (True, pa.bool_(), of_bytes(pack("<qB", 1, 1))),
    (Decimal("1.5"), pa.decimal128(3, 1), of_bytes(pack("<3q", 16, 15, 0))),
]


@pytest.mark.parametrize(("value", "kind", "digest"), STORED, ids=lambda each: str(each)[:20])
def test_the_digests_that_manifests_count_by_never_change(value, kind, digest):
    found = digests_by_day(pa.array([value], kind), "seen_at")
    assert (found.tolist(), combined([found], 1).tolist()) == ([digest], [splitmix(digest)])
