"""Chooses each column's type and spelling, from the surveys, the options and the stored table."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_number, is_string, value_type
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import MAX_DEPTH
from vsplit_connectors.sources.inference.declared import Declared, declared_types
from vsplit_connectors.sources.inference.number_facts import NumberFacts
from vsplit_connectors.sources.inference.survey import Survey, TextSurvey, merged_texts
from vsplit_connectors.sources.notes import Notes, quoted_names
from vsplit_connectors.sources.spelling import (
    READ_AS,
    SPELLING,
    Boolean,
    Moment,
    Number,
    Spelling,
    default_spelling,
    spelled,
    spelling_of,
    suits,
    without_metadata,
)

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


def settle(
    columns: Sequence[str],
    surveys: Sequence[Survey],
    options: SourceOptions,
    like: pa.Schema | None,
    notes: Notes,
    *,
    point_is_usual: bool = True,
) -> pa.Schema:
    """Return the table's schema. With `point_is_usual`, 1.234 is read as a fraction unless the data says otherwise."""
    texts = merged_texts(survey.texts for survey in surveys)
    typed = _typed_fields(surveys)
    declared = declared_types(options.types, columns)
    stored = {field.name: without_metadata(field, READ_AS) for field in like or ()}
    chooser = _TypeChooser(texts, options.decimal, point_is_usual)
    fields = []
    for name in columns:
        own = typed.get(name, pa.field(name, pa.string()))
        if name in declared:
            own = chooser.as_declared(own, declared[name], stored.get(name))
        if name in stored:
            fields.append(chooser.as_stored(own, stored[name], declared=name in declared))
        else:
            fields.append(own if name in declared or name in typed else chooser.inferred(name))
    found = [f"{quoted_names(names)}: {note}" for note, names in chooser.notes.items()]
    for note in itertools.chain(*(survey.notes for survey in surveys), found):
        notes.say(note)
    return pa.schema(fields)


class _TypeChooser:
    def __init__(self, texts: Mapping[str, TextSurvey], decimal: str | None, point_is_usual: bool) -> None:
        self._texts, self._decimal, self._point_is_usual = texts, decimal, point_is_usual
        self.notes: dict[str, list[str]] = defaultdict(list)
        certain = [facts for text in texts.values() if len(text.numbers) == 1 for facts in text.numbers.values()]
        # These are the decimal and thousands marks of the columns that can be read in only one way.
        self._marks = {(facts.decimal, spelling.group) for facts in certain if (spelling := facts.spelling)}

    def inferred(self, name: str) -> pa.Field:
        text = self._texts.get(name, TextSurvey())
        facts = self._number(text)
        if facts and (number := facts.spelling):
            if number.group or number.negative != "-#" or (number.decimal != "." and not facts.whole):
                if not self._decimal:
                    self.notes[f"read as numbers, in the form {_example(number, facts.whole)}."].append(name)
            elif facts.whole:
                number = replace(number, decimal=".")
            return spelled(pa.field(name, facts.kind), number)
        if other := _other(text):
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

    def as_declared(self, own: pa.Field, declared: Declared, stored: pa.Field | None) -> pa.Field:
        field, text = pa.field(own.name, declared.kind), self._texts.get(own.name, TextSurvey())
        if not is_string(own.type) or is_string(declared.kind):
            return field
        known = spelling_of(stored) if stored else None
        if is_number(declared.kind):
            facts = self._number(text, known)
            if len(text.numbers) == 2 and not facts:
                raise SourceError(
                    f"in column {own.name!r}, a `.` or `,` may be a decimal mark or stand between thousands. "
                    'Set `decimal` to "." or ",".'
                )
            only_commas = {mark for mark, _ in self._marks} == {","}
            mark = facts.decimal if facts else self._decimal or ("," if only_commas else ".")
            return spelled(field, (facts and facts.spelling) or Number(mark))
        found = declared.moment or (known if known in text.others else _other(text))
        if not found and text.others:
            raise SourceError(
                f"in column {own.name!r}, the day or the month may come first. "
                "Give the form in `types`, such as date:%d/%m/%Y or date:%m/%d/%Y."
            )
        return spelled(field, found) if found and suits(found, declared.kind) else field

    def as_stored(self, own: pa.Field, stored: pa.Field, *, declared: bool) -> pa.Field:
        """Mark the stored field with the new rows' spelling. Undeclared text must convert back unchanged."""
        kind, known = value_type(stored.type), spelling_of(stored)
        if declared:
            return spelled(stored, spelling_of(own) or default_spelling(kind), READ_AS)
        if is_string(kind) or not is_string(own.type):
            return stored
        text = self._texts.get(own.name, TextSurvey())
        facts = self._number(text, known)
        found: Spelling | None = known if known in text.others else _other(text)
        if is_number(kind) and facts:
            found = facts.spelling
            if found and isinstance(known, Number) and (facts.padded_to or facts.fewest_places < (known.places or 0)):
                if known.places is None and found.places == 1:
                    self.notes["whole numbers end in .0 here, but the table writes them without."].append(own.name)
                else:  # Otherwise 250.1 in one batch and 250.10 in another would become the same value.
                    found = replace(found, places=known.places)
        usable = found if found and suits(found, kind) else known or default_spelling(kind)
        return spelled(stored, usable, READ_AS)

    def _number(self, text: TextSurvey, known: Spelling | None = None) -> NumberFacts | None:
        """Return the facts for the column's decimal mark, or None if it is not numeric or the mark is ambiguous."""
        if self._decimal:
            return text.numbers.get(self._decimal)
        if len(text.numbers) < 2 or not text.numbers["."].shows_mark:
            return next(iter(text.numbers.values()), None)
        if isinstance(known, Number) and (known.group or known.places != 0 or known.decimal != "."):
            return text.numbers[known.decimal]
        marks = {mark for mark, _ in self._marks} or ({"."} if self._point_is_usual else set())
        if self._point_is_usual and len(marks) == 2:
            marks = {"."}
        for mark in marks if len(marks) == 1 else ():
            groups = text.numbers[mark].groups - {""}
            # A wrong guess is off by a factor of 1,000, so another column must prove the thousands mark.
            if all((mark, group) in self._marks for group in groups):
                return text.numbers[mark]
        return None


