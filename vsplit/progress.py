"""How long steps report progress. Nothing is shown unless the command line installs a display."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

display: ContextVar[Display] = ContextVar("display", default=lambda label, rows: nullcontext(lambda done: None))


def step(label: str, rows: int | None = None) -> AbstractContextManager[Advance]:
    return display.get()(label, rows)
