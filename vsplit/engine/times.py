"""Finds the day of a time that is held as text or as a number.

Each value is judged on its own, so that it counts the same in every batch. Manifests keep counts by these days, so a
changed rule would put a stored table's old and new rows in different buckets.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_TIMES = (  # Each pattern's one group is the day.
    r"((?:19|20)\d\d-\d\d-\d\d)\D\d.*",  # 2024-01-05-13.30.00
    r"((?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?[0-2]\d[0-5]\d.*",  # 20240105T133000Z
    r"(\d\d?[A-Za-z]{3}\d{2,4}):\d\d?:\d\d.*",  # 05JAN2024:13:30:00
    r"\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm])?,? +(.*\d.*)",  # 1:30 PM 05.01.2024
    r"(.*\d)(?:T|_|,? +(?:at +|- +)?)\d\d?:\d\d.*",  # Jan 5, 2024 at 13:30
    r"((?:19|20)\d\d\D[01]?\d\D[0-3]?\d)\D{1,3}[0-2]?\d\D?[0-5]\d.*",  # 2024/01/05-13h30
    r"([0-3]?\d\D(?:[0-3]?\d|[A-Za-z]{3})\D(?:19|20)\d\d)\D{1,3}[0-2]?\d\D?[0-5]\d.*",  # 05/Jan/2024:13:30:00
)
_TIME = f"^(?:{'|'.join(_TIMES)})$"
_DAY = "".join(rf"\{group + 1}" for group in range(len(_TIMES)))
_NUMBER = r"^\d{5}(?:\d{5,14}(?:\.\d+)?|\d{0,2}\.\d{4,})$"
_WITHOUT_COLON = rf"^\d{{8}}|^\d+\D\w+\D\d+\D+\d|{_NUMBER}"  # Every time that has no colon starts like this.
_SHORTEST = 10

_DAYS = ((10_957, 73_051), (2_451_545, 2_488_070))  # This century in days since 1970, 1900 or 1858, and as Julian days.
# Serial numbers often start at a power of ten, so seconds since 1970 count from 2004. Those since 1960 fit as well.
_SECONDS = (1.1e9, 4e9)
_CLOCKS = (  # Each has the least and the greatest value, and the ticks in a second.
    *((_SECONDS[0] * ticks, _SECONDS[1] * ticks, ticks) for ticks in (1, 1e3, 1e6, 1e9)),
    (1.26e17, 1.58e17, 1e7),  # Windows counts from the year 1601.
    (6.3e17, 6.63e17, 1e7),  # .NET counts from the year 1.
)
_DIGITS_AFTER_DAY = (2, 4, 6, 9)  # They run from the hour to the millisecond, as in 202401051330.
_NO_TIME = re.compile(
    r"(?:(?<!pa|al)id|(?<![a-z])(?:no|nr|nbr|num|key|tel|fax|mrn|npi|ssn)|number|code|phone|serial|amount|cents|size)$"
)
_ABOUT_TIME = re.compile(r"(?<!up)(?<!candi)date|time|day|hour|minute|epoch|stamp|(?<![a-z])(?:at|on|ts|dt|when|m?jd)$")


def without_times(texts: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Cut each time down to its day. Also return the texts that could be times as numbers, if there are any."""
    if not _may_have_times(texts):
        return texts, None
    texts = pc.replace_substring_regex(texts, _TIME, _DAY)
    is_number = pc.match_substring_regex(texts, _NUMBER)
    return texts, pc.if_else(is_number, texts, None).cast(pa.float64()) if is_number.true_count else None


def days_of(numbers: pa.Array, name: str) -> NDArray[np.float64] | None:
    """Return the day of each number that lies where times do, and NaN for the rest. Return None if there is none.

    Nothing but its `name` tells a column of serial numbers from one of seconds, or one of prices from one of days.
    """
    name = _in_words(name)
    is_about_time = bool(_ABOUT_TIME.search(name))
    if _NO_TIME.search(name) and not is_about_time:
        return None
    least = _DAYS[0][0] if is_about_time and not pa.types.is_integer(numbers.type) else _SECONDS[0]
    if pa.types.is_decimal(numbers.type):  # Arrow has no maximum for the narrow ones.
        numbers = numbers.cast(pa.float64(), safe=False)
    if not (pc.max(numbers).as_py() or 0) >= least:
        return None
    values = numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    days, lowest, highest = np.full(len(values), np.nan), np.nanmin(values), np.nanmax(values)

    def between(first: float, end: float) -> NDArray[np.intp]:
        return np.flatnonzero((values >= first) & (values < end) if lowest < end and highest >= first else ())

    spans = [(first, end, 86_400 * ticks) for first, end, ticks in _CLOCKS]
    for first, end, length in [*spans, *((first, end, 1) for first, end in _DAYS if least < _SECONDS[0])]:
        rows = between(first, end)
        days[rows] = np.floor(values[rows] / length)
    for digits in _DIGITS_AFTER_DAY:
        rows = between(1900e4 * 10**digits, 2100e4 * 10**digits)
        day, hour = np.divmod((values[rows] / 10 ** (digits - 2)).astype(np.int64), 100)
        is_valid = (hour < 24) & ((day - 1) % 100 < 31) & ((day // 100 - 1) % 100 < 12)
        days[rows[is_valid]] = day[is_valid]
    return days


def may_tell_the_night(column: pa.Field) -> bool:
    """Tell whether a column's type or name suggests a time, other than that of a birth."""
    name, kind = _in_words(column.name), column.type
    is_time = pa.types.is_date(kind) or pa.types.is_timestamp(kind) or _ABOUT_TIME.search(name)
    return bool(is_time) and not re.search("birth|born|dob", name)


def _in_words(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", name.rpartition(".")[2]).lower().strip()


def _may_have_times(texts: pa.Array) -> bool:
    """This is much quicker than the patterns."""
    _, offsets, data = texts.buffers()
    if not data or not len(texts):
        return False
    kind = np.int64 if pa.types.is_large_string(texts.type) else np.int32
    bounds, letters = (
        np.frombuffer(offsets, kind, len(texts) + 1 + texts.offset)[texts.offset :],
        np.frombuffer(data, "B"),
    )
    if (letters[bounds[0] : bounds[-1]] == ord(":")).any():
        return True
    starts = bounds[:-1][np.diff(bounds) >= _SHORTEST].astype(np.intp)
    firsts = letters[starts]
    return bool((firsts - ord("0") < 10).any() and pc.match_substring_regex(texts, _WITHOUT_COLON).true_count)
