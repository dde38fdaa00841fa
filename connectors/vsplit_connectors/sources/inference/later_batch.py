"""Chooses the field in which a later batch stores a column that the table already has.

It is the table's field if that writes each cell as typed. Otherwise it has the batch's own spelling, and a wider type
if the values need one.
"""

from collections.abc import Generator, Sequence
from typing import NoReturn

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_binary, is_number, is_string, nulled, value_type
from vsplit_connectors.sources.inference.casts import family
from vsplit_connectors.sources.inference.declared import Declared
from vsplit_connectors.sources.inference.first_batch import FirstBatch
from vsplit_connectors.sources.inference.probes import First, Held, Probe, Spelled, Steps, Surveyed, matching
from vsplit_connectors.sources.inference.readings import date_reading, is_flipped, number_reading
from vsplit_connectors.sources.inference.survey import TextSurvey
from vsplit_connectors.sources.inference.widening import BOTH_MARKS, EMPTY, MATCHED, storable
from vsplit_connectors.sources.inference.wider_types import decimal, whole_digits, wider
from vsplit_connectors.sources.spelling import (
    READ_AS,
    SPELLING,
    Moment,
    Number,
    Spelling,
    Standard,
    decimal_mark,
    default_spelling,
    spelled,
    spelling_of,
    suits,
    without_metadata,
)

_NO_VALUE = r"(?i)^\s*(?:[(<]?(?:null|none|na)[)>]?|nil|#?n/a|n\.a\.?|nan|nat|missing|\\N|-+|[–—?.])\s*$"
_DATE = r"^\s*(?:\d{1,4}[-/. :]\w+[-/. :]\d|\d\d?:\d\d|[A-Za-z]{3,9} \d\d?, \d{4}|\d\d?[A-Za-z]{3}\d{4})"
_EITHER_ORDER = r"^(?:0?[1-9]|1[0-2])\D(?:0?[1-9]|1[0-2])\D"
_GIVE_FORM = "give this batch's form in `types`, such as date:%d/%m/%Y"
_AS_TEXT = "give the column the type string in `types`"
_MARKS = {".": "point", ",": "comma"}
_MAX_MORE_PLACES = 20


