"""Converts the values that a user gives to a column's type, and refuses any that could be taken for another value.

No message here repeats a value, since it may name a person.
"""

import datetime as dt
import re
import uuid
from collections.abc import Sequence
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.format.stored_types import convert, stored_type
from vsplit_connectors.runtime.arrays import is_binary, is_number, is_string, strings
from vsplit_connectors.sources import parse_values
from vsplit_connectors.sources.spelling import Number, Standard, spelling_of

_TEXTS_AT_ONCE = 1024  # Bad texts are slow to parse, so the first slice that has one ends the work.
_MOST_DIGITS = 400
_EXACT_IN_FLOAT = 2**53
_FLOATS: dict[int, type[np.floating]] = {16: np.float16, 32: np.float32, 64: np.float64}
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_SPARE_ZEROS = re.compile(r"(:[0-9]{2})(?:\.0+|(\.[0-9]{0,8}[1-9])0+)(?![0-9])")
_FAILURES = (pa.ArrowException, ValueError, TypeError, ArithmeticError)


class UnclearValue(UsageError):
    """A given value is not clearly of its column's type."""


def typed_values(values: Sequence[object], field: pa.Field, *, as_typed: bool = True) -> pa.Array:
    """Return `values` in the column's stored type.

    `as_typed` is false for texts that a reader made from a file's numbers, which are not in the column's spelling.
    """
    field = field.with_type(stored_type(field.type))
    try:
        texts = {index: value for index, value in enumerate(values) if isinstance(value, str)}
        others = {index: value for index, value in enumerate(values) if not isinstance(value, str)}
        parts = [_from_texts(list(texts.values()), field, as_typed), _from_objects(list(others.values()), field.type)]
        return pa.concat_arrays(parts).take(np.argsort(np.array([*texts, *others], np.int64)))
    except _FAILURES:
        raise UnclearValue(
            f"a value given for {field.name!r} is empty, or is not clearly of its type, {field.type}."
            f"{_advice(field.type)} Nothing was erased."
        ) from None


def other_reading(text: str, field: pa.Field) -> list[str]:
    """Return what else a number with the column's thousands mark could mean: a list of numbers, or a fraction."""
    kind, own, text = stored_type(field.type), spelling_of(field), text.strip()
    if not isinstance(own, Number) or not own.group or own.group not in text:
        return []
    if _number(text, own.decimal, own.group) is None:
        return []
    if own.group == ".":
        is_fraction = pa.types.is_floating(kind) or getattr(kind, "scale", 0) >= len(text.rstrip("0").split(".")[-1])
        return [text.replace(".", ",")] if is_fraction and _number(text, ".", "") is not None else []
    items = text.split(own.group)
    return items if all(re.fullmatch("[1-9][0-9]*", item) for item in items) else []


def _advice(kind: pa.DataType) -> str:
    if is_number(kind):
        return (
            " Give each value on its own, with all its digits, and with no thousands marks or leading zeros, "
            "or write it as `vsplit join` does."
        )
    if pa.types.is_date(kind):
        return " Write it as YYYY-MM-DD, with no time of day."
    if pa.types.is_timestamp(kind):
        zone = "followed by Z or an offset" if kind.tz else "with no time zone"
        return f" Write it as YYYY-MM-DD HH:MM:SS, {zone}, and no more precisely than the column."
    return ""


def _from_texts(texts: list[str], field: pa.Field, as_typed: bool) -> pa.Array:
    # An empty value is far more often an unset variable than a wish to erase all rows that lack one.
    if "" in texts:
        raise ValueError("empty")
    if is_number(field.type):
        own = spelling_of(field)
        return _numbers(texts, field.type, own if isinstance(own, Number) else Number(), as_typed)
    if pa.types.is_temporal(field.type) and not spelling_of(field):  # Arrow refuses zeros beyond the type's unit.
        texts = [_SPARE_ZEROS.sub(r"\1\2", text) for text in texts]
    parts = [pa.nulls(0, field.type)]
    for start in range(0, len(texts), _TEXTS_AT_ONCE):
        parts.append(convert(parse_values(texts[start : start + _TEXTS_AT_ONCE], field), field.type))
        if parts[-1].null_count:
            raise ValueError("not of the type")
    return pa.concat_arrays(parts)


def _numbers(texts: list[str], kind: pa.DataType, own: Number, as_typed: bool) -> pa.Array:
    """Parse numbers. One that is open to doubt is accepted only if `join` would write it exactly so."""
    texts = [text.strip() for text in texts]
    if any(len(text) > _MOST_DIGITS for text in texts):
        raise ValueError("too long")
    digits = {text: _clear_digits(text, kind, own) for text in texts}
    if doubtful := [text for text, clear in digits.items() if clear is None]:
        values = own.parse(strings(doubtful), kind)
        if own.format(values).to_pylist() != doubtful:
            raise ValueError("spelled otherwise")
        if not as_typed and own.group == "." and any(_number(text, ".", "") is not None for text in doubtful):
            raise ValueError("may be a fraction")
        digits.update(zip(doubtful, Number().format(values).to_pylist(), strict=True))
    return Number().parse(strings([digits[text] for text in texts]), kind) if texts else pa.nulls(0, kind)


