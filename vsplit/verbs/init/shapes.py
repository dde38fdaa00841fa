"""Recognises identifiers, dates and postal codes by their values alone."""

import re
from collections.abc import Callable, Sequence

from vsplit.verbs.init.vocabulary import spaced, value_words

_LONGEST = 300
_DEGREES = r"-?\d{1,3}\.\d{3,}"
_MONTH = (
    r"(?i:jan|ene|feb|f[eé]v|m[aä]r|apr|abr|avr|ma[yi]|ju[nli]|aug|ago|ao[uû]|sep|o[ck]t|nov|d[eéi][cz])[^\W\d]*\.?"
)
_DD, _MM = r"(?:0[1-9]|[12]\d|3[01])", r"(?:0[1-9]|1[0-2])"
_YEAR = r"(?:19|20)\d\d"
_PERIODS = {
    "weeks": rf"{_YEAR}-?W[0-5]\d",
    "months": rf"{_YEAR}[-/]?{_MM}|{_MM}/{_YEAR}|{_MONTH}[ /-](?:19|20)?\d\d",
    "quarters": rf"{_YEAR}[ -]?Q[1-4]|Q[1-4][ /-]{_YEAR}",
}
_DAYS = (
    r"\d{4}([-/.])\d\d?\1\d\d?",
    r"\d\d?([/.-])\d\d?\2(?:\d\d){1,2}",
    rf"{_YEAR}{_MM}{_DD}(?:\d{{4}}|\d{{6}})?",
    rf"(?:{_DD}{_MM}|{_MM}{_DD}){_YEAR}",
    *_PERIODS.values(),
    rf"\d\d?(?:\.| de|st|nd|rd|th|er)?[ /-]?{_MONTH}(?: de|,)?[ /-]?(?:\d\d){{1,2}}",
    rf"{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",
)
_TIME = r"[ T:,_]{1,2}\d\d?[:.h]\d\d[\d:.,]*(?: ?(?:[AaPp][Mm]|Uhr|Z|UTC|GMT|[A-Z]{1,3}T|[-+][\d:]{2,5})){0,2}"
_WEEKDAY = r"(?i:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|j[eu]|v[ei])[^\W\d]*\.?,? "
_DAY = rf"(?:{_WEEKDAY})?(?:{'|'.join(_DAYS)})"
_DATE = re.compile(rf"{_DAY}(?:{_TIME})?")
_DATED = re.compile(rf"{_DAY}(?:,?[ T].*)?")
# Six digits and a spreadsheet's number of a day are too common to be taken for dates unless something else says so.
_ANY_DAY = re.compile(rf"(?!\d{{9}}){_DAY}|(?:{_DD}{_MM}|{_MM}{_DD})\d\d|\d\d{_MM}{_DD}|[2-5]\d{{4}}")
_SERIAL = re.compile(r"\d{7,}|[A-Z]{1,4}-?\d{6,}")
_POSTAL_CODE = re.compile(r"\d{5}(?:-\d{4})?|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|[A-Z]\d[A-Z] ?\d[A-Z]\d")
_FRACTION = re.compile(r"-?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_CARD = re.compile(r"[3-6]\d{3}(?:[ -]?\d{4}){2}[ -]?\d{3,4}")
_NAME = re.compile(r"[^\W\d_]+(?:[ ,.'-]{1,2}[^\W\d_]+){0,4}\.?")
_HOUSE = re.compile(r"\d{1,5}[a-z]?,? [^\W\d].{4,}|[^\W\d].{4,} \d{1,4} ?[a-z]?(?:,.*)?")
_PATTERNS = {
    "e-mail addresses": r"[^@\s]+@[^@\s]+\.\w+",
    "social security numbers": r"\d{3}-\d\d-\d{4}|[12] \d\d \d\d \d[\dAB] \d{3} \d{3}(?: \d\d)?",
    "people's names": r"(?:Mrs?|Ms|Miss|Dra?|Prof|Herr|Frau|Sra?|Mme|Mlle)\.? [A-Z][^\d]+",
    "official numbers": r"(?:\d{8}|[XYZ]\d{7})-?[A-Z]|[A-Z]\d{9}",
    "phone numbers": r"\+\d[\d ()./-]{7,}|(?:1[ .-])?(?:\(\d{3}\) ?|\d{3}[ .-])\d{3}[ .-]\d{4}(?: ?(?:x|ext\.?) ?\d+)?"
    r"|0\d(?:[ .]\d\d){4}|\(?0\d{2,4}\)?[ /-]{1,3}\d[\d ]{5,9}|[6-9]\d\d(?: \d{3} \d{3}|(?: \d\d){3})",
    "IP addresses": r"\d{1,3}(?:\.\d{1,3}){3}|(?=.*::|(?:.*:){7})[\da-fA-F]{1,4}(?::[\da-fA-F]{0,4}){2,7}",
    "addresses of devices": r"[\da-fA-F]{2}(?:[:-][\da-fA-F]{2}){5}",
    "bank accounts": r"[A-Z]{2}\d\d(?: ?[A-Z\d]){11,30}",
    "UUIDs": r"[\da-fA-F]{8}(?:-[\da-fA-F]{4}){3}-[\da-fA-F]{12}",
    "vehicle numbers": r"(?=.*[A-Z])[A-HJ-NPR-Z\d]{13}\d{4}",
    "pictures": r"(?i:.*\.(?:jpe?g|png|gif|tiff?|bmp|heic|dcm))",
    "coordinates": rf"(?:POINT ?)?[(\[]?{_DEGREES}[,; ]+{_DEGREES}[)\]]?",
}
_URL = re.compile(r"(?i)(?:https?://|www\.)\S+")
_FEW = 5  # Fewer different values are a category, such as the address of a code system.
_MANY = 50

Test = Callable[[str], object]


def identifiers_in(sample: Sequence[str]) -> str | None:
    """Name the direct identifiers that many of these distinct values look like."""
    tests: dict[str, Test] = {what: re.compile(pattern).fullmatch for what, pattern in _PATTERNS.items()}
    tests |= {"card numbers": _is_card, "street addresses": _is_address}
    if len(sample) >= _FEW:
        tests["web addresses"] = _URL.fullmatch
    return next((what for what, test in tests.items() if _share(test, sample) >= 0.3), None)


def are_names(sample: Sequence[str]) -> bool:
    """The list has only the commonest names, so it knows few of a real column's."""
    return _share(_NAME.fullmatch, sample) >= 0.8 and _share(_has_name, sample) >= max(0.1, 3 / len(sample))


def are_dates(sample: Sequence[str]) -> bool:
    """Placeholders such as `unknown` may stand among them."""
    return _share(_DATE.fullmatch, sample) >= 0.6


def start_with_dates(sample: Sequence[str]) -> bool:
    return _share(_DATED.fullmatch, sample) >= 0.6


def are_whole_days(sample: Sequence[str]) -> bool:
    """Return whether values that are known to be times have no time of day."""
    return _share(_ANY_DAY.fullmatch, sample) >= 0.9


def period_in(sample: Sequence[str]) -> str | None:
    """Name the unit, such as "months", if these distinct values of a date are written without a day."""
    forms = (*_PERIODS.items(), ("months", _MONTH), ("years", _YEAR))
    return next((unit for unit, form in forms if _share(re.compile(form).fullmatch, sample) >= 0.6), None)


def are_serial_numbers(sample: Sequence[str]) -> bool:
    """Return whether these distinct values are many long numbers, nearly all of one length."""
    length = len(sorted(sample, key=len)[len(sample) // 2]) if len(sample) >= _MANY else 0
    return _share(lambda text: len(text) == length and _SERIAL.fullmatch(text), sample) >= 0.9


def are_small_numbers(sample: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d\d?(?:\.\d\d?)?", text) for text in sample)


def are_postal_codes(sample: Sequence[str]) -> bool:
    return len(sample) >= _FEW and _share(_POSTAL_CODE.fullmatch, sample) >= 0.9


def are_fractions(sample: Sequence[str]) -> bool:
    return _share(_FRACTION.fullmatch, sample) >= 0.5


def are_flags(sample: Sequence[str]) -> bool:
    """Return whether these distinct values say only yes or no."""
    return len(sample) <= 2 and all(
        len(text.removesuffix(".0")) == 1 or value_words("flags").fullmatch(spaced(text)) for text in sample
    )


def _is_card(text: str) -> bool:
    """Check Luhn's digit, which one other number in ten passes."""
    if not _CARD.fullmatch(text):
        return False
    digits = [int(char) for char in reversed(text) if char.isdigit()]
    return sum(sum(divmod(digit * (1 + place % 2), 10)) for place, digit in enumerate(digits)) % 10 == 0


def _is_address(text: str) -> object:
    return _HOUSE.fullmatch(text) and value_words("streets").search(spaced(text))


def _has_name(text: str) -> object:
    return value_words("names").search(spaced(text))


def _share(test: Test, sample: Sequence[str]) -> float:
    return sum(len(text) < _LONGEST and bool(test(text.strip())) for text in sample) / max(len(sample), 1)
