"""The names of files and folders. A key here is a store's key: a path relative to a location or the vault."""

import re

LINK = "_vsplit_link"
PROBE_TEXT = b"vsplit creates this file twice, to learn whether the store refuses the second time.\n"

_PART = re.compile(r"[^/]+/([0-9a-f]{32})/part-\d{5,}\.parquet")
_MANIFEST = re.compile(r"[^/]+/manifests/(\d{12})\.json")


def table_folder(table: str) -> str:
    return f"{table}/"


def batch_folder(table: str, batch: str) -> str:
    return f"{table}/{batch}/"


def part_key(table: str, batch: str, part: int) -> str:
    return f"{batch_folder(table, batch)}part-{part:05d}.parquet"


def batch_of(key: str) -> str | None:
    """Return the batch's name, if `key` is named like a part."""
    match = _PART.fullmatch(key)
    return match[1] if match else None


def pointer_key(table: str) -> str:
    return f"{table}/_current.json"


def stamp_key(table: str) -> str:
    return f"{table}/_stamp"


def manifest_folder(table: str) -> str:
    return f"{table}/manifests/"


def manifest_key(table: str, number: int) -> str:
    return f"{manifest_folder(table)}{number:012d}.json"


def manifest_number(key: str) -> int | None:
    match = _MANIFEST.fullmatch(key)
    return int(match[1]) if match else None


def probe_key(table: str) -> str:
    return f"{table}/_probe"
