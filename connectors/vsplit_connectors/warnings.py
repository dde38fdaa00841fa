"""Warnings. Each is logged, and also kept for the result of the verb that is running."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_LOG = logging.getLogger("vsplit")


@dataclass(frozen=True)
class ResultWarning:
    kind: str  # Programs may rely on it. docs/commands.md lists the kinds.
    message: str


_collectors: ContextVar[tuple[list[ResultWarning], ...]] = ContextVar("collectors", default=())
_subject: ContextVar[str] = ContextVar("subject", default="")


def warn(kind: str, message: str, log: logging.Logger = _LOG) -> None:
    """Report something that the user should know. A verb reports each message once."""
    message = _subject.get() + message
    warning, collectors = ResultWarning(kind, message), _collectors.get()
    if not collectors or warning not in collectors[-1]:
        log.warning("%s", message)
        for collector in collectors:
            collector.append(warning)


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Start each warning of this block with `prefix`, in place of any outer block's."""
    token = _subject.set(prefix)
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def collecting() -> Iterator[list[ResultWarning]]:
    """Collect the warnings of this block, however logging is set up and whatever other threads do."""
    collector: list[ResultWarning] = []
    token = _collectors.set((*_collectors.get(), collector))
    try:
        yield collector
    finally:
        _collectors.reset(token)
