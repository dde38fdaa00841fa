"""Parses and formats moments: dates, timestamps and times of day.

Arrow's `strptime` rolls 30 February over into March and depends on the platform. So a text is rearranged into ISO
8601 by a regular expression, and then cast.
"""

import functools
import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime.arrays import concatenated, every, strings

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_TWO_DIGITS = [f"{number:02}" for number in range(100)]

# Each code maps to the part of a moment that it holds, a regex for what it writes, and one for what else it accepts.
_CODES = {
    "%Y": ("year", "[1-9][0-9]{3}|0001", "[0-9]{4}"),
    "%y": ("year", "[0-9]{2}", ""),
    "%m": ("month", "0[1-9]|1[0-2]", "[1-9]"),
    "%-m": ("month", "1[0-2]|[1-9]", "0[1-9]"),
    "%b": ("month", "|".join(name[:3] for name in _MONTHS), ""),
    "%^b": ("month", "|".join(name[:3].upper() for name in _MONTHS), ""),
    "%B": ("month", "|".join(_MONTHS), ""),
    "%d": ("day", "0[1-9]|[12][0-9]|3[01]", "[1-9]"),
    "%-d": ("day", "[12][0-9]|3[01]|[1-9]", "0[1-9]"),
    "%H": ("hour", "[01][0-9]|2[0-3]", "[0-9]"),
    "%-H": ("hour", "1[0-9]|2[0-3]|[0-9]", "0[0-9]"),
    "%I": ("hour", "0[1-9]|1[0-2]", "[1-9]"),
    "%-I": ("hour", "1[0-2]|[1-9]", "0[1-9]"),
    "%p": ("half", "AM|PM", ""),
    "%M": ("minute", "[0-5][0-9]", ""),
    "%S": ("second", "[0-5][0-9]", ""),
    "%f": ("fraction", "[0-9]{6}", "[0-9]{1,9}"),
    "%.f": ("fraction", r"\.[0-9]{0,5}[1-9]|", r"\.[0-9]{1,9}"),
    **{f"%.{count}f": ("fraction", rf"\.[0-9]{{{count}}}", r"\.[0-9]{1,9}|") for count in (3, 6, 9)},
    "%z": ("zone", "[-+][0-9]{4}", "Z|[-+][0-9]{2}(?::[0-9]{2})?"),
}
_TOKEN = re.compile(r"(%(?:-[mdHI]|\^b|\.[369]?f|.|$))")
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # the years 1 to 9999, in days since 1970
_YEAR_1000 = -354_285
_UTC = ("Z", "+00:00", "+00", " UTC")
_ISO = re.compile(r"%Y-%m-%d(?:[T ]%H:%M(?::%S(?:%\.[369]?f)?)?(?:Z|\+00:00|\+00)?)?")

_DAYS_AND_MONTHS = [("%d", "%m"), ("%-d", "%-m"), ("%-d", "%m"), ("%d", "%-m")]
_DATES = [
    *(mark.join(("%Y", month, day)) for mark in "-/." for day, month in _DAYS_AND_MONTHS[:2]),
    *(mark.join((*pair[::order], "%Y")) for mark in "/.-" for pair in _DAYS_AND_MONTHS for order in (1, -1)),
    *(mark.join((day, month, "%Y")) for mark in (" ", "-", "") for day in ("%d", "%-d") for month in ("%b", "%^b")),
    *(f"{day} %B %Y" for day in ("%d", "%-d")),
    *(f"{month} {day}, %Y" for month in ("%b", "%B") for day in ("%d", "%-d")),
]
_SECONDS = ["", ":%S", ":%S%.3f", ":%S%.6f", ":%S%.9f", ":%S%.f"]
_CLOCKS = [
    *(f"{mark}%H:%M{seconds}{zone}" for mark in " T" for seconds in _SECONDS for zone in ("", *_UTC)),
    *(f" %-H:%M{seconds}" for seconds in _SECONDS),
    *(f" {hour}:%M{seconds} %p" for hour in ("%I", "%-I") for seconds in _SECONDS[:2]),
]


