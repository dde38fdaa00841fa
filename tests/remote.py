"""Lets directories stand in for remote stores, and records what their providers would see."""

from dataclasses import dataclass, field
from pathlib import Path

import pytest

from vsplit_connectors.runtime.ranged import ranged_file
from vsplit_connectors.stores import LocalStore

__all__ = ["remote"]


@dataclass
class Providers:
    calls: list = field(default_factory=list)  # Each has the method, the store's name, and the key or keys.
    ranges: list = field(default_factory=list)  # Each has the store's name, a part's key, a start and a length.
    before: object = lambda method, store, key: None  # It runs before each call, and may wait or raise.

    def parts_read(self):
        return {(store, key) for store, key, _, _ in self.ranges}

    def clear(self):
        self.calls[:], self.ranges[:] = [], []


@pytest.fixture
def remote(monkeypatch):
    providers = Providers()

    def watched(method):
        def call(store, key, *arguments):
            name, key = Path(store.url).name, key if isinstance(key, str) else list(key)
            providers.before(method.__name__, name, key)
            providers.calls.append((method.__name__, name, key))
            result = method(store, key, *arguments)
            if method.__name__ != "open" or not key.endswith(".parquet"):
                return result
            with result:
                data = result.read()
            return ranged_file(
                len(data), lambda at, n: providers.ranges.append((name, key, at, n)) or data[at : at + n]
            )

        return call

    for name in ("entries", "open", "write", "create", "delete"):
        monkeypatch.setattr(LocalStore, name, watched(getattr(LocalStore, name)))
    monkeypatch.setattr("vsplit_connectors.stores.overlapping.LocalStore", type(None))
    monkeypatch.setattr("vsplit.verbs.query.execution.local_folder", lambda *_: None)
    return providers
