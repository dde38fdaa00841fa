"""Guesses what a column says about a person, from its name and some of its values."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# "direct" identifies on its own. "sensitive" is what someone would want to learn. The rest identify in combination.
Role = Literal["direct", "birth", "place", "date", "trait", "sensitive"]


@dataclass(frozen=True)
class Suggestion:
    role: Role
    reason: str  # It never quotes a value.


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_PERSON = (
    "first|last|middle|given|family|maiden|full|sur|fore|nick|user|patient|customer|client|employee|member|contact"
)
_DIRECT = {
    "a person's name": _words(
        rf"(?:{_PERSON}|person|student|mother|father|spouse|doctor|physician|f|l) ?names?"
        r"|^(?:name|first|last|nom|nombre|nome)$|vorname|nachname|prenom|apellidos?|cognome"
    ),
    "an official number": _words(
        r"ssn|social security|mrn|medical record|nhs (?:no|number)|passport|national id|tax id|iban|npi"
        r"|licen[cs]e (?:no|number|plate)|(?:credit|debit) card|(?:card|account|policy|insurance) (?:no|num|number)"
    ),
    "a way to reach someone": _words(r"e ?mail|(?:tele)?phone|telefon|tel|mobile|fax|address|addr|street|ip"),
    "a secret": _words("password|passwd|token|secret"),
}
_KEY = _words("(?:id|nbr|no|num|number|key|uuid|guid|identifier)$|^id|(?:patient|user|customer|person|subject)id")
_OWNER = _words(f"(?:{_PERSON}|person|subject|student|participant|pat)(?:id)?|^id$")
_ROLES: dict[Role, tuple[str, re.Pattern[str]]] = {
    "birth": ("an age or a birth date", _words(r"age|dob|yob|born|birth(?:day|date|year)?|geburt\w*|naissance|edad")),
    "place": (
        "a place",
        _words(
            r"zip(?:code)?|post(?:al)? ?code|postal|plz|city|town|county|state|province|region|district|country|fips"
            r"|lat|latitude|lon|lng|longitude|location|clinic|(?<!in )hospital|ward|site|facility|school|employer"
        ),
    ),
    "trait": (
        "a personal trait",
        _words("sex|gender|race|ethnicity|ethnic|nationality|language|marital|occupation|job|education|height|weight"),
    ),
    "sensitive": (
        "something private",
        _words(
            r"diag\w*|icd\w*|disease|illness|condition|result|medication|drug|treatment|procedure|hiv"
            r"|income|salary|wage|debt|religion|orientation|party|disability"
        ),
    ),
    "date": ("a date", _words("date|day|datetime|timestamp|admitted|discharged")),
}
_VALUES = {
    "e-mail addresses": re.compile(r"[^@\s]+@[^@\s]+\.\w+"),
    "social security numbers": re.compile(r"\d{3}-\d\d-\d{4}"),
    "phone numbers": re.compile(r"\+\d[\d ()-]{7,}|\(?\d{3}\)?[ .-]\d{3}[ .-]\d{4}"),
    "IP addresses": re.compile(r"\d{1,3}(?:\.\d{1,3}){3}"),
    "bank accounts": re.compile(r"[A-Z]{2}\d\d(?: ?[A-Z\d]){11,30}"),
    "UUIDs": re.compile(r"[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}"),
}
_DATE = re.compile(r"(?:\d{4}-\d\d-\d\d|\d\d?([/.-])\d\d?\1(?:\d\d){1,2})(?:[ T].*)?")
_FRACTION = re.compile(r"-?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_ENOUGH_ROWS = 50  # In fewer rows, any column may be unique by chance.


def guess(name: str, values: Sequence[str] = ()) -> Suggestion | None:
    """Suggest a role for a column. `values` are some of its non-null cells as text, and may be empty."""
    words, distinct = spaced(name), set(values)
    flag = len(values) >= 10 and len(distinct) <= 2  # A yes-or-no column, such as has_email, identifies nobody.
    for what, pattern in _DIRECT.items():
        if pattern.search(words) and not flag:
            return Suggestion("direct", f"named like {what}")
    sample = list(dict.fromkeys(values))[:200]
    for what, pattern in _VALUES.items():
        if _share(pattern, sample) >= 0.3:
            return Suggestion("direct", f"holds what look like {what}")
    # A key with few values, such as admission_type_id, stands for a category.
    if _KEY.search(words) and (_OWNER.search(words) or 5 * len(distinct) >= min(len(values), 5000)):
        return Suggestion("direct", "named like an identifier")
    for role, (what, pattern) in _ROLES.items():
        if pattern.search(words):
            return Suggestion(role, f"named like {what}")
    if _share(_DATE, sample) >= 0.8:
        return Suggestion("date", "holds dates")
    if len(values) >= _ENOUGH_ROWS and len(distinct) >= 0.95 * len(values) and _share(_FRACTION, sample) < 0.5:
        return Suggestion("direct", "nearly every value is different")
    if sample and sum(text.count(" ") >= 8 for text in sample) >= 0.3 * len(sample) and len(distinct) > len(values) / 2:
        return Suggestion("direct", "free text, which may mention anyone")
    return None


def spaced(name: str) -> str:
    """Split a name into lower-case words: `patientID2` and `Patient-ID 2` both become `patient id 2`."""
    unaccented = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", unaccented)).lower()


def _share(pattern: re.Pattern[str], sample: Sequence[str]) -> float:
    return sum(len(text) < 300 and bool(pattern.fullmatch(text.strip())) for text in sample) / max(len(sample), 1)