@dataclass(frozen=True)
class Moment:
    pattern: str  # in the codes of strftime

    @property
    def parts(self) -> list[str]:
        """The parts in pattern order. This raises ValueError if they do not make a date, a timestamp or a time."""
        codes = [code for code in _TOKEN.split(self.pattern)[1::2] if code != "%%"]
        if unknown := [code for code in codes if code not in _CODES]:
            raise ValueError(f"{unknown[0]} is not one of {' '.join(_CODES)}")
        parts = [_CODES[code][0] for code in codes]
        dated = {"year", "month", "day"} & set(parts)
        if len(set(parts)) < len(parts) or len(dated) in (1, 2) or not (dated or "hour" in parts):
            raise ValueError("it needs a year, a month and a day, or an hour, and no part twice")
        if ("%p" in codes) != ("%I" in codes or "%-I" in codes):
            raise ValueError("%I and %p go together")
        return parts

    @property
    def kind(self) -> pa.DataType:
        parts, unit = self.parts, "ns" if "%.9f" in self.pattern else "us"
        if "year" not in parts:
            return pa.time64(unit)
        return pa.timestamp(unit, "UTC" if self._zoned else None) if "hour" in parts else pa.date32()

    @property
    def _zoned(self) -> bool:
        return "%z" in self.pattern or self.pattern.endswith(_UTC)

    def writes(self, texts: pa.Array) -> bool:
        """Return whether all texts are valid moments, spelled exactly as `format` would write them."""
        try:
            # Arrow's cast accepts only this spelling of a date, and is much faster than the regex.
            if self.pattern == "%Y-%m-%d" and pc.min(texts.cast(pa.date32())).value >= _YEAR_1000:
                return True
            fits = every(pc.match_substring_regex(texts, f"^{_regex(self.pattern, strict=True)}$"))
            return fits and self._values(texts) is not None
        except ValueError:
            return False

    def parse(self, texts: pa.Array, kind: pa.DataType) -> pa.Array:
        values = self._values(texts)
        zoned = bool(getattr(kind, "tz", None))
        if zoned != self._zoned or pa.types.is_time(kind) != pa.types.is_time(values.type):
            raise ValueError("another kind of moment")
        if kind != values.type and not values.cast(kind).cast(values.type).equals(values):
            raise ValueError("too precise")
        return values.cast(kind)

    def covers(self, values: pa.Array) -> bool:
        """Return whether `format` loses nothing. A later batch may be more precise than the pattern allows."""
        try:
            if unit := self._iso_unit(values.type):
                days = values.cast(unit).cast(pa.date32(), safe=False).view(pa.int32())
                low, high = pc.min_max(days).as_py().values()
                return low is None or (low >= _FIRST_DAY and high <= _LAST_DAY)
            return bool(self.parse(self.format(values), values.type).equals(values))
        except ValueError:
            return False

    def format(self, values: pa.Array) -> pa.Array:
        if pa.types.is_time(values.type):
            iso = concatenated("1970-01-01 ", values.cast(pa.string()))
        elif unit := self._iso_unit(values.type):
            texts = values.cast(unit).cast(pa.string())
            if "T%H" in self.pattern:
                texts = pc.binary_replace_slice(texts, 10, 11, "T")
            return concatenated(texts, zone) if (zone := re.split("%.[369]f|%[dS]", self.pattern)[-1]) else texts
        else:
            iso = values.cast(pa.timestamp(getattr(values.type, "unit", "s"))).cast(pa.string())
        return concatenated(*(_written(token, iso) for token in _TOKEN.split(self.pattern) if token))

    def _iso_unit(self, kind: pa.DataType) -> pa.DataType | None:
        """Return the type that Arrow's own cast writes in this pattern, if any. That cast is much faster."""
        if self.pattern == "%Y-%m-%d":
            return kind if kind == pa.date32() else None
        match = re.fullmatch(r"%Y-%m-%d[T ]%H:%M:%S(?:%\.([369])f)?[^%]*", self.pattern)
        units = {None: "s", "3": "ms", "6": "us", "9": "ns"}
        return pa.timestamp(units[match[1]]) if match and pa.types.is_timestamp(kind) else None

    def _values(self, texts: pa.Array) -> pa.Array:
        kind = self.kind
        if _ISO.fullmatch(self.pattern):
            try:
                return texts.cast(kind)
            except pa.ArrowInvalid:
                pass  # The regex below also accepts surrounding spaces and missing zeros.
        found = pc.extract_regex(pc.utf8_trim_whitespace(texts), f"(?i)^{_regex(self.pattern, strict=False)}$")
        if found.null_count != texts.null_count:
            raise ValueError("does not match the pattern")
        iso = _iso(dict(zip(self.parts, found.flatten(), strict=True)), self.pattern)
        if pa.types.is_timestamp(kind):
            return concatenated(iso, "Z" if self._zoned and "%z" not in self.pattern else "").cast(kind)
        return iso.cast(pa.timestamp(getattr(kind, "unit", "s"))).cast(kind)