class LaterColumn:
    def __init__(self, own: pa.Field, stored: pa.Field, declared: Declared | None, batch: FirstBatch) -> None:
        """`own` has the type that the source gives the column, and `batch` tells how a first run would read it."""
        self._own, self._stored, self._declared, self._batch = own, storable(stored), declared, batch
        self._kind, self._known = value_type(stored.type), spelling_of(stored)
        self._empty = EMPTY in (stored.metadata or {}) or pa.types.is_null(stored.type)
        self._matched = MATCHED in (stored.metadata or {})
        self._had_both_marks = BOTH_MARKS in (stored.metadata or {})
        self._text = batch.texts.get(own.name, TextSurvey())

    def steps(self) -> Steps:
        if self._declared:
            field = yield from self._as_declared(self._declared)
        elif self._empty and self._stored.type in (pa.string(), pa.null()):
            field = yield from self._as_first()
        elif is_string(self._own.type) and not is_string(self._kind):
            field = yield from self._from_text()
        else:
            field = yield from self._from_typed()
        if is_string(self._own.type) and is_number(value_type(field.type)) and not (self._empty or self._batch.decimal):
            yield from self._note_decimal_mark(field)
        if not field.nullable and (self._own.nullable or is_string(self._own.type)):
            blank = is_string(self._own.type) and not (is_string(field.type) or is_binary(field.type))
            null = First(
                lambda values: pc.is_null(nulled(values, [""]) if blank and is_string(values.type) else values)
            )
            yield [null]
            field = field.with_nullable(bool(null.found))
        if field.type != self._stored.type and not self._empty and (self._declared or not is_string(field.type)):
            self._note(f"widened from {self._stored.type} to {field.type}.")
        return field

    def _note_decimal_mark(self, field: pa.Field) -> Generator[Sequence[Probe], None, None]:
        """Warn if the batch is read with another mark than the table's, or if a table with both cannot settle it."""
        own, before = spelling_of(field, READ_AS) or spelling_of(field) or Number(), decimal_mark(self._stored)
        if not isinstance(own, Number) or (before in (None, own.decimal) and not self._had_both_marks):
            return
        mark = own.decimal
        if self._text.empty:
            yield from self._survey_text()
        numbers = self._text.numbers
        is_ambiguous = len(numbers) == 2 and any(facts.groups & {".", ","} for facts in numbers.values())
        if mark not in numbers or (len(numbers) == 2 and not is_ambiguous):  # No cell has a mark.
            return
        if self._batch.format == "xlsx" and mark == "." and "," not in numbers[mark].groups:
            return  # A workbook's numbers always reach us with a point.
        if is_ambiguous and self._had_both_marks:
            cause = "that is ambiguous: its cells can be read either way, and earlier batches used both marks"
        elif before and before != mark:
            cause = f"the table was last given a decimal {_MARKS[before]}"
        else:
            return
        self._note(
            f"this batch is read with a decimal {_MARKS[mark]}, and any {_MARKS['.' if mark == ',' else ',']} as a "
            f"thousands mark, but {cause}. A wrong reading is off by a factor of 1,000, so check this batch's values. "
            'Set `decimal` to "." or "," for each export, to say which mark it has.'
        )

    def _as_first(self) -> Steps:
        """The table has no value that could have shown the type, so this batch decides it."""
        field = self._batch.field(self._own, None)
        if is_string(field.type) and is_string(self._kind):
            return self._stored
        if self._text.empty:
            value = First(pc.is_valid)
            yield [value]
            if not value.found:
                return self._stored
        return field.with_nullable(True)

    def _as_declared(self, declared: Declared) -> Steps:
        field = self._retyped(self._declared_kind(declared.kind))
        if is_string(field.type) or not is_string(self._own.type):
            return field
        if declared.moment:
            return spelled(field, declared.moment)
        found = yield from self._reading(declared.kind)
        if not found:  # No spelling writes these cells, and `types` says that it does not matter.
            own = spelling_of(self._batch.field(self._own, declared, self._mark())) or default_spelling(declared.kind)
            return field if own == spelling_of(field) else spelled(field, own, READ_AS)
        if not self._known:
            plain = Spelled([field])
            yield [plain]
            if not plain.found and not self._table_would_misread():
                return field
        return spelled(field, found)

    def _declared_kind(self, kind: pa.DataType) -> pa.DataType:
        stored = self._kind
        if is_string(kind):
            return stored if is_string(stored) else kind
        if kind == stored or self._empty:
            return kind
        if family(kind) == family(stored):
            if pa.types.is_integer(stored) and not pa.types.is_integer(kind):
                return kind
            # Within one class of types, a narrower declared type changes no value, so the table's type stays.
            if pa.types.is_date(kind) and pa.types.is_date(stored):
                return stored
            if any(test(kind) and test(stored) for test in (pa.types.is_integer, pa.types.is_floating)):
                return kind if kind.bit_width > stored.bit_width else stored
            if pa.types.is_decimal(kind) and pa.types.is_decimal(stored):
                return wider(stored, kind)
            if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
                return wider(stored, kind)
        raise SourceError(
            f"`types` gives column {self._own.name!r} the type {kind}, but the table holds it as {stored}, "
            "which does not widen to that. Remove the column from `types`, or give it the table's type or string."
        )

    def _from_typed(self) -> Steps:
        own = self._own.type
        if self._batch.reads_as_local(self._text):
            self._note(
                "kept as text, as the table holds it, though this batch alone would be read as numbers or dates."
            )
        if own == self._stored.type or (
            is_string(self._kind) and self._stored.type == self._kind and (is_string(own) or not is_binary(own))
        ):
            return self._stored
        held = Held(self._stored.type)
        yield [held]
        if not held.found:
            return self._retyped(held.kind)
        return self._otherwise(held, f"the value is {own}, and")

    def _survey_text(self) -> Generator[Sequence[Probe], None, None]:
        """Survey the column's text, unless that was done as the batch was read."""
        if self._own.name not in self._batch.texts:
            surveyed = Surveyed()
            yield [surveyed]
            self._text = surveyed.text

    def _from_text(self) -> Steps:
        yield from self._survey_text()
        if self._text.empty:
            return self._stored
        found = yield from self._reading(self._kind)
        if found and self._known and self._surely_fits(found):
            return spelled(self._stored, found)
        if not found and self._table_would_misread():
            marked = matching("[.,]")
            yield [marked]
            return self._otherwise(marked, "as it is typed, the value")
        fit = Spelled(self._candidates(found))
        yield [fit]
        if not fit.found:
            return fit.field
        word, other = matching(_NO_VALUE), matching(_DATE, invert=True)
        yield [word, other]
        dated = family(self._kind) in ("date", "instant", "time")
        if word.found and (dated or is_number(self._kind) or self._kind == pa.bool_()):
            self._refuse(
                word,
                f"the table's column is {self._kind}, and this looks like a word for a missing value. "
                f"If it is one, list it in `null_values`. If it is a real value, {_AS_TEXT}.",
            )
        if not self._known and isinstance(default_spelling(self._kind), Standard) and not self._text.others:
            # Such a column takes all that the standard spelling reads, such as any zone, or a UUID in capitals.
            parsed = Spelled([self._stored], exactly=False)
            yield [parsed]
            if not parsed.found:
                return self._stored
        # Numbers in a column of dates are a spreadsheet's serial numbers, or dates such as 20240325.
        if dated and (self._text.numbers or not other.found) and not self._empty:
            cause = "the day or the month may come first" if self._text.others and not found else (
                f"this does not fit the table's {self._kind} column as it is typed, and no other form fits all rows"
            )  # fmt: skip
            self._refuse(fit, f"{cause}. Correct it, or {_GIVE_FORM}. To keep it as typed, {_AS_TEXT}.")
        return self._otherwise(fit, "as it is typed, the value")

    def _reading(self, kind: pa.DataType) -> Generator[Sequence[Probe], None, Spelling | None]:
        """Return the spelling that writes each of the batch's cells as a value of this kind, if there is one."""
        if is_number(kind):
            mark = self._mark()
            if not mark and len(self._text.numbers) == 2 and not self._batch.decimal:
                marked = matching("[.,]")
                yield [marked]
                self._refuse(
                    marked,
                    'a `.` or `,` may be a decimal mark or stand between thousands. Set `decimal` to "." or ",".',
                )
            if not mark:
                return None
            known = self._known if isinstance(self._known, Number) else None
            number = self._text.numbers[mark].spelling_near(known)
            if number and known and (number.places or 0) != (known.places or 0):
                self._note(
                    "this batch has other decimal places than the table. Each cell is kept as typed, but two spellings "
                    f"of one number, such as 2.5 and 2.50, will compare equal. If these are codes, {_AS_TEXT}."
                )
            return number
        found = date_reading(self._text, self._known)
        if is_flipped(found, self._known):
            either, proof = matching(_EITHER_ORDER), matching(_EITHER_ORDER, invert=True)
            yield [either, proof]
            if either.found:
                self._refuse(
                    proof,
                    "this date has the day and the month in the other order than the table, which would change what "
                    f"other dates of this batch mean. Correct it, or {_GIVE_FORM}.",
                )
        if isinstance(found, Moment) and found != self._known and not found.pattern.startswith(("%Y-", "%H")):
            self._note(f"read as dates, in the form {found.pattern}.")
        return found if found and suits(found, kind) else None

    def _mark(self) -> str | None:
        known = self._known if isinstance(self._known, Number) else None
        whole = pa.types.is_integer(self._kind) and not (self._declared and self._declared.kind != self._kind)
        # Whole numbers show no decimal mark, even if `types` made them floats.
        silent = known and known.places == 0 and (whole or (self._declared and known.decimal == "."))
        if known and (self._empty or (silent and known.group not in (".", ","))):
            known = None
        return number_reading(self._text, known, self._batch, whole=whole)

    def _surely_fits(self, found: Spelling) -> bool:
        """Return whether the survey alone shows that the table's type holds the values."""
        if not isinstance(found, Number):
            return bool(self._kind == (found.kind if isinstance(found, Moment) else pa.bool_()))
        facts = self._text.numbers[self._mark() or "."]
        return bool(self._kind == facts.kind or (self._kind == pa.float64() and facts.fits_float))

    def _candidates(self, found: Spelling | None) -> list[pa.Field]:
        """Return the fields that may hold the batch, from the table's own to the widest."""
        kind, kinds = self._kind, [self._kind]
        if not found:
            return [self._stored]
        if isinstance(found, Number):
            facts = self._text.numbers[self._mark() or "."]
            if pa.types.is_decimal(kind):
                scales = range(kind.scale, kind.scale + _MAX_MORE_PLACES)
                kinds += [decimal(max(38, whole_digits(kind) + scale), scale) for scale in scales]
            elif facts.fits_float or pa.types.is_integer(kind):
                kinds += [wider(kind, pa.int64())] + [pa.float64()] * (facts.fits_float and not facts.whole)
        elif isinstance(found, Moment) and family(found.kind) == family(kind) and not pa.types.is_date(found.kind):
            kinds.append(wider(kind, found.kind))
        own = [spelled(self._retyped(each), found) for each in kinds]
        return own if self._known or self._table_would_misread() else [self._stored, *own]

    def _table_would_misread(self) -> bool:
        """The table's spelling may write each cell as typed and still have the other decimal mark, as with 1.200."""
        mark = self._mark() if is_number(self._kind) else None
        theirs = self._known.decimal if isinstance(self._known, Number) else "."
        return mark is not None and mark != theirs and self._text.numbers[mark].shows_mark

    def _otherwise(self, misfit: Probe, subject: str) -> pa.Field:
        """No wider type of the table's kind holds the batch. Only a column that came from text may become text."""
        if self._empty:
            return self._batch.field(self._own, None).with_nullable(True)
        nested = pa.types.is_nested(self._kind) or is_binary(self._own.type)
        if nested or not (self._known or self._batch.format == "jsonl"):
            self._refuse(
                misfit,
                f"{subject} does not fit the table's type, {self._kind}, unchanged. "
                "Correct it, or name a type that holds it in `types`, such as string.",
            )
        if self._matched:
            self._refuse(
                misfit,
                f"{subject} does not fit the table's type, {self._kind}, and the column is in the `primary_key`. "
                "As text, two spellings of one key, such as 7.0 and 7, would be two rows. Correct the value. "
                f"If each key is always typed in the same way, {_AS_TEXT}.",
            )
        self._note(
            f"stored as text from now on, since {self._kind} would not give every cell back as it was typed. "
            "Text sorts and compares as text."
        )
        return self._retyped(pa.string())

    def _retyped(self, kind: pa.DataType) -> pa.Field:
        if kind in (self._kind, self._stored.type):
            return self._stored
        field = self._stored.with_type(kind)
        return field if self._known and suits(self._known, kind) else without_metadata(field, SPELLING)

    def _note(self, note: str) -> None:
        self._batch.notes[note].append(self._own.name)

    def _refuse(self, probe: Probe, message: str) -> NoReturn:
        where = f"{probe.found()}, " if probe.found else ""
        raise SourceError(f"{where}column {self._own.name!r}: {message}")
