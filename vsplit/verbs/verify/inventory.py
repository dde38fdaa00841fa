"""Lists the files at a location, and reads their columns and links."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.crypto.links import Links, to_numbers
from vsplit.crypto.table_key import NotAuthentic
from vsplit.engine.damage import damage_to
from vsplit.engine.orders import positions_of
from vsplit.errors import IntegrityError
from vsplit.format import layout
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.part import LINK_FIELD, links_of, read_groups
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.stored_types import nested_names
from vsplit.progress import Advance
from vsplit.wording import counted
from vsplit_connectors.errors import NotFound
from vsplit_connectors.runtime.threads import FEW_BYTES, in_parallel
from vsplit_connectors.stores import Entry, LocalStore, Store
from vsplit_connectors.warnings import warn

_MAGIC = b"PAR1"
_MOST_LISTED, _LONGEST_KEY = 10, 200
_MARKERS = (layout.pointer_key(""), layout.probe_key(""), layout.stamp_key(""))
_PARTITION = re.compile(r"([^/=]+)=[^/]*/")


@dataclass(frozen=True)
class ExpectedPart:
    """A part as the manifest describes it."""

    file: PartRecord
    batch: BatchRecord
    link_key: bytes | None = field(repr=False)  # It is None for a part in the vault.


_Expected = Mapping[str, ExpectedPart]


@dataclass
class FoundFile:
    """The facts that were read from one file."""

    key: str
    size: int
    sha256: str | None = None  # Only expected files of the right size are hashed.
    is_parquet: bool = False
    columns: dict[str, set[str]] = field(default_factory=dict)  # Each column but the link, with its nested field names.
    rows: int = 0
    like_a_part: bool = False  # It has no other writer's metadata, and a link only as its last column.
    has_links: bool = False
    damaged: bool = False
    in_order: bool = True
    own_links: bool = True  # It stays true if there is no key to check the links with.
    ends: tuple[bytes, bytes] | None = None  # These are the first link and the last.


@dataclass(frozen=True)
class Inventory:
    store: Store
    paths: Mapping[str, str]  # It has the path to each table's folder, by the table's key.
    pointers: Mapping[str, Pointer]  # It has those that could be read, by the same keys.
    inside: dict[str, FoundFile]  # These are all the files in the dataset's folder.
    strays: list[FoundFile]  # These are the Parquet files outside that folder.
    unfinished: list[str]
    uninspected: list[str]  # These files outside that folder are not vsplit's, and cannot be read as Parquet.


def take_inventory(
    store: Store,
    name: str,
    paths: Mapping[str, str] | None,
    expected: _Expected | None,
    workers: int,
    advance: Advance,
    *,
    strays: bool = True,
) -> Inventory:
    """`name` is the dataset's. Without `paths`, each folder in it that has a pointer or a part is taken for a table.

    `expected` is None if the manifest is not at hand.
    """
    folder = layout.table_folder(name)
    entries = store.entries("" if strays else folder)
    others, paths = _parts_of_other_tables(entries, folder), _table_paths(entries, name) if paths is None else paths

    def inspect(entry: Entry) -> FoundFile | None:
        return _inspect(store, entry, (expected or {}).get(entry.key), links=entry.key.startswith(folder))

    found, own = [], [entry for entry in entries if entry.key not in others]
    is_quick = isinstance(store, LocalStore) and sum(entry.size for entry in own) < FEW_BYTES
    for file in filter(None, in_parallel(inspect, own, 1 if is_quick else workers)):
        found.append(file)
        advance(file.rows if file.like_a_part and file.key.startswith(folder) else 0)
    unread = {file.key for file in found if file.damaged or not file.is_parquet} - _own_files(entries)
    pointers = {key: read_pointer(store, path, format_is_known=expected is not None) for key, path in paths.items()}
    return Inventory(
        store,
        paths,
        {key: pointer for key, pointer in pointers.items() if pointer},
        {file.key: file for file in found if file.key.startswith(folder)},
        [file for file in found if file.is_parquet and not file.key.startswith(folder)],
        [remnant.key for remnant in store.remnants(folder, versions=False)],
        [entry.key for entry in entries if entry.size and entry.key in unread and not entry.key.startswith(folder)],
    )


def warn_of_uninspected(location: str, found: Inventory) -> None:
    if keys := found.uninspected:
        listed = ", ".join(repr(key[:_LONGEST_KEY] + "…" * (len(key) > _LONGEST_KEY)) for key in keys[:_MOST_LISTED])
        more = f" and {len(keys) - _MOST_LISTED:,} more" if len(keys) > _MOST_LISTED else ""
        warn(
            "uninspected",
            f"verify reads only Parquet, and could not inspect {counted(len(keys), 'file')} at {location!r}, under "
            f"{found.store.url}: {listed}{more}. Check that none holds columns of the table.",
        )


def _table_paths(entries: Sequence[Entry], name: str) -> dict[str, str]:
    folders = {entry.key.split("/")[1] for entry in entries if entry.key.startswith(layout.table_folder(name))}
    paths = {key: layout.table_path(name, key) for key in sorted(folders)}
    keys = {entry.key for entry in entries}
    with_parts = {key.rsplit("/", 2)[0] for key in keys if layout.batch_of(key)}
    return {key: path for key, path in paths.items() if path in with_parts or layout.pointer_key(path) in keys}


def _parts_of_other_tables(entries: Sequence[Entry], own: str) -> set[str]:
    keys = {entry.key for entry in entries}
    parts = (key for key in keys if not key.startswith(own) and layout.batch_of(key))
    return {key for key in parts if layout.pointer_key(key.rsplit("/", 2)[0]) in keys}


def _own_files(entries: Sequence[Entry]) -> set[str]:
    """Return the files that vsplit writes for any table and that hold no rows in the clear."""
    tails = {entry.key: "/".join(entry.key.split("/")[-3:]) for entry in entries}
    manifests = {key for key, tail in tails.items() if layout.manifest_number(tail) is not None}
    vaults = {key.rsplit("/", 2)[0] for key in manifests}
    parts = {
        key for key in tails if layout.batch_of(key) and not vaults.isdisjoint(key.rsplit("/", n)[0] for n in (2, 3))
    }
    return manifests | parts | {key for key in tails if key.endswith(_MARKERS)}


def _inspect(store: Store, entry: Entry, expected: ExpectedPart | None, *, links: bool) -> FoundFile | None:
    """Return None if the file was deleted after it was listed."""
    found = FoundFile(entry.key, entry.size)
    with suppress(NotFound):
        data = store.read(entry.key) if expected and entry.size == expected.file.size else None
        found.sha256 = None if data is None else hashlib.sha256(data).hexdigest()
        with store.open(entry.key) if data is None else pa.BufferReader(data) as file:
            file.seek(max(0, entry.size - len(_MAGIC)))
            found.is_parquet = file.read(len(_MAGIC)) == _MAGIC  # A file's name proves nothing.
            try:
                with damage_to(entry.key), suppress(NotFound):
                    if found.is_parquet:
                        _read(file, found, expected, links)
                    return found
            except IntegrityError:
                found.damaged = True
                return found
    return None


def _read(file: BinaryIO, found: FoundFile, expected: ExpectedPart | None, links: bool) -> None:
    part = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False)
    schema, found.rows = part.schema_arrow, part.metadata.num_rows
    found.has_links = layout.LINK in schema.names
    is_plain = set(part.metadata.metadata or ()) <= {b"ARROW:schema"}
    found.like_a_part = is_plain and (not found.has_links or list(schema)[-1] == LINK_FIELD)
    for column in (column for column in schema if column.name != layout.LINK):
        found.columns.setdefault(column.name, set()).update(nested_names(column.type))
    for name in _PARTITION.findall(found.key):  # A folder such as `zip=02134/` reveals a column too.
        found.columns.setdefault(unquote(name), set())
    if links and schema.names.count(layout.LINK) == 1:
        for group in filter(len, read_groups(part, [layout.LINK])):
            _follow(links_of(group[0].cast(LINK_FIELD.type)), found, expected)


def _follow(links: Links, found: FoundFile, expected: ExpectedPart | None) -> None:
    first, last = links[0].tobytes(), links[-1].tobytes()
    found.in_order &= _rises(links) and not (found.ends and found.ends[1] >= first)
    found.ends = (found.ends[0] if found.ends else first, last)
    if expected and expected.link_key:
        try:
            positions_of(to_numbers(expected.link_key, links), expected.batch.numbers)
        except NotAuthentic:
            found.own_links = False


def _rises(links: Links) -> bool:
    high = links[:, 0].astype(np.uint64)
    unsure = np.flatnonzero(high[1:] <= high[:-1])
    return bool(((high[unsure + 1] == high[unsure]) & (links[unsure + 1, 1] > links[unsure, 1])).all())
