"""How a name that a person typed finds its column."""

import unicodedata
from collections.abc import Iterable


def match_name(name: str, candidates: Iterable[str]) -> list[str]:
    """The exact match, or else every candidate that differs only in case, surrounding spaces or Unicode form."""
    names = list(candidates)
    if name in names:
        return [name]
    wanted = _loose(name)
    return [candidate for candidate in names if _loose(candidate) == wanted]


def _loose(name: str) -> str:
    if name.isascii():
        return name.strip().lower()
    # Case folding can undo a normal form, hence the second pass.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).strip()
