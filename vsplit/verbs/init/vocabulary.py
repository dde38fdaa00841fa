"""Reads `words.toml`, and finds the kind of column that a name stands for."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, Literal

# "direct" identifies on its own. "sensitive" is what someone would want to learn. The rest identify in combination.
Role = Literal["direct", "birth", "place", "date", "trait", "sensitive"]

_LANGUAGES = ("en", "de", "es", "fr", "other")
_MARKS = {"*": "[a-z]*", "^": "^", "$": r"(?: \d+)*$", " ": " ?", "ä": "ae?", "ö": "oe?", "ü": "ue?"}
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Kind:
    what: str
    role: Role
    pattern: re.Pattern[str]
    is_personal: bool  # Each person has one such number.
    safe_harbor: bool


def kinds_of(name: str) -> list[Kind]:
    """Return the kinds that a column's name fits. The first matters most."""
    words = spaced(name[:_LONGEST_NAME])
    unnumbered = re.sub(r" \d+(?= )", "", words)  # A flattened list has positions, as in `name.0.family`.
    kinds = [kind for kind in _kinds() if kind.pattern.search(words) or kind.pattern.search(unnumbered)]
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
        Kind(kind["what"], kind["role"], pattern, kind.get("is_personal", False), kind.get("safe_harbor", False))
        for kind in _file()["kinds"]
        for pattern in [_any_of((text for language in _LANGUAGES for text in kind.get(language, ())), prefix)]
    ]


def _any_of(phrases: Iterable[str], prefix: str = "") -> re.Pattern[str]:
    return re.compile(rf"\b{prefix}{_choice(phrases)}\b")


def _choice(phrases: Iterable[str]) -> str:
    def piece(match: re.Match[str]) -> str:
        return _choice(_file()["lists"][match[1]]) if match[1] else _MARKS[match[0]]

    return "(?:" + "|".join(re.sub(r"\{(\w+)\}|[^a-z]", piece, text) for text in phrases) + ")"
