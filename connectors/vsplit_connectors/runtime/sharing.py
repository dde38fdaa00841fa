"""Lets the stores of one command share what is slow to make, such as a client with its credentials and connections."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

_T = TypeVar("_T")


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None


_slots: ContextVar[dict[Hashable, _Slot]] = ContextVar("slots")


@contextmanager
def sharing() -> Iterator[None]:
    """Nothing is shared beyond this block, since the environment and the credentials may have changed by then."""
    token = _slots.set({})
    try:
        yield
    finally:
        _slots.reset(token)


def shared(key: Hashable, make: Callable[[], _T]) -> _T:
    """Return what was made for an equal key, or else make it. The key must have all that `make` depends on."""
    slot = _slots.get({}).setdefault(key, _Slot())
    with slot.lock:
        if slot.value is None:
            slot.value = make()
        return cast(_T, slot.value)
