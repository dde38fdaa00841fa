"""What a source guessed, for the user to see."""

import logging
from collections.abc import Iterable, Sequence

_LOG = logging.getLogger("vsplit.sources")
_MOST_LISTED = 8


class Notes:
    """Says each thing once, however many files or passes come across it."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            _LOG.warning("%s", message)

    def say_all(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.say(message)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more
