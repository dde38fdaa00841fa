"""Tells what the name of a column says about keys. Case and separators do not matter, and most words are English."""

import re
from functools import lru_cache

from vsplit.verbs.init.vocabulary import kinds_of, phrase, spaced

_ID = "id|key|uuid|guid|identifier"
_NUMBER = "no|nr|nbr|num|number|code"
_NO_ID = re.compile(r"(?:aid|oid|(?<![ug])uid|acid|alid|ipid|ovid|olid|grid|brid|apid)$")  # paid, opioid, valid
_GENERIC = re.compile(
    rf"(?:row|line|seq|sequence|serial|sr|s|index|unnamed|column|internal)?(?:{_ID}|{_NUMBER}|pk|uid|oid)?\d*"
)
_PEOPLE = "patient|person|people|subject|participant|customer|client|user|member|employee|student|individual|pat"
_DECORATION = re.compile(r"(?i)^(?:tbl|tb|t|d|dim|fact|raw|stg)[\W_]+|[\W_]+(?:table|data|export)$|[\W_][\W\d_]*$")
_PLURALS = (("s", ""), ("es", ""), ("ies", "y"), ("es", "is"), ("people", "person"), ("children", "child"))
_remembered = lru_cache(maxsize=4096)  # Each column is compared with each key.


@_remembered
def compact(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


@_remembered
def is_id(column: str) -> bool:
    """Return whether the name is like `visit_id`, `custkey` or `id_visit`."""
    words = spaced(column)
    return bool(re.search(rf"(?:{_ID}|\b[fp]k)$|^(?:id|fk)\b", words)) and not _NO_ID.search(words)


@_remembered
def is_keylike(column: str) -> bool:
    """Return whether the name is an id's, or like `visit_no` or `mrn`."""
    return is_id(column) or bool(re.search(rf"\b(?:{_NUMBER})$", spaced(column))) or is_personal(column)


@_remembered
def is_personal(column: str) -> bool:
    """Return whether the name is like `subject_id`, `mrn` or `email`."""
    if re.fullmatch(rf"(?:{_PEOPLE})(?:{_ID}|{_NUMBER})|e?mail(?:address)?", compact(column)):
        return True
    is_doctors = "npi" in spaced(column).split()
    return any(kind.is_personal for kind in kinds_of(column)[:1]) and not is_doctors


def is_of_a_person(column: str) -> bool:
    """Return whether the name is like `patient_id`, `id_paciente` or `mrn`."""
    return any(
        phrase(text).search(spaced(column)) for text in ("^{owner} {number}$", "^{number} {owner}$", "^{own_number}$")
    )


def may_come_again(column: str, table: str) -> bool:
    """Return whether another export may have this column's values for other rows: a person's number, or a line's."""
    is_a_line = re.match("row|line|seq|serial|sr|index", compact(column)) and is_generic(column)
    return bool(is_a_line) or ((is_of_a_person(column) or is_personal(column)) and not is_of_people(table))


def is_generic(column: str) -> bool:
    """Return whether any table may have a column of this name for its own rows, such as `id` or `row_id`."""
    return bool(_GENERIC.fullmatch(compact(column)))


def may_point(column: str) -> bool:
    """Return whether the name suggests a row elsewhere, as `mother_id` and `created_by` do."""
    return (is_id(column) or bool(re.search(r" (?:by|ref)$", spaced(column)))) and not is_generic(column)


def is_of_people(table: str) -> bool:
    return any(re.fullmatch(_PEOPLE, form) for form in singulars(table))


@_remembered
def singulars(table: str) -> frozenset[str]:
    """Return what a row of the table may be called. For `tbl_Diagnoses`, that includes `diagnosis`."""
    name = _bare(table)
    forms = {name.removesuffix(plural) + singular for plural, singular in _PLURALS if name.endswith(plural)}
    return frozenset(filter(None, {name, *forms}))


def names_key(column: str, table: str, key: str = "id") -> bool:
    """Return whether `column` is named for the table's `key`, as `patient_id` or `id_patient` is for patients.id."""
    own, key = compact(column), compact(key)
    return any(own in (form + key, key + form) for form in singulars(table))


def names_table(column: str, table: str) -> bool:
    """Return whether `column` is named for any key of the table. `visit_no` is not, since it may be a count."""
    return compact(column) in _marked(table, f"{_ID}|fk|ref")


def names_number(column: str, table: str) -> bool:
    return compact(column) in _marked(table, _NUMBER)


def names_row(column: str, table: str) -> bool:
    """Return whether `column` is the bare word for a row of the table. A plural, such as `visits`, is a count."""
    own = compact(column)
    return own in singulars(table) and not (own == _bare(table) and re.search("[^sui]s$", own))


def has_role(column: str, table: str, key: str) -> bool:
    """Return whether `column` names the key after other words, as `last_visit_id` does."""
    return any(
        names_table(tail, table) or (compact(tail) == compact(key) and may_point(key)) for tail in _tails(column)
    )


@_remembered
def _tails(column: str) -> list[str]:
    words = spaced(column).split()
    return ["_".join(words[start:]) for start in range(1, len(words))]


@_remembered
def _marked(table: str, marks: str) -> frozenset[str]:
    pairs = ((form, mark) for form in singulars(table) for mark in marks.split("|"))
    return frozenset(name for form, mark in pairs for name in (form + mark, mark + form))


def _bare(table: str) -> str:
    return compact(_DECORATION.sub("", table)) or compact(table)
