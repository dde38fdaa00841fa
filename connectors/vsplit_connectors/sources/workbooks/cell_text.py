"""Writes the value of one cell as text."""

import datetime
import re
from typing import Any

import numpy as np

# A workbook escapes control characters, such as CR, in this way, and also the underscore of text that looks like that.
_ESCAPE = re.compile("_x(00[01][0-9A-Fa-f]|005F)_")


class NumberText(str):
    """The text of a cell that holds a number. Its point is a decimal mark, whatever the sheet's text cells use."""

    __slots__ = ()


def cell_text(value: Any, number_format: str) -> str:
    if isinstance(value, str):
        return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        digits = str(value) if isinstance(value, int) else np.format_float_positional(value, trim="-")
        padded = digits.isdigit() and shows_zeros(number_format)
        return NumberText(digits.zfill(len(number_format)) if padded else digits)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value), datetime.timedelta(minutes=1))
        clock = _trimmed((datetime.datetime.min + seconds).time().isoformat())[6:]
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{clock}"
    if not isinstance(value, datetime.datetime):
        return _trimmed(value.isoformat())
    timed = shows_time(number_format) or value.time() != datetime.time()
    return _trimmed(value.isoformat(" ")) if timed else value.date().isoformat()


def shows_time(number_format: str) -> bool:
    return "h" in re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format).lower()


def shows_zeros(number_format: str) -> bool:
    """A sheet keeps the leading zero of 02134 only through a format such as 00000."""
    return len(number_format) > 1 and not number_format.strip("0")


def _trimmed(moment: str) -> str:
    return moment.rstrip("0") if "." in moment else moment
