"""Makes a call to a local store fail, or shows what the locations are sent."""

import threading
from contextlib import suppress
from pathlib import Path

import pytest

from vsplit_connectors.errors import StoreError
from vsplit_connectors.stores import LocalStore

CALLS = ("entries", "open", "write", "create", "delete", "remnants", "purge")  # `read` goes through `open`
WRITES = ("write", "create", "delete", "purge")  # To die at another call is to die after the last of these.


def watching_parts(receive):
    """Call `receive(provider, key, data)` for each part that a location is sent, until the returned patch is undone."""
    patch, write = pytest.MonkeyPatch(), LocalStore.write

    def watch(store, key, data):
        if key.endswith(".parquet") and (provider := Path(store.url).name) != "vault":
            receive(provider, key, data)
        write(store, key, data)

    patch.setattr(LocalStore, "write", watch)
    patch.setattr("os.fsync", lambda descriptor: None)
    return patch


class Died(BaseException):
    pass


class Fault:
    """Fails the store call with this number. After a death, no later call takes effect either."""

    def __init__(self, patch, number, after, dies, calls=CALLS):
        self.number, self.after, self.dies, self.calls, self.lock = number, after, dies, 0, threading.RLock()
        self.writes = []  # These calls that write have taken effect.
        for name in calls:
            patch.setattr(LocalStore, name, self.wrapped(getattr(LocalStore, name)))

    def wrapped(self, method):
        def call(*arguments, **options):
            with self.lock:
                own = self.calls = self.calls + 1
                if own < self.number or (own > self.number and not self.dies):
                    self.writes += [(method.__name__, arguments[0].url)] * (method.__name__ in WRITES)
                    return method(*arguments, **options)
                if own == self.number and self.after:
                    with suppress(StoreError):
                        getattr(method(*arguments, **options), "close", bool)()
                raise Died if self.dies else StoreError("injected")

        return call
