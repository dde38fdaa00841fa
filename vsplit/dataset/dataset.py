"""A config with its stores and its current manifest."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from vsplit.address import Address
from vsplit.config import Config
from vsplit.config.load import require
from vsplit.config.separation import check_scratch
from vsplit.config.tables import table_configs
from vsplit.crypto.batch_names import new_batch_name
from vsplit.dataset.keys import KeyHolder
from vsplit.dataset.locations import Location, configured_locations
from vsplit.dataset.vault import Snapshot, Vault
from vsplit.engine.fallback import Fallback
from vsplit.engine.inputs import BaseEngine
from vsplit.engine.local.engine import LocalEngine
from vsplit.errors import IntegrityError, UnavailableError, UsageError
from vsplit.format import layout
from vsplit.format.manifest import FragmentRecord, Manifest
from vsplit.format.pointer import Pointer
from vsplit_connectors.names import match_name
from vsplit_connectors.stores import Store, open_store

FORMER = " (former)"


class Dataset:
    def __init__(self, config: Config, fallback: Fallback | None = None, engine: BaseEngine | None = None) -> None:
        require(config, "table", "locations", "vault", "key")
        assert config.name and config.vault and config.key
        check_scratch(config)
        self.config, self.name, self.vault_address = config, config.name, config.vault.address
        self.locations, self.keys = configured_locations(config), KeyHolder(config.key, self.name)
        store = open_store(config.vault.url, config.vault.store_options())
        self.fallback, self._former_stores = fallback or Fallback(), dict[Address, Store]()
        self.vault = Vault(store, self.name, self.keys, self.fallback, single_writer=config.vault.single_writer)
        self.engine = engine or LocalEngine()  # It does this command's work on stored rows.
        self.head = self.vault.latest()
        self.abandoned = set[str]()  # These batches were pending for other runs when this one committed.
        self.vouched = False  # Whether `vouching` has found that the locations agree with `head`.
        self.is_new = False  # Whether this process creates the table, so that no location has a stamp yet.
        self.is_older = False  # Whether the user accepts that the locations may have seen later commits.
        self.configs = table_configs(config)
        if any(bool(key) != bool(config.tables) for key in self.manifest.tables):
            had, key = ("a single table", "dataset") if config.tables else ("a dataset of several tables", "table")
            raise UsageError(f"{store.url} has {had} named {self.name!r}. Give this config another name, with `{key}`.")
        for key in self.configs.keys() - self.manifest.tables.keys():
            if alike := match_name(key, self.manifest.tables):  # Some disks would give both one folder.
                raise UsageError(f"the table {key!r} is stored as {alike[0]!r}. Spell it that way under `tables`.")

    @property
    def manifest(self) -> Manifest:
        return self.head.manifest

    @property
    def paths(self) -> dict[str, str]:
        """The path to each table's folder, by its key. A stored table counts even if the config no longer lists it."""
        return {key: layout.table_path(self.name, key) for key in (*self.configs, *self.manifest.tables)}

    def new_batch_name(self) -> str:
        """Name a batch for the transaction that is about to begin."""
        return new_batch_name(self.manifest.table_id, self.head.number + 1)

    @property
    def locations_in_use(self) -> list[Location]:
        """The locations of the current fragments, in their order."""
        return self.locations_of(self.manifest)

    def locations_of(self, manifest: Manifest) -> list[Location]:
        found = (location for table in manifest.tables.values() for location in self.locate(table.contents.fragments))
        return list(dict.fromkeys(found))

    def fragments_at(self, location: Location, manifest: Manifest) -> dict[str, int]:
        """Map the key of each table that has a fragment at `location` to that fragment's index."""
        return {
            key: index
            for key, table in manifest.tables.items()
            for index, holder in enumerate(self.locate(table.contents.fragments))
            if holder.address.is_same(location.address)
        }

    def pointers_at(self, location: Location, manifest: Manifest) -> dict[str, Pointer]:
        """Return the pointers that a location should have, by their tables' keys."""
        return {
            key: Pointer.of(self.name, manifest, i, key) for key, i in self.fragments_at(location, manifest).items()
        }

    def write_stamp(self, location: Location, snapshot: Snapshot) -> None:
        location.store.write(layout.stamp_key(self.name), snapshot.stamp.to_bytes(snapshot.table_key, self.name))

    def location_at(self, name: str, address: Address) -> Location:
        """Return the configured location at `address`, or else open a former one without its credentials."""
        for location in self.locations.values():
            if location.address.is_same(address):
                return location
        name += FORMER * (name in self.locations)  # Its name may have passed to another location.
        if address not in self._former_stores:
            self._former_stores[address] = open_store(address.url, address.store_options())
        return Location(name, address, self._former_stores[address])

    def has_left(self, address: Address) -> bool:
        """Tell whether this vault sent files to an address that has since left the config, and so must clean it up."""
        records = (record for record in self.manifest.exposure if record.address.is_same(address))
        return not self.is_configured(address) and any(record.vault.is_same(self.vault_address) for record in records)

    def is_configured(self, address: Address) -> bool:
        return any(location.address.is_same(address) for location in self.locations.values())

    def locate(self, fragments: Sequence[FragmentRecord]) -> list[Location]:
        """Find each fragment's location by address, which survives a rename, or else by name, which survives a move."""
        found = [self.location_at(fragment.location, fragment.address) for fragment in fragments]
        if all(location in self.locations.values() for location in found):
            return found
        stored = [fragment for table in self.manifest.tables.values() for fragment in table.contents.fragments]
        taken = {fragment.address for fragment in (*fragments, *stored)}
        free = {name: each for name, each in self.locations.items() if not any(map(each.address.is_same, taken))}
        return [
            location if location in self.locations.values() else free.get(fragment.location, location)
            for fragment, location in zip(fragments, found, strict=True)
        ]

    def was_changed(self) -> bool:
        """Tell whether another run has committed other rows since `head` was read."""
        return self.vault.latest().manifest.batches != self.manifest.batches

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report files that vanish because another run replaced them as a lost race, and not as damage."""
        try:
            yield
        except IntegrityError:
            if self.was_changed():
                raise self.overtaken() from None
            raise

    def overtaken(self) -> UnavailableError:
        return UnavailableError(f"another run changed the table {self.name!r} first. Try again.")
