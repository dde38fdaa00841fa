"""A location with its store."""

from dataclasses import dataclass, field

from vsplit.address import Address
from vsplit.config import Config
from vsplit_connectors.stores import Store, open_store


@dataclass(frozen=True)
class Location:
    """It may be one that the config no longer names, and that only the manifest remembers."""

    name: str
    address: Address
    store: Store = field(compare=False)


def configured_locations(config: Config) -> dict[str, Location]:
    """Return the config's locations by name, without contacting them."""
    return {
        name: Location(name, spec.address, open_store(spec.url, spec.store_options()))
        for name, spec in config.locations.items()
    }
