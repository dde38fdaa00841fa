"""Matches a name that a user typed to a column."""

import unicodedata
from collections.abc import Iterable


def match_name(name: str, candidates: Iterable[str]) -> list[str]:
    """Return the exact match, or else all candidates that differ only in case, outer spaces or Unicode form."""
    names = list(candidates)
    if name in names:
        return [name]
    wanted = loose_form(name)
    return [candidate for candidate in names if loose_form(candidate) == wanted]


def loose_form(name: str) -> str:
    if name.isascii():
        return name.strip().lower()
    # Case folding can undo normalization, so the name is normalized a second time.
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).strip()
