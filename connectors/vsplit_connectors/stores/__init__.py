"""A store is chosen by its URL's scheme. Other packages add stores to the entry point group `vsplit.stores`."""

import re
from importlib import metadata

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.base import Entry, Remnant, Store, StoreOptions
from vsplit_connectors.stores.local import LocalStore

__all__ = ["Entry", "LocalStore", "Remnant", "Store", "StoreOptions", "has_login", "open_store", "scheme_of"]


def scheme_of(url: str) -> str | None:
    """Return the URL's scheme in lower case, or None for a local path."""
    match = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", url)
    return match[1].lower() if match else None


def has_login(url: str) -> bool:
    """Return whether a user or a password follows the URL's scheme. A password may contain slashes."""
    return bool(re.match(r"[^/]*@|[^/:]*:(?!\d*/)[^@]*@", url.partition("://")[2]))


def open_store(url: str, options: StoreOptions | None = None) -> Store:
    options = options or StoreOptions()
    scheme = scheme_of(url)
    if scheme is None:
        return LocalStore(url, options)
    if scheme == "s3":
        from vsplit_connectors.stores.s3 import S3Store

        return S3Store(url, options)
    for entry_point in metadata.entry_points(group="vsplit.stores", name=scheme):
        store: Store = entry_point.load()(url, options)
        return store
    raise BadAddress(f"no store handles {scheme}:// URLs. Use a directory or s3://, or install a package that adds it.")
