"""Finds out whether one `Number` spelling reproduces every text in a column exactly.

Each batch is parsed, formatted and compared with its text. Merging the facts shows whether the batches agree.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime.arrays import characters, every, some, to_numpy
from vsplit_connectors.sources.spelling.numbers import Number, decimal_places, group_marks, is_extreme, normalized

_MAX_PLACES = 400  # No float has this many decimal places.
_CODE = re.compile(r"\+|0[0-9]|[0-9]{19,}$|[0-9]+[eE][0-9]+$")


@dataclass(frozen=True)
class NumberFacts:
    """Facts about texts that are all numbers when `decimal` is the decimal mark."""

    decimal: str
    whole: bool = True
    exact: bool = True  # whether each batch, taken alone, formats back to its text
    code: bool = False  # whether a text looks like an identifier, such as 02134, +15551234 or 1E5
    fits_float: bool = True
    longest: int = 0  # the most characters in a number, without its thousands marks
    unsigned: bool = False  # whether some number is not negative
    fewest_places: int = _MAX_PLACES
    padded_to: frozenset[int] = frozenset()  # the decimal places of the numbers that have trailing zeros
    groups: frozenset[str] = frozenset()
    negatives: frozenset[str] = frozenset()
    exponents: frozenset[str] = frozenset({"", "auto", "E", "e"})  # the styles that are not yet ruled out

    def merged(self, other: "NumberFacts") -> "NumberFacts":
        return NumberFacts(
            self.decimal,
            whole=self.whole and other.whole,
            exact=self.exact and other.exact,
            code=self.code or other.code,
            fits_float=self.fits_float and other.fits_float,
            longest=max(self.longest, other.longest),
            unsigned=self.unsigned or other.unsigned,
            fewest_places=min(self.fewest_places, other.fewest_places),
            padded_to=self.padded_to | other.padded_to,
            groups=self.groups | other.groups,
            negatives=self.negatives | other.negatives,
            exponents=self.exponents & other.exponents,
        )

    @property
    def kind(self) -> pa.DataType:
        return pa.int64() if self.whole else pa.float64()

    @property
    def shows_mark(self) -> bool:
        return not self.whole or bool(self.groups & {".", ","})

    @property
    def spelling(self) -> Number | None:
        """The spelling that reproduces every text, or None if there is none."""
        if not self._is_uniform:
            return None
        spelling = self._likeliest()
        footnotes = spelling.negative in ("(#)", "#-") and self.whole and not self.unsigned
        phone_numbers = spelling.group == " " and self.whole
        return None if footnotes or phone_numbers else spelling

    def spelling_near(self, known: Number | None) -> Number | None:
        """Return a spelling that reproduces every text, and follows `known` wherever the texts allow that.

        This is for a column that is known to hold numbers, so `(5)` is no footnote there.
        """
        if not self._is_uniform:
            return None
        own, known = self._likeliest(), known or self._likeliest()
        decimal, places = self.decimal if self.shows_mark else known.decimal, known.places or 0
        return Number(
            decimal,
            group=own.group if self.groups or decimal != known.decimal else known.group,
            negative=own.negative if self.negatives else known.negative,
            places=known.places if self.fewest_places >= places and self.padded_to <= {places} else own.places,
            exponent=known.exponent if known.exponent in self.exponents else own.exponent,
        )

    @property
    def _is_uniform(self) -> bool:
        agreed = len(self.groups) < 2 and len(self.negatives) < 2 and self.padded_to <= {self.fewest_places}
        return bool(self.exact and agreed and self.exponents and (self.whole or self.fits_float))

    def _likeliest(self) -> Number:
        return Number(
            self.decimal,
            group=max(self.groups, default=""),
            negative=max(self.negatives, default="-#"),
            places=self.fewest_places if self.padded_to or not self.fewest_places else None,
            exponent=min(self.exponents, default=""),
        )


def number_facts(texts: pa.Array, decimal: str) -> NumberFacts | None:
    """Return the facts, or None if a text is not a number. `texts` must have at least one value, and no nulls."""
    return (decimal == "." and _by_looking(texts)) or _by_round_trip(texts, decimal)


def _by_looking(texts: pa.Array) -> NumberFacts | None:
    """Find the facts from the bytes alone, which is faster. Return None unless all texts are like `12` or `0.50`.

    A float holds any number of up to 15 digits, so such a text formats back exactly unless it has extra zeros.
    """
    data, lengths = characters(texts), to_numpy(pc.binary_length(texts), np.int32)
    if data.translate(None, b"0123456789.") or not 0 < lengths.min() <= lengths.max() <= 15 or b"0.0000" in data:
        return None
    codes, ends = np.frombuffer(data + b" ", np.uint8), np.cumsum(lengths)
    first, second, last = codes[ends - lengths], codes[ends - lengths + 1], codes[ends - 1]
    places = decimal_places(texts) if b"." in data else np.zeros(len(texts), np.int32)
    fewest, zero, point = int(places.min()), ord("0"), ord(".")
    misplaced = np.count_nonzero(codes == point) != np.count_nonzero(places) or (first == point).any()
    if misplaced or ((first == zero) & (lengths > 1) & (second != point) | (last == zero) & (places > fewest)).any():
        return None
    return NumberFacts(
        ".",
        whole=not places.any(),
        longest=int(lengths.max()),
        unsigned=True,
        fewest_places=fewest,
        padded_to=frozenset({fewest} if fewest and (last == zero).any() else ()),
        groups=frozenset({""} if (lengths - places - (places > 0)).max() > 3 else ()),
        exponents=frozenset({"", "auto"}),
    )


def _by_round_trip(texts: pa.Array, decimal: str) -> NumberFacts | None:
    try:
        digits = normalized(texts, decimal)
        whole = not characters(digits).translate(None, b"0123456789-")
        longest = pc.max(pc.binary_length(digits)).as_py()
        try:
            values = digits.cast(pa.int64() if whole else pa.float64())
        except pa.ArrowInvalid:
            digits.cast(pa.float64())
            return NumberFacts(decimal, exact=False, code=True, longest=longest)
    except ValueError:
        return None
    facts = _signs(NumberFacts(decimal, whole, longest=longest), texts, values, local=digits is not texts)
    facts = replace(facts, fewest_places=0) if whole else _fractions(facts, digits, values)
    if not whole and not np.isfinite(to_numpy(values, np.float64)).all():
        return replace(facts, exact=False)  # "Nan" and "Inf" could be names.
    same = pc.equal(facts._likeliest().format(values), texts)
    if every(same):
        return facts
    return replace(facts, exact=False, code=bool(_CODE.match(texts.filter(pc.invert(same))[0].as_py())))


def _signs(facts: NumberFacts, texts: pa.Array, values: pa.Array, *, local: bool) -> NumberFacts:
    numbers = to_numpy(values, np.int64 if facts.whole else np.float64)
    low, high = numbers.min().item(), numbers.max().item()
    data = characters(texts) if local else b""
    groups = {mark for mark in group_marks(facts.decimal) if mark.encode() in data}
    negatives = set()
    if np.signbit(numbers).any():
        first = texts[int(np.signbit(numbers).argmax())].as_py()
        negatives = {"(#)" if "(" in first else "−#" if "−" in first else "#-" if first[-1] == "-" else "-#"}
    size = max(-low, high)
    return replace(
        facts,
        groups=frozenset(groups or ({""} if size >= 1000 else ())),
        negatives=frozenset(negatives),
        unsigned=high >= 0,
        fits_float=not facts.whole or size <= 2**53,
        exponents=frozenset({"", "auto"}),
    )


def _fractions(facts: NumberFacts, digits: pa.Array, values: pa.Array) -> NumberFacts:
    data = characters(digits)
    if b"e" not in data and b"E" not in data:
        exponents = {""} if is_extreme(values).any() else {"", "auto"}
    elif b"E" in data or (every(pc.match_substring(digits, "e")) and not is_extreme(values).all()):
        exponents = {"E" if b"E" in data else "e"}
        digits = pc.replace_substring_regex(digits, "[eE].*", "")
    else:
        exponents = {"auto"}
        digits = digits.filter(pc.invert(pc.match_substring(digits, "e")))
    fewest = int(decimal_places(digits).min(initial=_MAX_PLACES))
    padded = fewest > 0 and some(pc.ends_with(digits, "0"))
    return replace(
        facts, fewest_places=fewest, padded_to=frozenset({fewest} if padded else ()), exponents=frozenset(exponents)
    )
