"""Checks that no two locations share a provider, and that no key, source or scratch file is inside one."""

from contextlib import suppress
from itertools import combinations

from vsplit.address import Address
from vsplit.config.model import Config, KeySpec, SourceSpec
from vsplit.config.origins import ConfigErrors, KeyPath
from vsplit.errors import UsageError
from vsplit_connectors.errors import BadAddress
from vsplit_connectors.runtime.scratch import scratch_folder
from vsplit_connectors.stores import scheme_of

_KEY_INSIDE = "the key file is inside {}, whose provider could then read all. Move it out."


def check_separation(config: Config, problems: ConfigErrors) -> None:
    for (first, one), (second, other) in combinations(config.locations.items(), 2):
        if one.address.shares_provider(other.address):
            how = "share a bucket" if scheme_of(one.url) else "are one directory, or one is inside the other"
            how = "share a storage account" if one.address.account else how
            problems.add(
                ("locations", second),
                f"the locations {first!r} and {second!r} {how}, so one provider would see both. Give each its own.",
            )
    for name, location in config.locations.items():
        if config.vault and config.name:
            vault, folder = config.vault.address.child(config.name), location.address.child(config.name)
            if vault.contains(folder) or folder.contains(vault):
                problems.add(
                    ("vault",), f"the vault's files would mix with those of {name!r}. Use {location.url}/_vault."
                )
    if config.key and config.key.file and (holder := holder_of(Address.of_path(config.key.file), config)):
        problems.add(("key",), _KEY_INSIDE.format(holder))
    for path, source in sources_of(config).items():
        with suppress(BadAddress):  # Only verbs that read the source report what its options lack.
            url = source.url
            address = Address.of(url, source.store_options()) if scheme_of(url) else Address.of_path(url)
            if holder := holder_of(address, config, vault=False):
                problems.add(path, f"the source is inside {holder}, whose provider sees every column. Move it out.")


def sources_of(config: Config) -> dict[KeyPath, SourceSpec]:
    """Return every source of the config, by where it is written."""
    sources: dict[KeyPath, SourceSpec | None] = {("source",): config.source}
    sources |= {("tables", name, "source"): table.source for name, table in config.tables.items()}
    return {path: source for path, source in sources.items() if source}


def check_key_file(key: KeySpec, config: Config) -> None:
    """Refuse a key file inside a location or the vault. `check_separation` covers the config's own key."""
    if key.file and (holder := holder_of(Address.of_path(key.file), config)):
        raise UsageError(_KEY_INSIDE.format(holder))


def check_scratch(config: Config) -> None:
    if holder := holder_of(Address.of_path(scratch_folder()), config):
        raise UsageError(f"the directory for scratch files is inside {holder}. Point TMPDIR elsewhere.")


def holder_of(address: Address, config: Config, *, vault: bool = True) -> str | None:
    """Name the location or vault that contains `address`, for use in a message."""
    for name, location in config.locations.items():
        if location.address.contains(address):
            return f"the location {name!r}"
    return "the vault" if vault and config.vault and config.vault.address.contains(address) else None
