"""A survey is what one pass over some rows learns about their types. It is small, and holds no cell's value."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime.arrays import characters, some, string_scalar
from vsplit_connectors.sources.inference.number_facts import NumberFacts, number_facts
from vsplit_connectors.sources.spelling import Boolean, Moment
from vsplit_connectors.sources.spelling.booleans import booleans_like
from vsplit_connectors.sources.spelling.moments import moments_like
from vsplit_connectors.sources.spelling.numbers import number_pattern

_SAMPLE = 24
_NUMBER = {mark: re.compile(number_pattern(mark)) for mark in ".,"}
_DATE = re.compile(r"(?:\d{1,2}([-/. ])(?:\d{1,2}|[A-Za-z]{3,9})\1(?:\d\d){1,2}|\d{4}([-/.])\d\d?\2\d\d?)(?:[ T]\d.*)?")
_CODE = r"^(?:0[0-9]|[A-Z][0-9][0-9.]*$|[0-9]{5}-[0-9]{4}$)"  # such as 02134, V45.1 and 94110-1234
_QUANTITY = re.compile(r"[$€£¥]? ?[-+−]?\d[\d.,]*(?: ?[%$€£¥]| [^\W\d]{1,3})?")


def is_number_text(text: str) -> bool:
    return len(text) < 500 and any(pattern.match(text.strip()) for pattern in _NUMBER.values())


def is_date_text(text: str) -> bool:
    return bool(_DATE.fullmatch(text.strip()))


@dataclass(frozen=True)
class TextSurvey:
    """The spellings of one text column that no value has ruled out yet."""

    empty: bool = True
    numbers: Mapping[str, NumberFacts] = field(default_factory=dict)  # keyed by decimal mark
    others: tuple[Moment | Boolean, ...] = ()
    resembles: str = (
        ""  # "numbers" or "dates", if most of the first values look like those; "codes" if they must stay text
    )

    def after(self, column: pa.Array) -> "TextSurvey":
        """Return the survey with `column` taken into account. Every entry of its dictionary must be in use."""
        if not (self.empty or self.numbers or self.others):  # The column is already known to be text.
            return self
        texts = (column.dictionary if pa.types.is_dictionary(column.type) else column).drop_null()
        if pc.min(pc.binary_length(texts)).as_py() == 0:
            texts = texts.filter(pc.not_equal(texts, string_scalar("")))
        if not len(texts):
            return self
        first = texts[0].as_py()
        marks = [mark for mark in ".," if (self.empty or mark in self.numbers) and _NUMBER[mark].match(first.strip())]
        others = self.others
        if self.empty:
            others = (*booleans_like(first), *moments_like(first))
        found = TextSurvey(False, _numbers(texts, marks), tuple(other for other in others if other.writes(texts)))
        if any(facts.code for facts in found.numbers.values()):
            found = replace(found, resembles="codes")
        elif self.empty or (self.numbers and not found.numbers):
            found = replace(found, resembles="numbers" if found.numbers else _resemblance(texts))
        return self.merged(found)

    def merged(self, other: "TextSurvey") -> "TextSurvey":
        if self.empty or other.empty:
            return other if self.empty else self
        marks = [mark for mark in self.numbers if mark in other.numbers]
        numbers = {mark: self.numbers[mark].merged(other.numbers[mark]) for mark in marks}
        others = tuple(spelling for spelling in self.others if spelling in other.others)
        resembles = "codes" if other.resembles == "codes" else self.resembles or other.resembles
        return TextSurvey(False, numbers, others, resembles)


@dataclass(frozen=True)
class Survey:
    """The survey of one piece. `schema` has the columns that come with a type, and `texts` has those that need one."""

    schema: pa.Schema = field(default_factory=lambda: pa.schema([]))
    texts: Mapping[str, TextSurvey] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rows: int = 0


def merged_texts(surveys: Iterable[Mapping[str, TextSurvey]]) -> dict[str, TextSurvey]:
    merged: dict[str, TextSurvey] = {}
    for survey in surveys:
        for name, text in survey.items():
            merged[name] = merged[name].merged(text) if name in merged else text
    return merged


def _numbers(texts: pa.Array, marks: list[str]) -> dict[str, NumberFacts]:
    if len(marks) == 2 and b"." not in (data := characters(texts)) and b"," not in data:
        facts = number_facts(texts, ".")
        return {mark: replace(facts, decimal=mark) for mark in marks} if facts else {}
    return {mark: facts for mark in marks if (facts := number_facts(texts, mark))}


def _resemblance(texts: pa.Array) -> str:
    if not re.search(rb"[0-9]", characters(texts[:_SAMPLE])):
        return ""
    sample = [text for text in texts[:_SAMPLE].to_pylist() if len(text) < 60]
    counts = {
        "dates": sum(map(is_date_text, sample)),
        "numbers": sum(is_number_text(text) or bool(_QUANTITY.fullmatch(text)) for text in sample),
    }
    kind = next((kind for kind, count in counts.items() if 3 * count >= 2 * min(len(texts), _SAMPLE)), "")
    return "codes" if kind == "numbers" and some(pc.match_substring_regex(texts, _CODE)) else kind
