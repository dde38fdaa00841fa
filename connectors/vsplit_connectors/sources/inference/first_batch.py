"""Chooses a column's type and spelling from one batch alone, as in a table's first run."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_number, is_string
from vsplit_connectors.sources.inference.declared import Declared
from vsplit_connectors.sources.inference.number_facts import NumberFacts
from vsplit_connectors.sources.inference.survey import TextSurvey
from vsplit_connectors.sources.spelling import Boolean, Moment, Number, spelled, suits

_EITHER_MARK = (
    "kept as text, for a `.` or `,` there may be a decimal mark or stand between thousands. "
    'If they are amounts and not codes, set `decimal` to "." or ",", and `types` too if they are spelled unevenly.'
)
_EITHER_ORDER = (
    "kept as text, for the day or the month may come first. To get dates, set `types`, such as date:%d/%m/%Y."
)
_NEARLY = {
    "numbers": "kept as text, for not every cell would come back from a number as it was typed. "
    "That is right for codes. For amounts, list words for a missing value in `null_values`, or see `types`.",
    "dates": "kept as text, for the dates are not all in one form with a four-digit year and at most UTC as a zone. "
    "To get dates, set `types`, such as date:%d/%m/%y or timestamptz.",
}


class FirstBatch:
    def __init__(
        self, texts: Mapping[str, TextSurvey], decimal: str | None, format: str, delimiters: Collection[str]
    ) -> None:
        self.texts, self.decimal, self.format, self.delimiters = texts, decimal, format, delimiters
        self._point_is_usual = ";" not in delimiters  # Semicolons suggest decimal commas.
        self.notes: dict[str, list[str]] = defaultdict(list)
        certain = [facts for text in texts.values() if len(text.numbers) == 1 for facts in text.numbers.values()]
        # These are the decimal and thousands marks of the columns that can be read in only one way.
        self.marks = {(facts.decimal, spelling.group) for facts in certain if (spelling := facts.spelling)}

    def field(self, own: pa.Field, declared: Declared | None, mark: str | None = None) -> pa.Field:
        """`own` has the type that the source gives the column. `mark` is its decimal mark, if that is settled."""
        if declared:
            return self._as_declared(own, declared, mark)
        return self._inferred(own.name) if own.name in self.texts and own.type == pa.string() else own

    def reads_as_local(self, text: TextSurvey) -> bool:
        """Return whether the column holds dates, or numbers with a comma. An earlier batch may have been ambiguous."""
        facts = self.number(text)
        if facts and facts.spelling:
            return facts.shows_mark and (facts.decimal == "," or "," in facts.groups)
        return isinstance(only_spelling(text), Moment)

    def _inferred(self, name: str) -> pa.Field:
        text = self.texts.get(name, TextSurvey())
        facts = self.number(text)
        if facts and (number := facts.spelling):
            if number.group or number.negative != "-#" or (number.decimal != "." and not facts.whole):
                if not self.decimal:
                    self.notes[f"read as numbers, in the form {_example(number, facts.whole)}."].append(name)
            elif facts.whole:
                number = replace(number, decimal=".")
            return spelled(pa.field(name, facts.kind), number)
        if other := only_spelling(text):
            if isinstance(other, Moment) and not other.pattern.startswith(("%Y-", "%H")):
                self.notes[f"read as dates, in the form {other.pattern}."].append(name)
            return spelled(pa.field(name, other.kind if isinstance(other, Moment) else pa.bool_()), other)
        if text.others:
            self.notes[_EITHER_ORDER].append(name)
        elif len(text.numbers) == 2 and not facts:
            self.notes[_EITHER_MARK].append(name)
        elif text.resembles in _NEARLY:
            self.notes[_NEARLY[text.resembles]].append(name)
        return pa.field(name, pa.string())

    def _as_declared(self, own: pa.Field, declared: Declared, mark: str | None) -> pa.Field:
        field, text = pa.field(own.name, declared.kind), self.texts.get(own.name, TextSurvey())
        if not is_string(own.type) or is_string(declared.kind):
            return field
        if is_number(declared.kind):
            facts = text.numbers[mark] if mark else self.number(text)
            if len(text.numbers) == 2 and not facts:
                raise SourceError(
                    f"in column {own.name!r}, a `.` or `,` may be a decimal mark or stand between thousands. "
                    'Set `decimal` to "." or ",".'
                )
            only_commas = {mark for mark, _ in self.marks} == {","}
            mark = facts.decimal if facts else self.decimal or ("," if only_commas else ".")
            return spelled(field, (facts and facts.spelling) or Number(mark))
        found = declared.moment or only_spelling(text)
        if not found and text.others:
            raise SourceError(
                f"in column {own.name!r}, the day or the month may come first. "
                "Give the form in `types`, such as date:%d/%m/%Y or date:%m/%d/%Y."
            )
        return spelled(field, found) if found and suits(found, declared.kind) else field

    def number(self, text: TextSurvey) -> NumberFacts | None:
        """Return the facts for the column's decimal mark, or None if it is not numeric or the mark is ambiguous."""
        if self.decimal:
            return text.numbers.get(self.decimal)
        if len(text.numbers) < 2 or not text.numbers["."].shows_mark:
            return next(iter(text.numbers.values()), None)
        marks = {mark for mark, _ in self.marks} or ({"."} if self._point_is_usual else set())
        if self._point_is_usual and len(marks) == 2:
            marks = {"."}
        for mark in marks if len(marks) == 1 else ():
            groups = text.numbers[mark].groups - {""}
            # A wrong guess is off by a factor of 1,000, so another column must prove the thousands mark.
            if all((mark, group) in self.marks for group in groups):
                return text.numbers[mark]
        return None


def only_spelling(text: TextSurvey) -> Moment | Boolean | None:
    """Return the best date or boolean spelling, or None if there is none or the day and month could be swapped."""
    orders = {tuple(spelling.parts[:3]) for spelling in text.others if isinstance(spelling, Moment)}
    return text.others[0] if text.others and len(orders) < 2 else None


def _example(number: Number, whole: bool) -> str:
    digits = ("N" + f"{number.group}NNN" * bool(number.group)) + ("" if whole else f"{number.decimal}NN")
    return digits if number.negative == "-#" else number.negative.replace("#", digits)
