"""The names of files and folders. A key here is a store's key: a path relative to a location or the vault."""

import re
from collections.abc import Container

LINK = "_vsplit_link"
PROBE_TEXT = b"vsplit creates this file twice, to learn whether the store refuses the second time.\n"

_PART = re.compile(r"(.+)/([0-9a-f]{32})/(?:part|spare)-\d{5,}\.parquet")
_MANIFEST = re.compile(r"[^/]+/manifests/(\d{12})\.(?:json|spare)")


def table_path(dataset: str, key: str) -> str:
    """Return the path that the functions below take as `table`. A one-table config's files lie in its own folder."""
    return f"{dataset}/{key}" if key else dataset


def table_folder(table: str) -> str:
    return f"{table}/"


def batch_folder(table: str, batch: str) -> str:
    return f"{table}/{batch}/"


def part_key(table: str, batch: str, part: int, *, spare: bool = False) -> str:
    return f"{batch_folder(table, batch)}{'spare' if spare else 'part'}-{part:05d}.parquet"


def batch_of(key: str, tables: Container[str] | None = None) -> str | None:
    """Return the batch's name, if `key` is named like a part of any table, or of one whose path is in `tables`."""
    match = _PART.fullmatch(key)
    return match[2] if match and (tables is None or match[1] in tables) else None


def pointer_key(table: str) -> str:
    return f"{table}/_current.json"


def stamp_key(dataset: str) -> str:
    return f"{dataset}/_stamp"


def manifest_folder(dataset: str) -> str:
    return f"{dataset}/manifests/"


def manifest_key(dataset: str, number: int, *, spare: bool = False) -> str:
    return f"{manifest_folder(dataset)}{number:012d}.{'spare' if spare else 'json'}"


def manifest_number(key: str) -> int | None:
    """Return the number, if `key` is named like a manifest or its spare."""
    match = _MANIFEST.fullmatch(key)
    return int(match[1]) if match else None


def probe_key(dataset: str) -> str:
    return f"{dataset}/_probe"
