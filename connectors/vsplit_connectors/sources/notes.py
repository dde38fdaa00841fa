"""A note is a warning that tells the user what a source guessed or left out."""

import logging
from collections.abc import Callable, Sequence

from vsplit_connectors.warnings import warn

Say = Callable[[str], None]  # Readers pass their notes to a function of this type.


_LOG = logging.getLogger("vsplit.sources")
_MAX_LISTED = 8


class Notes:
    """Logs each distinct note once, however many files or passes produce it."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn("source", message, _LOG)


def ignore(note: str) -> None:
    """Discard a note. A second pass over the same rows uses this, since the first pass logged their notes."""


def quoted_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, names[:_MAX_LISTED])) + more
