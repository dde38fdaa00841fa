"""Decides what a later batch's numbers and dates mean, where its cells alone could be read in two ways."""

import re

from vsplit_connectors.sources.inference.first_batch import FirstBatch, only_spelling
from vsplit_connectors.sources.inference.survey import TextSurvey
from vsplit_connectors.sources.spelling import Moment, Number, Spelling

_DAY_AND_MONTH = re.compile(r"%-?([dm])(.)%-?[dm]")


def number_reading(text: TextSurvey, known: Number | None, batch: FirstBatch, *, whole: bool) -> str | None:
    """Return the column's decimal mark, or None if it is not numeric or nothing settles the mark.

    The batch's other columns count first, and then the table's spelling, `known`. With `whole`, the table has integers.
    """
    alone = batch.number(text)
    if batch.decimal or len(text.numbers) < 2 or not text.numbers["."].shows_mark:
        return alone.decimal if alone else None
    if not any(facts.groups & {".", ","} for facts in text.numbers.values()):
        return known.decimal if known else "."  # Cells such as 1e-05 have no mark at all.
    if len(shown := {mark for mark, _ in batch.marks}) == 1:
        mark = shown.pop()
        # Without proof of the thousands mark in the batch, the table must agree with this reading.
        return mark if alone or (known and known.decimal == mark) or (whole and not known) else None
    if not known or not text.numbers[known.decimal].groups <= {"", known.group}:
        return alone.decimal if alone else None
    if alone and alone.decimal != known.decimal and batch.format == "xlsx":
        return alone.decimal  # A workbook's numbers always reach us with a point.
    if alone and alone.decimal != known.decimal and "," in batch.delimiters:
        return None
    return known.decimal


def date_reading(text: TextSurvey, known: Spelling | None) -> Spelling | None:
    """Return the spelling of a column of dates or booleans. The table's order of day and month breaks a tie."""
    if known in text.others:
        return known
    order = _layout(known)[:1]
    return only_spelling(text) or next((each for each in text.others if order and _layout(each)[:1] == order), None)


def is_flipped(found: Spelling | None, known: Spelling | None) -> bool:
    """Return whether the two look alike, but swap the day and the month."""
    new, old = _layout(found), _layout(known)
    return bool(new and old) and new[0] != old[0] and new[1] == old[1]


def _layout(spelling: Spelling | None) -> tuple[str, ...]:
    """For a date such as 25/03/2024, return whether `d` or `m` comes first, and the separator."""
    match = _DAY_AND_MONTH.match(spelling.pattern) if isinstance(spelling, Moment) else None
    return match.groups() if match else ()
