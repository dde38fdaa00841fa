"""A config with its stores and its current manifest."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from vsplit.address import Address
from vsplit.config import Config
from vsplit.config.load import require
from vsplit.config.separation import check_scratch
from vsplit.crypto.batch_names import new_batch_name
from vsplit.dataset.keys import KeyHolder
from vsplit.dataset.locations import Location, configured_locations
from vsplit.dataset.vault import Snapshot, Vault
from vsplit.errors import IntegrityError, UnavailableError
from vsplit.format import layout
from vsplit.format.manifest import FragmentRecord, Manifest
from vsplit_connectors.stores import StoreOptions, open_store

FORMER = " (former)"


class Dataset:
    def __init__(self, config: Config) -> None:
        require(config, "table", "locations", "vault", "key")
        assert config.table and config.vault and config.key
        check_scratch(config)
        self.config, self.name, self.vault_address = config, config.table, config.vault.address
        self.locations, self.keys = configured_locations(config), KeyHolder(config.key, self.name)
        store = open_store(config.vault.url, config.vault.store_options())
        self.vault = Vault(store, self.name, self.keys, single_writer=config.vault.single_writer)
        self.head = self.vault.latest()
        self.vouched = False  # Whether `vouching` has found that the locations agree with `head`.

    @property
    def manifest(self) -> Manifest:
        return self.head.manifest

    def new_batch_name(self) -> str:
        """Name a batch for the transaction that is about to begin."""
        return new_batch_name(self.manifest.table_id, self.head.number + 1)

    @property
    def locations_in_use(self) -> list[Location]:
        """The locations of the current fragments, in their order."""
        return self.locate(self.manifest.contents.fragments if self.manifest.contents else ())

    def write_stamp(self, location: Location, snapshot: Snapshot) -> None:
        location.store.write(layout.stamp_key(self.name), snapshot.stamp.to_bytes(snapshot.table_key, self.name))

    def location_at(self, name: str, address: Address) -> Location:
        """Return the configured location at `address`, or else open a former one without its credentials."""
        for location in self.locations.values():
            if location.address.is_same(address):
                return location
        options = StoreOptions(address.profile, address.region, address.endpoint_url)
        name += FORMER * (name in self.locations)  # Its name may have passed to another location.
        return Location(name, address, open_store(address.url, options))

    def is_configured(self, address: Address) -> bool:
        return any(location.address.is_same(address) for location in self.locations.values())

    def locate(self, fragments: Sequence[FragmentRecord]) -> list[Location]:
        """Find each fragment's location by address, which survives a rename, or else by name, which survives a move."""
        found = [self.location_at(fragment.location, fragment.address) for fragment in fragments]
        free = {name: location for name, location in self.locations.items() if location not in found}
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
