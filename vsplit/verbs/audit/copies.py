"""Finds clear columns that repeat an encrypted one, whole or inside a longer text."""

from collections.abc import Iterator, Sequence
from itertools import islice

from vsplit.verbs.audit.sample import Sample

_FIRST_LOOK = 16  # Try this many rows first. A wide table has a million pairs of columns, and most fail here.
_LEAST_INSIDE = 4  # A value with fewer characters appears inside other texts by chance.
_LEAST_ROWS_WON = 5
_LEAST_SHARE = 0.5

_Texts = list[str | None]


def copies(sample: Sample, clear: Sequence[str], encrypted: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each clear column that is a copy, with the first encrypted column that it repeats."""
    secrets = {name: _folded(sample, name) for name in encrypted if name in sample}
    for name in (name for name in clear if secrets and name in sample):
        texts = _folded(sample, name)
        filled = [(row, text) for row, text in enumerate(texts) if text]
        found = (secret for secret, values in secrets.items() if secret != name and _repeats(filled, values))
        yield from ((name, secret) for secret in islice(found, 1))


def _folded(sample: Sample, name: str) -> _Texts:
    return [text and text.strip().casefold() for text in sample.texts[name].to_pylist()]


def _repeats(filled: Sequence[tuple[int, str]], secrets: _Texts) -> bool:
    first = islice(((text, secret) for row, text in filled if (secret := secrets[row])), _FIRST_LOOK)
    if not any(secret in text for text, secret in first):
        return False
    pairs = [(text, secret) for row, text in filled if (secret := secrets[row])]
    hits = sum(_shows(text, secret) for text, secret in pairs)
    # Estimate chance matches by comparing with the previous row: columns that are mostly "no" agree anyway.
    chance = sum(_shows(text, pairs[index - 1][1]) for index, (text, _) in enumerate(pairs))
    return beats_chance(hits, chance, len(pairs))


def beats_chance(hits: int, chance: int, tries: int) -> bool:
    doubt = 4 * min(chance, tries - chance) ** 0.5
    return hits - chance >= max(_LEAST_ROWS_WON, doubt, (tries - chance) * _LEAST_SHARE)


def _shows(text: str, secret: str) -> bool:
    return secret in text if len(secret) >= _LEAST_INSIDE else secret == text
