"""Guesses what a column says about a person, from its name and some of its values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vsplit.verbs.init import shapes
from vsplit.verbs.init.fields import fields_of
from vsplit.verbs.init.vocabulary import Kind, Role, kinds_of, phrase, spaced

_ENOUGH_ROWS = 50  # In fewer rows, any column may be unique by chance.
_MOST_TESTED = 200
_MOST_NESTED = 1000


@dataclass(frozen=True)
class Suggestion:
    role: Role
    reason: str  # It never quotes a value.
    safe_harbor: bool = False  # HIPAA's Safe Harbor rule lists it, so it must not be left without a rule.
    is_of_a_field: bool = False  # It is about a part of the column's nested values.

    @property
    def is_a_date(self) -> bool:
        """Whether `spread` can count the column by day. It cannot look inside nested values."""
        return self.role == "date" and not self.is_of_a_field


def guess(name: str, values: Sequence[str] = ()) -> Suggestion | None:
    """Suggest a role for a column. `values` are some of its non-null cells as text, and may be empty."""
    fields = (_guess_whole(name + path, texts) for path, texts in fields_of(values[:_MOST_NESTED]).items())
    found = [replace(each, reason=f"one of its fields: {each.reason}", is_of_a_field=True) for each in fields if each]
    found = [*filter(None, [_guess_whole(name, values)]), *found]
    gravest = max(found, key=lambda each: (each.role == "direct", each.safe_harbor), default=None)
    if gravest and gravest.role != "direct" and gravest.safe_harbor and len({each.role for each in found}) > 1:
        return Suggestion("direct", "it has fields of several kinds, which no rule can keep apart")
    return gravest


def is_known(name: str) -> bool:
    """Return whether the name alone suggests a role."""
    return bool(kinds_of(name)) or _is_key(name)


def _guess_whole(name: str, values: Sequence[str]) -> Suggestion | None:
    distinct = list(dict.fromkeys(values))
    sample = distinct[:_MOST_TESTED]
    kinds = kinds_of(name, sample)
    if len(values) >= 10 and shapes.are_flags(sample):  # A column such as has_email identifies nobody.
        return next((_named(kind) for kind in kinds if kind.role in ("trait", "sensitive")), None)
    if shapes.are_dates(sample) and not _is_key(name):
        times = (_named(kind) for kind in kinds if kind.role in ("birth", "date"))
        return next(times, Suggestion("date", "holds dates", safe_harbor=True))
    if _counts_visits(name) and len(values) >= 5 * len(distinct) > 0 and shapes.are_small_numbers(distinct):
        return None
    if kinds and kinds[0].role == "direct":
        return _named(kinds[0])
    if what := shapes.identifiers_in(sample):
        return Suggestion("direct", f"holds what look like {what}")
    # Counties, hospitals and diseases are often named after people.
    is_a_thing = kinds and kinds[0].role in ("place", "sensitive") and not phrase("by$").search(spaced(name))
    if not is_a_thing and shapes.are_names(sample):
        return Suggestion("direct", "holds what look like people's names")
    # A key with few values, such as admission_type_id, stands for a category.
    if _is_key(name) and (phrase("{person}").search(spaced(name)) or 5 * len(distinct) >= min(len(values), 5000)):
        return Suggestion("direct", "named like an identifier")
    if sample and sum(text.count(" ") >= 8 for text in sample) >= 0.3 * len(sample) and len(distinct) > len(values) / 2:
        return Suggestion("direct", "free text, which may mention anyone")
    if kinds:
        return _named(kinds[0])
    if shapes.start_with_dates(sample):
        return Suggestion("date", "holds dates", safe_harbor=True)
    if len(values) >= _ENOUGH_ROWS and len(distinct) >= 0.95 * len(values) and not shapes.are_fractions(sample):
        return Suggestion("direct", "nearly every value is different")
    if phrase("{amount}").search(spaced(name)):
        return None
    if shapes.are_serial_numbers(sample) and not phrase("*code$").search(spaced(name)):
        return Suggestion("direct", "holds long numbers, which may be those of people or records")
    if shapes.are_postal_codes(sample):
        return Suggestion("place", "holds what may be postal codes", safe_harbor=True)
    return None


def _counts_visits(name: str) -> bool:
    return any(phrase(text).search(spaced(name)) for text in ("^{repeated} {count}$", "^{count} {repeated}$"))


def _is_key(name: str) -> bool:
    words = spaced(name)
    return any(phrase(text).search(words) for text in ("{id}$", "^id", "^identifi*", "*nummer$"))


def _named(kind: Kind) -> Suggestion:
    return Suggestion(kind.role, f"named like {kind.what}", kind.safe_harbor)
