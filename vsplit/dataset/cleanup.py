"""After a commit: repairs each `_current.json`, and removes what is dead. Safe at any time, and from any process."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from vsplit.dataset.debris import Debris
from vsplit.dataset.vault import Snapshot
from vsplit.errors import UnavailableError
from vsplit.format import layout
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.table.table import Site, Table
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores import Remnant, Store

log = logging.getLogger("vsplit")

_ROUNDS = 5


@dataclass
class Swept:
    files: int = 0
    versions: int = 0
    strangers: list[str] = field(default_factory=list)  # files in the table's folders that vsplit did not write


@dataclass(frozen=True)
class _Listing:
    site: Site | None  # None for the vault
    store: Store
    keys: frozenset[str]
    unfinished: Sequence[Remnant]


def clean_up(table: Table, *, versions: bool = False) -> Swept:
    """With `versions`, also destroy what a versioned bucket keeps of dead files, and fail unless all is reached."""
    swept, snapshot = Swept(), table.head
    for _ in range(_ROUNDS):
        failures: list[str] = []
        # List first, then read the manifest: any upload that was listed is then known as pending, or is dead.
        listings = list(_listings(table, snapshot, versions, failures))
        snapshot = table.vault.latest()
        swept.strangers.clear()
        for listing in listings:
            with _noting(table, listing.site, versions, failures):
                _sweep(table, snapshot, listing, swept, versions)
        if failures:
            raise UnavailableError("\n".join(["the change is committed, but its clean-up is not finished:", *failures]))
        # A pointer written just now may have overwritten a later run's.
        earlier, snapshot = snapshot, table.vault.latest()
        if earlier.manifest.batches == snapshot.manifest.batches == table.head.manifest.batches:
            break
        table.head = snapshot
    return swept


def _listings(table: Table, snapshot: Snapshot, versions: bool, failures: list[str]) -> Iterator[_Listing]:
    folder = layout.table_folder(table.name)
    for site in (*_sites(table, snapshot), None):
        store = site.store if site else table.vault.store
        with _noting(table, site, versions, failures):
            keys = frozenset(entry.key for entry in store.entries(folder))
            yield _Listing(site, store, keys, store.remnants(folder, versions=False))


def _sites(table: Table, snapshot: Snapshot) -> list[Site]:
    """Every place that this table has sent files to."""
    contents = snapshot.manifest.contents
    sites = table.locate(contents.fragments if contents else ())
    for record in snapshot.manifest.exposure:
        if record.vault.is_same(table.vault_address) or table.is_configured(record.address):
            sites.append(table.site_at(record.location, record.address))
        elif record.location in table.sites:  # the vault has moved, and the location with it
            sites.append(table.sites[record.location])
    return list({site.address: site for site in sites}.values())


def _sweep(table: Table, snapshot: Snapshot, listing: _Listing, swept: Swept, versions: bool) -> None:
    store, pointer = listing.store, _pointer_for(table, snapshot, listing.site)
    if pointer and listing.keys.issuperset(pointer.keys) and read_pointer(store, table.name) != pointer:
        _write_pointer(store, layout.pointer_key(table.name), pointer)
    debris = Debris(table.name, snapshot, listing.keys, in_vault=not listing.site, in_plan=bool(pointer))
    dead = sorted(filter(debris.is_dead, listing.keys))
    store.delete(dead)
    remnants = list(listing.unfinished)
    if versions:  # listed only now, since deleting makes them. What is dead stays dead
        remnants += [r for r in store.remnants(layout.table_folder(table.name), versions=True) if not r.unfinished]
    spent = list(filter(debris.is_spent, remnants))
    store.purge(spent)
    swept.files += len(dead)
    swept.versions += sum(not remnant.unfinished for remnant in spent)
    found = {*listing.keys, *(remnant.key for remnant in remnants)}
    swept.strangers += [store.url_of(key) for key in sorted(found) if not debris.is_own(key)]


def _pointer_for(table: Table, snapshot: Snapshot, site: Site | None) -> Pointer | None:
    contents = snapshot.manifest.contents
    if contents and site:
        for index, holder in enumerate(table.locate(contents.fragments)):
            if holder.address.is_same(site.address):
                return Pointer.of(table.name, contents, index)
    return None


def _write_pointer(store: Store, key: str, pointer: Pointer) -> None:
    try:
        store.write(key, pointer.to_bytes())
    except StoreError:  # another run's clean-up may have taken this write for one that a crash left unfinished
        store.write(key, pointer.to_bytes())


@contextmanager
def _noting(table: Table, site: Site | None, strict: bool, failures: list[str]) -> Iterator[None]:
    """One store that is down does not keep the others from being cleaned."""
    try:
        yield
    except (StoreError, BadAddress) as error:
        if not site or site in table.sites.values():
            failures.append(str(error))
            return
        for record in table.head.manifest.exposure:
            if record.columns and record.address.is_same(site.address):  # else the user has already given it up
                advice = (
                    f"It has left the config. If it is gone for good, run with --forget-exposure {record.location}."
                )
                (failures.append if strict else log.warning)(f"{error} {advice}")