def _other(text: TextSurvey) -> Moment | Boolean | None:
    """Return the best date or boolean spelling, or None if there is none or the day and month could be swapped."""
    orders = {tuple(spelling.parts[:3]) for spelling in text.others if isinstance(spelling, Moment)}
    return text.others[0] if text.others and len(orders) < 2 else None


def _example(number: Number, whole: bool) -> str:
    digits = ("N" + f"{number.group}NNN" * bool(number.group)) + ("" if whole else f"{number.decimal}NN")
    return digits if number.negative == "-#" else number.negative.replace("#", digits)


def _typed_fields(surveys: Sequence[Survey]) -> dict[str, pa.Field]:
    """Return each column's widest type in any piece. Reading later checks that the conversion changes no value."""
    fields: dict[str, pa.Field] = {}
    schemas = [schema for schema, _ in itertools.groupby(survey.schema for survey in surveys)]
    for schema in schemas:
        for field in schema:
            _check_depth(field.name, field.type, 0)
            earlier = fields.setdefault(field.name, without_metadata(field, SPELLING, READ_AS))
            if earlier != field:
                fields[field.name] = _widest(earlier, field)
    everywhere = set(fields).intersection(*(schema.names for schema in schemas))
    return {name: field if name in everywhere else field.with_nullable(True) for name, field in fields.items()}


def _widest(first: pa.Field, second: pa.Field) -> pa.Field:
    kinds = [field.type for field in (first, second)]
    if all(map(pa.types.is_timestamp, kinds)) and {kind.unit for kind in kinds} == {"us", "ns"}:
        # Prefer microseconds: nanoseconds overflow after 2262, and in most files their last three digits are zero.
        first, second = (field.with_type(pa.timestamp("us", field.type.tz)) for field in (first, second))
    elif kinds[0] != kinds[1]:
        first, second = (field.with_type(value_type(field.type)) for field in (first, second))
    try:
        return pa.unify_schemas([pa.schema([first]), pa.schema([second])], promote_options="permissive").field(0)
    except pa.ArrowException:
        raise SourceError(
            f"column {first.name!r} is {kinds[0]} in one file and {kinds[1]} in another. "
            "Rewrite the files with one type, or make a table of each."
        ) from None


def _check_depth(name: str, kind: pa.DataType, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SourceError(f"column {name!r} is nested more than {MAX_DEPTH} levels deep. Flatten it, or make it text.")
    for index in range(kind.num_fields):
        _check_depth(name, kind.field(index).type, depth + 1)
