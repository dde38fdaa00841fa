"""A store is chosen by its URL's scheme. Other packages add stores to the entry point group `vsplit.stores`."""

import re
from importlib import metadata

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.azure_blob import AzureStore
from vsplit_connectors.stores.azure_options import AZURE
from vsplit_connectors.stores.base import Entry, Remnant, Store
from vsplit_connectors.stores.gcs import GcsStore
from vsplit_connectors.stores.gcs_options import GCS
from vsplit_connectors.stores.local import LocalStore
from vsplit_connectors.stores.options import Declaration, Option, StoreOptions
from vsplit_connectors.stores.s3_options import S3

__all__ = [
    "BUILT_IN",
    "Declaration",
    "Entry",
    "LocalStore",
    "Option",
    "Remnant",
    "Store",
    "StoreOptions",
    "all_options",
    "declaration_of",
    "has_login",
    "open_store",
    "scheme_of",
]

BUILT_IN = {"s3": S3, "az": AZURE, "gs": GCS}


def scheme_of(url: str) -> str | None:
    """Return the URL's scheme in lower case, or None for a local path."""
    match = "://" in url and re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", url)
    return match[1].lower() if match else None


def has_login(url: str) -> bool:
    """Return whether a user or a password follows the URL's scheme. A password may contain slashes."""
    return bool(re.match(r"[^/]*@|[^/:]*:(?!\d*/)[^@]*@", url.partition("://")[2]))


def declaration_of(url: str) -> Declaration:
    """Return what the URL's store declares. A URL that no store handles, such as a database's, has no options."""
    scheme = scheme_of(url)
    if scheme is None:
        return LocalStore.declaration
    added = _added_store(scheme)
    return _declared_by(added) if added else BUILT_IN.get(scheme, Declaration())


def all_options() -> list[Option]:
    """Return the options of every store, built in or installed."""
    added = (_declared_by(entry_point.load()) for entry_point in metadata.entry_points(group="vsplit.stores"))
    return [option for declaration in (*BUILT_IN.values(), *added) for option in declaration.options]


def open_store(url: str, options: StoreOptions | None = None) -> Store:
    options = options or StoreOptions()
    scheme = scheme_of(url)
    if scheme is None:
        return LocalStore(url, options)
    if added := _added_store(scheme):
        return added(url, options)
    if scheme == "s3":
        from vsplit_connectors.stores.s3 import S3Store

        return S3Store(url, options)
    if scheme in ("az", "gs"):
        return AzureStore(url, options) if scheme == "az" else GcsStore(url, options)
    raise BadAddress(
        f"no store handles {scheme}:// URLs. Use a directory, s3://, az:// or gs://, or install a package that adds it."
    )


def _added_store(scheme: str) -> type[Store] | None:
    """A package's store for az:// or gs:// goes before the built-in one, since tables may have been written by it."""
    found = () if scheme == "s3" else metadata.entry_points(group="vsplit.stores", name=scheme)
    return next((entry_point.load() for entry_point in found), None)


def _declared_by(store: object) -> Declaration:
    return getattr(store, "declaration", Store.declaration)  # An entry point may be a plain function.
