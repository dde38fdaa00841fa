"""Reads `words.toml`, and finds the kind of column that a name stands for."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Literal

# "direct" identifies on its own. "sensitive" is what someone would want to learn. The rest identify in combination.
Role = Literal["direct", "birth", "place", "date", "trait", "sensitive"]

_LANGUAGES = ("en", "de", "es", "fr", "other")
_MARKS = {"*": "[a-z]*", "^": "^", "$": r"(?: \d+)*$", " ": " ?", "ä": "ae?", "ö": "oe?", "ü": "ue?"}
_LONGEST = 200


@dataclass(frozen=True)
class Kind:
    what: str
    role: Role
    pattern: re.Pattern[str]
    is_personal: bool  # Each person has one such number.
    safe_harbor: bool
    values: str | None  # If its words can mean other things too, most values must match this pattern.

    def suits(self, sample: Sequence[str] | None) -> bool:
        if self.values is None or sample is None:
            return self.values is None
        return 2 * sum(bool(re.fullmatch(self.values, text[:_LONGEST].strip())) for text in sample) >= len(sample)


def kinds_of(name: str, sample: Sequence[str] | None = None) -> list[Kind]:
    """Return the kinds that a column's name fits. The first matters most. Ambiguous words need a `sample` of values."""
    words = spaced(name[:_LONGEST])
    unnumbered = re.sub(r" \d+(?= )", "", words)  # A flattened list has positions, as in `name.0.family`.
    kinds = [kind for kind in _kinds() if kind.pattern.search(words) or kind.pattern.search(unnumbered)]
    kinds = [kind for kind in kinds if kind.suits(sample)]
    return [kind for kind in kinds if kind.role != "direct"] if phrase("{aspect}$").search(words) else kinds


def spaced(name: str) -> str:
    """Split a name into lower-case words: `patientID2` and `Patient-ID 2` both become `patient id 2`."""
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss").replace("#", " no "))
    unaccented = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", unaccented)).lower()


@cache
def phrase(text: str) -> re.Pattern[str]:
    """Return a pattern for `spaced` names. `text` is written as the phrases in the file are."""
    return _any_of([text])


@cache
def value_words(key: str) -> re.Pattern[str]:
    """Return a pattern for one of the lists under `values`, to search `spaced` cells with."""
    words = _file()["values"][key]
    return _any_of(words.split() if isinstance(words, str) else words)


@cache
def _file() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("words.toml").read_text("utf-8"))


@cache
def _kinds() -> list[Kind]:
    prefix = f"{_choice(['{prefix}'])}?"
    return [
        Kind(kind["what"], kind["role"], pattern, "is_personal" in kind, "safe_harbor" in kind, kind.get("values"))
        for kind in _file()["kinds"]
        for pattern in [_any_of((text for language in _LANGUAGES for text in kind.get(language, ())), prefix)]
    ]


def _any_of(phrases: Iterable[str], prefix: str = "") -> re.Pattern[str]:
    return re.compile(rf"\b{prefix}{_choice(phrases)}\b")


def _choice(phrases: Iterable[str]) -> str:
    def piece(match: re.Match[str]) -> str:
        return _choice(_file()["lists"][match[1]]) if match[1] else _MARKS[match[0]]

    return "(?:" + "|".join(re.sub(r"\{(\w+)\}|[^a-z]", piece, text) for text in phrases) + ")"