def moments_like(text: str) -> tuple[Moment, ...]:
    """Return every known spelling that could have written `text`, the most common first."""
    if len(text) > 60 or not re.search("[0-9]{4}|:", text):
        return ()
    patterns = [f"%H:%M{seconds}" for seconds in _SECONDS[1:]]
    for date in _DATES:
        if start := _compiled(date).match(text):
            clocks = [clock for clock in ("", *_CLOCKS) if _compiled(clock).fullmatch(text, start.end())]
            patterns += [date + clock for clock in clocks]
    return tuple(Moment(pattern) for pattern in patterns if _compiled(pattern).fullmatch(text))


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(_regex(pattern, strict=True))


@functools.cache
def _regex(pattern: str, *, strict: bool) -> str:
    def of(token: str) -> str:
        if token not in _CODES:
            return re.sub(r"([^\w\s\x80-\U0010ffff])", r"\\\1", token.replace("%%", "%"))
        part, written, tolerated = _CODES[token]
        return f"(?:{written})" if strict else f"(?P<{part}>{written}{'|' if tolerated else ''}{tolerated})"

    return "".join(map(of, _TOKEN.split(pattern)))


def _iso(parts: dict[str, pa.Array], pattern: str) -> pa.Array:
    def padded(part: str, default: str) -> pa.Array | str:
        return pc.utf8_lpad(parts[part], 2, "0") if part in parts else default

    year, month, hour = parts.get("year", "1970"), padded("month", "01"), padded("hour", "00")
    if "%y" in pattern:  # As in POSIX, a two-digit year means 1969 to 2068.
        year = _mapped(year, _TWO_DIGITS, [("20" if short < "69" else "19") + short for short in _TWO_DIGITS])
    if re.search(r"%\^?[bB]", pattern):
        start = pc.ascii_lower(pc.utf8_slice_codeunits(month, 0, 3))
        month = _mapped(start, [name[:3].lower() for name in _MONTHS], _TWO_DIGITS[1:13])
    if "half" in parts:
        clock = [f"{number % 12 or 12:02}{'AM' if number < 12 else 'PM'}" for number in range(24)]
        hour = _mapped(concatenated(hour, pc.ascii_upper(parts["half"])), clock, _TWO_DIGITS[:24])
    fraction: pa.Array | str = ""
    if "fraction" in parts:
        digits = pc.utf8_rtrim(pc.utf8_ltrim(parts["fraction"], "."), "0")
        fraction = pc.utf8_rtrim(concatenated(".", digits), ".")
    date = (year, "-", month, "-", padded("day", "01"))
    time = (hour, ":", padded("minute", "00"), ":", padded("second", "00"), fraction)
    return concatenated(*date, " ", *time, parts.get("zone", ""))


def _written(token: str, iso: pa.Array) -> pa.Array | str:
    """Format one token of a pattern, given the moments as `YYYY-MM-DD hh:mm:ss.fff`."""
    if token not in _CODES or token == "%z":
        return "+0000" if token == "%z" else token.replace("%%", "%")
    spans = {"year": (0, 4), "month": (5, 7), "day": (8, 10), "minute": (14, 16), "second": (17, 19)}
    start, stop = {**spans, "fraction": (20, 29)}.get(_CODES[token][0], (11, 13))
    part = pc.binary_slice(iso.view(pa.binary()), start + 2 * (token == "%y"), stop).view(pa.string())
    if token.endswith("f"):  # A fraction gets more digits than the code asks for if the value needs them.
        count = {"%.f": 0, "%.3f": 3, "%.9f": 9}.get(token, 6)
        digits = pc.utf8_rpad(pc.utf8_rtrim(part, "0"), count, "0")
        return digits if token == "%f" else pc.utf8_rtrim(concatenated(".", digits), ".")
    names = {
        "%b": ["", *(name[:3] for name in _MONTHS)],
        "%^b": ["", *(name[:3].upper() for name in _MONTHS)],
        "%B": ["", *_MONTHS],
        "%p": ["AM"] * 12 + ["PM"] * 12,
        "%I": [f"{hour % 12 or 12:02}" for hour in range(24)],
        "%-I": [str(hour % 12 or 12) for hour in range(24)],
    }.get(token, [str(number) for number in range(32)] if "-" in token else None)
    return _mapped(part, _TWO_DIGITS[: len(names)], names) if names else part


def _mapped(texts: pa.Array, keys: list[str], values: list[str]) -> pa.Array:
    return strings(values).take(pc.index_in(texts, value_set=strings(keys)))
