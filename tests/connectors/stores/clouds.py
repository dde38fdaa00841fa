"""Helpers for the tests of Azure and Google."""

from datetime import UTC, datetime, timedelta

import pytest
from azure.storage.blob import generate_container_sas

from vsplit.config.model import StoreSpec
from vsplit.errors import translated
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores import cloud, open_store

CALLS = {
    "entries": lambda store: store.entries("t/"),
    "remnants": lambda store: store.remnants("t/", versions=True),
    "read": lambda store: store.read("t/a"),
    "write": lambda store: store.write("t/a", b"1"),
    "create": lambda store: store.create("t/a", b"1"),
    "delete": lambda store: store.delete(["t/a"]),
}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(cloud, "PAUSES", (0,) * len(cloud.PAUSES))


def store_of(bucket, **changes):
    spec = StoreSpec(**bucket | changes)
    return open_store(spec.url, spec.store_options())


def with_token(bucket, permission):
    expiry = datetime.now(UTC) + timedelta(days=1)
    token = generate_container_sas("north", bucket["url"][5:], bucket["account_key"], None, permission, expiry)
    return bucket | {"account_key": None, "sas_token": f"?{token}"}


def failure_of(store, call="entries"):
    """Return the exit code and the message that a user would get."""
    with pytest.raises((StoreError, BadAddress)) as caught:
        CALLS[call](store)
    assert caught.value.__context__ is None
    return translated(caught.value).exit_code, str(caught.value)
