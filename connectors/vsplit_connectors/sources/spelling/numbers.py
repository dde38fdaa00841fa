"""Parses and formats numbers in the common local spellings."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal, Inexact, InvalidOperation
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vsplit_connectors.runtime.arrays import characters, concatenated, every, from_numpy, strings, to_numpy
from vsplit_connectors.sources.spelling.standard import Standard

_SPACERS = "\u00a0\u202f '’"


@dataclass(frozen=True)
class Number:
    """A number is written with the fewest digits that identify it, and then padded with zeros to `places` decimals."""

    decimal: str = "."
    group: str = ""  # the thousands mark
    negative: str = "-#"  # or "−#", "(#)" or "#-"
    places: int | None = None  # None means that no value showed whether a whole number gets ".0".
    exponent: str = ""  # "E" or "e" always writes an exponent. "auto" does so below 1e-4 and from 1e16, like Python.

    def parse(self, texts: pa.Array, kind: pa.DataType) -> pa.Array:
        digits = normalized(texts, self.decimal)
        if pa.types.is_integer(kind) and b"." in characters(digits):
            digits = pc.replace_substring_regex(digits, r"\.0+$", "")
        values = _decimals_of(digits, kind) if pa.types.is_decimal(kind) else digits.cast(kind)
        if pa.types.is_floating(kind):
            overflowed = digits.filter(pc.is_inf(values.cast(pa.float64())))
            if len(overflowed) and not every(pc.match_substring(overflowed, "inf", ignore_case=True)):
                raise ValueError("too large")
        return values

    def format(self, values: pa.Array) -> pa.Array:
        texts = self._digits(values)
        if self.group:
            while not (grouped := pc.replace_substring_regex(texts, r"^(-?\d+)(\d{3})", r"\1_\2")).equals(texts):
                texts = grouped
        if self.decimal != ".":
            texts = pc.replace_substring(texts, ".", self.decimal)
        if self.group:
            texts = pc.replace_substring(texts, "_", self.group)
        if self.negative != "-#":
            texts = pc.replace_substring_regex(texts, "^-(.*)", self.negative.replace("#", r"\1"))
        return texts

    def _digits(self, values: pa.Array) -> pa.Array:
        texts, places = values.cast(pa.string()), self.places or 0
        if pa.types.is_integer(values.type):
            return _padded(texts, places)
        if pa.types.is_decimal(values.type):
            texts = Standard().format(values)
            return _padded(pc.replace_substring_regex(texts, r"\.0*$|(\.\d*[1-9])0+$", r"\1"), places)
        if self.exponent in ("E", "e"):
            return _rewritten(texts, np.ones(len(texts), bool), self._scientific)
        if b"e" in characters(texts):  # Arrow switches to an exponent at other sizes than Python does.
            short = to_numpy(pc.match_substring(texts, "e"), np.uint8) > 0
            texts = _rewritten(texts, short, lambda value: np.format_float_positional(value, trim="-"))
        texts = _padded(texts, places)
        return _rewritten(texts, is_extreme(values), repr) if self.exponent else texts

    def _scientific(self, value: float) -> str:
        digits, mark, exponent = np.format_float_scientific(value, trim="-").partition("e")
        whole, _, fraction = digits.partition(".")
        fraction = fraction.ljust(self.places or 0, "0")
        return f"{whole}{'.' if fraction else ''}{fraction}{self.exponent}{exponent}" if mark else digits


def group_marks(decimal: str) -> str:
    return ("," if decimal == "." else ".") + _SPACERS


@functools.cache
def number_pattern(decimal: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group_marks(decimal)}][0-9]{{3}})+)"
    body = rf"(?:{whole}(?:[{decimal}][0-9]+)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"^(?:[-+−]?(?:{body}|(?i:nan|inf|infinity))|\({body}\)|{body}-)$"


def normalized(texts: pa.Array, decimal: str) -> pa.Array:
    """Rewrite numbers with a decimal point, a leading minus and no grouping. Only a later cast fully validates them."""
    data = characters(texts)
    if not data.translate(None, b"0123456789." if decimal == "." else b"0123456789"):
        return texts
    if not data.translate(None, b"0123456789-." if decimal == "." else b"0123456789-") and (
        data.count(b"-") == pc.sum(pc.starts_with(texts, "-")).as_py()
    ):
        return texts
    texts = pc.utf8_trim_whitespace(texts)
    if not every(pc.match_substring_regex(texts, number_pattern(decimal))):
        raise ValueError("not a number")
    for mark in group_marks(decimal):
        if mark.encode() in data:
            texts = pc.replace_substring(texts, mark, "")
    if b"(" in data or b"-" in data or "−".encode() in data:
        texts = pc.replace_substring_regex(texts, r"^\((.*)\)$|^(.*)-$|^−(.*)$", r"-\1\2\3")
    return pc.utf8_ltrim(pc.replace_substring(texts, decimal, "."), "+")


def decimal_places(digits: pa.Array) -> NDArray[Any]:
    """Return the number of digits after the point in each normalized number."""
    point = to_numpy(pc.find_substring(digits, "."), np.int32)
    return np.where(point < 0, 0, to_numpy(pc.binary_length(digits), np.int32) - point - 1)


def is_extreme(values: pa.Array) -> NDArray[np.bool_]:
    size: NDArray[np.float64] = np.abs(to_numpy(values, np.float64))
    return ((size < 1e-4) & (size > 0)) | ((size >= 1e16) & np.isfinite(size))


def _decimals_of(digits: pa.Array, kind: pa.DataType) -> pa.Array:
    """Parse decimals. Python parses the long ones, because Arrow's cast silently overflows on them."""
    capacity = {4: 9, 8: 18, 16: 38, 32: 76}[kind.byte_width]
    longest = pc.max(pc.binary_length(digits)).as_py() or 0
    if longest + abs(kind.scale) <= capacity and b"e" not in characters(digits).lower():
        return digits.cast(kind)
    exact, unit = Context(kind.precision, traps=[Inexact, InvalidOperation]), Decimal(f"1e{-kind.scale}")
    try:
        texts = [text and f"{Decimal(text).quantize(unit, context=exact):f}" for text in digits.to_pylist()]
    except ArithmeticError:
        raise ValueError("does not fit") from None
    return strings(texts).cast(kind)


def _padded(digits: pa.Array, places: int) -> pa.Array:
    if not places:
        return digits
    have = np.clip(decimal_places(digits), 0, places)
    if b"n" in characters(digits):  # "nan" and "inf" get no zeros.
        have[to_numpy(pc.match_substring(digits, "n"), np.uint8) > 0] = places
    if (have == places).all():
        return digits
    endings = strings(["." + "0" * places, *("0" * (places - count) for count in range(1, places + 1))])
    return concatenated(digits, endings.take(from_numpy(have)))


def _rewritten(texts: pa.Array, where: NDArray[np.bool_], write: Callable[[float], str]) -> pa.Array:
    if not where.any():
        return texts
    mask = from_numpy(where)
    written = [None if text is None else write(float(text)) for text in texts.filter(mask).to_pylist()]
    return pc.replace_with_mask(texts, mask, strings(written))
