"""Guesses what a column says about a person, from its name and some of its values."""

from collections.abc import Sequence
from dataclasses import dataclass

from vsplit.verbs.init import shapes
from vsplit.verbs.init.vocabulary import Kind, Role, kinds_of, phrase, spaced

_ENOUGH_ROWS = 50  # In fewer rows, any column may be unique by chance.
_MOST_TESTED = 200


@dataclass(frozen=True)
class Suggestion:
    role: Role
    reason: str  # It never quotes a value.
    safe_harbor: bool = False  # HIPAA's Safe Harbor rule lists it, so it must not be left without a rule.


def guess(name: str, values: Sequence[str] = ()) -> Suggestion | None:
    """Suggest a role for a column. `values` are some of its non-null cells as text, and may be empty."""
    distinct, kinds = list(dict.fromkeys(values)), kinds_of(name)
    sample = distinct[:_MOST_TESTED]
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
    if kinds:
        return _named(kinds[0])
    if sample and sum(text.count(" ") >= 8 for text in sample) >= 0.3 * len(sample) and len(distinct) > len(values) / 2:
        return Suggestion("direct", "free text, which may mention anyone")
    if shapes.start_with_dates(sample):
        return Suggestion("date", "holds dates", safe_harbor=True)
    if len(values) >= _ENOUGH_ROWS and len(distinct) >= 0.95 * len(values) and not shapes.are_fractions(sample):
        return Suggestion("direct", "nearly every value is different")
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