def _clear_digits(text: str, kind: pa.DataType, own: Number) -> str | None:
    """Return the number in plain digits, or None if it has several readings or may have been rounded."""
    if _NOT_FINITE.fullmatch(text):
        return text
    readings = {_number(text, ".", ""), _number(text, own.decimal, own.group)} - {None}
    if len(readings) != 1 or (number := readings.pop()) is None:
        return None
    if pa.types.is_floating(kind):
        return str(number) if _survives(number, kind) else None
    places = -int(number.as_tuple().exponent)
    whole = pa.types.is_integer(kind) or kind.scale == 0
    # A spreadsheet writes a long ID with an exponent, a float rounds it, and `123.000` may be 123000.
    if "e" in text.lower() or (whole and places and (places == 3 or abs(number) >= _EXACT_IN_FLOAT)):
        return None
    return f"{number:f}" if number else "0"


def _number(text: str, decimal: str, group: str) -> Decimal | None:
    if not _pattern(decimal, group).fullmatch(text):
        return None
    return Decimal(text.replace(group, "").replace(decimal, "."))


@cache
def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"|[1-9][0-9]{{0,2}}(?:{re.escape(group)}[0-9]{{3}})+" if group else ""
    fraction = rf"{re.escape(decimal)}[0-9]+"
    return re.compile(rf"[-+]?(?:(?:0|[1-9][0-9]*{grouped})(?:{fraction})?|{fraction})(?:[eE][-+]?[0-9]{{1,3}})?")


def _survives(number: Decimal, kind: pa.DataType) -> bool:
    """Tell whether `number` is a usual way to write a float of this type, and not merely close to one."""
    with np.errstate(over="ignore"):
        nearest = _FLOATS[kind.bit_width](float(number))
    double = float(nearest)
    return number in (Decimal(double), *map(Decimal, (str(nearest), repr(double), f"{double:.17g}")))


def _from_objects(values: list[object], kind: pa.DataType) -> pa.Array:
    """Convert Python's values through their standard text, since Arrow's casts round, truncate and assume zones."""
    if kind.num_fields or pa.types.is_duration(kind):
        return pa.concat_arrays([pa.nulls(0, kind), *(_cast(value, kind) for value in values)])
    return _from_texts([_as_text(value, kind) for value in values], pa.field("", kind), as_typed=True)


def _cast(value: object, kind: pa.DataType) -> pa.Array:
    given = pa.array([value])
    result = given.cast(kind)
    if result.null_count or not result.cast(given.type).equals(given):
        raise ValueError("changed")
    return result


def _as_text(value: object, kind: pa.DataType) -> str:
    if isinstance(value, pa.Scalar) and not pa.types.is_temporal(value.type):
        value = value.as_py()
    if isinstance(value, np.datetime64):
        value = dt.datetime.fromisoformat(str(value)) if pa.types.is_date(kind) else str(value)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | np.integer) and not pa.types.is_temporal(kind):
        return str(value)
    if isinstance(value, float | np.floating | Decimal):
        return _number_as_text(value, kind)
    if isinstance(value, dt.datetime) and pa.types.is_date(kind):
        return value.isoformat().removesuffix("T00:00:00")  # pandas holds a date as its midnight.
    if isinstance(value, dt.date | dt.time):
        return value.isoformat(" ") if isinstance(value, dt.datetime) else value.isoformat()
    if isinstance(value, uuid.UUID) and is_binary(kind):
        value = value.bytes
    if isinstance(value, bytes) and not is_binary(kind):
        return value.hex() if kind == pa.uuid() else value.decode()
    if isinstance(value, bytes | pa.Scalar):
        return str(Standard().format(pa.array([value]))[0].as_py() or "")
    if isinstance(value, str | uuid.UUID):
        return str(value)
    raise TypeError("another kind of value")


def _number_as_text(value: float | np.floating | Decimal, kind: pa.DataType) -> str:
    number = Decimal(str(value))
    if pa.types.is_floating(kind):
        return str(number)
    if not number.is_finite() or abs(number.adjusted()) > _MOST_DIGITS or pa.types.is_temporal(kind):
        raise ValueError("not of the type")
    if not isinstance(value, Decimal) and abs(np.spacing(value)) > 1:
        raise ValueError("several whole numbers round to this float")
    text = f"{number:f}"
    keeps_zeros = "." not in text or (is_string(kind) and isinstance(value, Decimal))
    return text if keeps_zeros else text.rstrip("0").removesuffix(".")
