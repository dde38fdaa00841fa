"""Finds the other vsplit tables at a location. Its provider sees their columns too, so they count as seen there."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase

from vsplit.config import Config
from vsplit.config.names import own_names
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.keys import KeyHolder
from vsplit.dataset.locations import Location
from vsplit.dataset.vault import Vault
from vsplit.engine.damage import damage_to
from vsplit.engine.fallback import Fallback
from vsplit.errors import IntegrityError, KeyAccessError, UsageError
from vsplit.format import layout
from vsplit.format.manifest import ExposureRecord, Manifest
from vsplit.format.part import open_part
from vsplit.format.pointer import read_pointer
from vsplit_connectors.errors import AccessDenied, StoreError
from vsplit_connectors.stores import Store
from vsplit_connectors.warnings import warn

Neighbours = dict[str, tuple[str, ...]]  # It maps each other table's name to the columns that it ever sent there.


def neighbours_at(config: Config, location: Location, *, strict: bool = False) -> Neighbours:
    """A failure to read them is a warning. With `strict`, that holds only if the credentials are at fault."""
    found: Neighbours = {}
    tolerated = (AccessDenied if strict else StoreError, UsageError)
    try:
        folders = {} if "*" in config.unrelated else _table_folders(location.store)
    except tolerated as error:
        warn("other_table", f"Other tables at {location.name!r} cannot be listed, and are not counted: {error}")
        return found
    for folder, keys in folders.items():
        is_own = config.name == (folder.rpartition("/")[0] if config.dataset else folder)
        if not is_own and is_related(config, name := folder.rpartition("/")[2]) and is_related(config, folder):
            try:
                found[name] = tuple(dict.fromkeys([*found.get(name, ()), *columns_sent(location.store, folder, keys)]))
            except tolerated as error:
                warn(
                    "other_table",
                    f"The table {name!r} at {location.name!r} cannot be read, so its columns are not counted: {error} "
                    "If it is not about the same people, list it under `unrelated`.",
                )
    return found


def exposure_in_same_vault(dataset: Dataset) -> Iterator[tuple[str, ExposureRecord]]:
    """Yield the exposure of other tables that the same vault and key open. It covers locations that they have left."""
    config, store = dataset.config, dataset.vault.store
    assert config.key
    with suppress(AccessDenied):
        entries = () if "*" in config.unrelated else store.entries("")
        for name in sorted({entry.key.split("/")[0] for entry in entries if layout.manifest_number(entry.key)}):
            if name != dataset.name and is_related(config, name):
                with suppress(AccessDenied, KeyAccessError, IntegrityError, UsageError):
                    vault = Vault(
                        store, name, KeyHolder(config.key, name), Fallback(is_quiet=True), single_writer=False
                    )
                    yield from _plain_exposure(config, name, vault.latest().manifest)


def _plain_exposure(config: Config, name: str, manifest: Manifest) -> Iterator[tuple[str, ExposureRecord]]:
    for key in manifest.tables or [""]:
        if is_related(config, key or name) and is_related(config, layout.table_path(name, key)):
            yield from ((key or name, record.but(columns=own_names(key, record.sent))) for record in manifest.exposure)


def is_related(config: Config, name: str) -> bool:
    return not any(fnmatchcase(name, pattern) for pattern in config.unrelated)


def _table_folders(store: Store) -> dict[str, list[str]]:
    """Map each table's folder, at any depth, to its parts. A vault that lies inside the location is left out."""
    folders, vaults = defaultdict[str, list[str]](list), set[str]()
    for entry in store.entries(""):
        tail, folder = "/".join(entry.key.split("/")[-3:]), entry.key.rsplit("/", 2)[0]
        if layout.batch_of(entry.key):
            folders[folder].append(entry.key)
        elif layout.manifest_number(tail):
            vaults.add(folder)
    return {path: keys for path, keys in folders.items() if vaults.isdisjoint([path, path.rpartition("/")[0]])}


def columns_sent(store: Store, folder: str, parts: list[str]) -> Iterator[str]:
    """Yield what the pointer lists, and the columns of the batches that it lacks, such as a crashed run's."""
    pointer = read_pointer(store, folder)
    listed = set(pointer.keys if pointer else ())
    yield from pointer.sent if pointer else ()
    for key in {key.rpartition("/")[0]: key for key in parts if key not in listed}.values():
        with suppress(IntegrityError), damage_to(key), store.open(key) as file:
            yield from (name for name in open_part(file).schema_arrow.names if name != layout.LINK)
