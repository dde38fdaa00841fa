"""A config, its stores and the current manifest, in one object."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from vsplit.config import Address, Config
from vsplit.config.load import require
from vsplit.config.separation import check_scratch
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.keys import KeyHolder
from vsplit.dataset.vault import Vault
from vsplit.engine.folders import BatchFolders, Folder
from vsplit.errors import IntegrityError, UnavailableError, UsageError
from vsplit.format.manifest import Contents, Fragment
from vsplit_connectors.stores import Store, StoreOptions, open_store


@dataclass(frozen=True)
class Site:
    """A location that can be reached, whether or not the config still names it."""

    name: str
    address: Address
    store: Store


def configured_sites(config: Config) -> dict[str, Site]:
    """Contacts none of them."""
    return {
        name: Site(name, spec.address, open_store(spec.url, spec.store_options()))
        for name, spec in config.locations.items()
    }


class Table:
    def __init__(self, config: Config) -> None:
        require(config, "table", "locations", "vault", "key")
        assert config.table and config.vault and config.key
        check_scratch(config)
        self.config, self.name, self.vault_address = config, config.table, config.vault.address
        self.sites = configured_sites(config)
        store = open_store(config.vault.url, config.vault.store_options())
        self.vault = Vault(store, self.name, KeyHolder(config.key, self.name), single_writer=config.vault.single_writer)
        self.head = self.vault.latest()

    @property
    def contents(self) -> Contents:
        if not self.head.manifest.contents:
            raise UsageError(f"there is no table {self.name!r} in {self.vault.store.url}. `vsplit run` makes it.")
        return self.head.manifest.contents

    def site_at(self, name: str, address: Address) -> Site:
        for site in self.sites.values():
            if site.address.is_same(address):
                return site
        options = StoreOptions(address.profile, address.region, address.endpoint_url)
        name += " (former)" * (name in self.sites)  # its name may have passed to another location
        return Site(name, address, open_store(address.url, options))

    def is_configured(self, address: Address) -> bool:
        return any(site.address.is_same(address) for site in self.sites.values())

    def locate(self, fragments: Sequence[Fragment]) -> list[Site]:
        """By address, so that locations can be renamed; then by name, so that they can be moved."""
        sites = [self.site_at(fragment.location, fragment.address) for fragment in fragments]
        free = {name: site for name, site in self.sites.items() if site not in sites}
        pairs = zip(fragments, sites, strict=True)
        return [site if site in self.sites.values() else free.get(f.location, site) for f, site in pairs]

    def relocated(self) -> tuple[Fragment, ...]:
        """The current fragments, under the names and addresses that they have in today's config."""
        fragments = self.contents.fragments
        pairs = zip(fragments, self.locate(fragments), strict=True)
        return tuple(fragment.but(location=site.name, address=site.address) for fragment, site in pairs)

    def folders(
        self, batch: str, fragments: Sequence[Fragment], encrypted: Sequence[str], key: TableKey | None = None
    ) -> BatchFolders:
        key = key or self.head.table_key
        return BatchFolders(
            tuple(
                Folder(site.name, site.store, self.name, batch, fragment.columns, key.link_key(batch, index))
                for index, (fragment, site) in enumerate(zip(fragments, self.locate(fragments), strict=True))
            ),
            Folder(None, self.vault.store, self.name, batch, tuple(encrypted), key.vault_key(batch)),
        )

    def was_changed(self) -> bool:
        """Whether another run has committed other rows since this object was made."""
        return self.vault.latest().manifest.batches != self.head.manifest.batches

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Files that vanish because another run has replaced them are no damage."""
        try:
            yield
        except IntegrityError:
            if self.was_changed():
                raise self.overtaken() from None
            raise

    def overtaken(self) -> UnavailableError:
        return UnavailableError(f"another run changed the table {self.name!r} first. Try again.")
