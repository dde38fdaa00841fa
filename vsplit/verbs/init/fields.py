"""Takes nested values apart, since a field can identify someone as well as a column can."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

_MOST_FIELDS = 500  # The keys of a map may all differ.


def fields_of(values: Iterable[str]) -> dict[str, list[str]]:
    """Map each path in those `values` that are JSON to its texts. A path may be data, so no message may show one."""
    fields = defaultdict[str, list[str]](list)
    for text in (text for text in values if text.startswith(("{", "["))):
        with suppress(ValueError, RecursionError):
            for path, leaf in _leaves(json.loads(text, parse_int=str, parse_float=str), ""):
                fields[path].extend([leaf] if leaf else [])
    return dict(islice(fields.items(), _MOST_FIELDS))


def _leaves(value: object, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _leaves(inner, path)
    else:
        yield path, "" if value is None else str(value)
