"""After a commit: updates stamps and pointers, and removes dead files. It is safe at any time, from any process."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from vsplit.config.renaming import Renames
from vsplit.crypto.batch_names import announced_in
from vsplit.crypto.table_key import NotAuthentic
from vsplit.dataset import vouching
from vsplit.dataset.dataset import FORMER, Dataset
from vsplit.dataset.debris import Debris
from vsplit.dataset.locations import Location
from vsplit.dataset.vault import Snapshot
from vsplit.errors import IntegrityError, InternalError, UnavailableError, translated
from vsplit.format import layout
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.stamp import read_stamp
from vsplit.wording import forget_flag
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores import Remnant, Store
from vsplit_connectors.stores.overlapping import at_once
from vsplit_connectors.warnings import warn

_ROUNDS = 5
_PARTS_AHEAD = 64  # An upload is looked for this far beyond the last part that a run is known to have begun.


@dataclass
class Swept:
    files: int = 0
    versions: int = 0
    strangers: list[str] = field(default_factory=list)  # Files in the table's folders that vsplit did not write.
    ahead: list[str] = field(default_factory=list)  # These folders have seen a later commit, and were left alone.

    def add(self, other: "Swept") -> None:
        self.files += other.files
        self.versions += other.versions
        self.strangers += other.strangers


@dataclass(frozen=True)
class _Listing:
    location: Location | None  # It is None for the vault.
    store: Store
    keys: frozenset[str]
    unfinished: Sequence[Remnant]

    def is_among(self, names: Collection[str]) -> bool:
        return bool(self.location and self.location.name.removesuffix(FORMER) in names)


def clean_up(dataset: Dataset, *, versions: bool = False, versions_at: Collection[str] = ()) -> Swept:
    """With `versions`, also destroy what a versioned bucket keeps of dead files, and require every store to answer.

    `versions_at` does the same for the named locations alone.
    """
    vouching.check_before_writing(dataset)
    swept, snapshot = Swept(), dataset.head
    if versions:
        _warn_of_unvisited(dataset)
    for _ in range(_ROUNDS):
        failures: list[Exception] = []
        # List first, then read the manifest: then every listed upload is either pending or current in it, or is dead.
        listings = list(_listings(dataset, snapshot, versions, failures))
        snapshot = dataset.vault.latest()
        swept.strangers, swept.ahead = [], []
        stores, due = [listing.store for listing in listings], list[tuple[_Listing, Debris]]()
        updates = at_once((partial(_update, dataset, snapshot, listing) for listing in listings), *stores, writing=True)
        for listing, update in zip(listings, updates, strict=True):
            with _collecting_failures(dataset, listing.location, versions, failures):
                if debris := update():
                    due.append((listing, debris))
                else:
                    swept.ahead.append(listing.store.url_of(dataset.name))
        calls: list[Callable[[], Any]] = [
            partial(_sweep, dataset, listing, debris, versions or listing.is_among(versions_at))
            for listing, debris in due
        ]
        calls.append(dataset.vault.latest)
        *sweeps, latest = at_once(calls, *stores, writing=True)
        for (listing, debris), sweep in zip(due, sweeps, strict=True):
            with _collecting_failures(dataset, listing.location, versions, failures):
                swept.add(sweep())
            if debris.has_summaries:  # No other dead file can come back, so only these must go before the next check.
                latest = dataset.vault.latest
        if failures:
            errors = list(map(translated, failures))
            kind = next((type(error) for error in errors if isinstance(error, InternalError)), UnavailableError)
            raise kind("\n".join(["the change is committed, but its clean-up is not finished:", *map(str, errors)]))
        # A pointer or stamp written just now may have overwritten a later run's, so repeat if there was one.
        earlier, snapshot = snapshot, latest()
        if earlier.stamp.commit == snapshot.stamp.commit == dataset.head.stamp.commit:
            if swept.ahead:
                raise IntegrityError(
                    f"the change is committed, but {swept.ahead[0]} has seen a commit that the vault lacks, so nothing "
                    "there was deleted. The vault may be from a backup, and that folder may hold newer rows. Keep it."
                )
            break
        dataset.head = snapshot
    return swept


def _listings(dataset: Dataset, snapshot: Snapshot, versions: bool, failures: list[Exception]) -> Iterator[_Listing]:
    folder = layout.table_folder(dataset.name)
    locations = [*_locations(dataset, snapshot), None]
    stores = [location.store if location else dataset.vault.store for location in locations]
    calls: list[Callable[[], Any]] = [partial(store.entries, folder) for store in stores]
    calls += (partial(store.remnants, folder, versions=False) for store in stores)
    found = at_once(calls, *stores)
    for location, store, entries, remnants in zip(locations, stores, found, found[len(stores) :], strict=False):
        with _collecting_failures(dataset, location, versions, failures):
            keys = frozenset(entry.key for entry in entries())
            unfinished = {*remnants(), *_unlisted_uploads(dataset, store, keys)}
            yield _Listing(location, store, keys, list(unfinished))


def _unlisted_uploads(dataset: Dataset, store: Store, listed: Collection[str]) -> Iterator[Remnant]:
    """Find by name what a crashed run of release 1.0 left. It sent files in pieces even if no listing shows those."""
    for batch in dataset.abandoned:
        if announced_in(dataset.manifest.table_id, batch) <= dataset.head.number:  # A later release named this batch.
            continue
        part, end = 0, _PARTS_AHEAD
        while part < end:
            key, part = layout.part_key(dataset.name, batch, part), part + 1
            found = () if key in listed else store.unlisted_writes(key)
            yield from found
            if found or key in listed:
                end = part + _PARTS_AHEAD


def _locations(dataset: Dataset, snapshot: Snapshot) -> list[Location]:
    """Return every location that this vault has sent files to."""
    locations = dataset.locations_of(snapshot.manifest)
    for record in snapshot.manifest.exposure:
        if record.vault.is_same(dataset.vault_address) or dataset.is_configured(record.address):
            locations.append(dataset.location_at(record.location, record.address))
        elif record.location in dataset.locations:  # The vault has moved, and the location with it.
            locations.append(dataset.locations[record.location])
    return list({location.address: location for location in locations}.values())


def _warn_of_unvisited(dataset: Dataset) -> None:
    """A former location is not visited once the vault has moved, since this table may be a copy of its owner."""
    visited = _locations(dataset, dataset.head)
    for record in dataset.manifest.exposure:
        is_visited = record.location in dataset.locations or any(record.address.is_same(v.address) for v in visited)
        if record.columns and not is_visited:
            warn(
                "former_location",
                f"{record.address.url} was sent rows before the vault moved, so vsplit no longer deletes anything "
                f"there. Check that its folder {dataset.name!r} is gone, with the old versions, unless a copy of the "
                "table uses it. If that provider has destroyed its copies, or will never be used again, "
                f"`vsplit compact {forget_flag(record.location)}` ends this warning.",
            )


def _update(dataset: Dataset, snapshot: Snapshot, listing: _Listing) -> Debris | None:
    """Renew a location's stamp and pointers, or the vault's spare. Return None if the folder must be left alone."""
    store, location = listing.store, listing.location
    if not location:
        dataset.vault.keep_spare(snapshot, listing.keys)
        return Debris(dataset, snapshot, listing.keys, in_vault=True, in_plan=())
    pointers = dataset.pointers_at(location, snapshot.manifest)
    is_whole = bool(pointers) and all(listing.keys.issuperset(pointer.keys) for pointer in pointers.values())
    # Until a table is published, a location is not even told its columns.
    due = [key for key in pointers if is_whole and snapshot.manifest.tables[key].is_published]
    reads: list[Callable[[], Any]] = [partial(read_stamp, store, snapshot.table_key.stamp_key, dataset.name)]
    reads += (partial(read_pointer, store, pointers[key].path, format_is_known=True) for key in due)
    stamp, (stored_stamp, *stored_pointers) = None, at_once(reads, store)
    with suppress(NotAuthentic):  # A rotation has just changed the key.
        stamp = stored_stamp()
    if stamp and not snapshot.includes(stamp):  # A later run has been here, or the vault has lost one.
        return None
    # The stamp goes first: once old files are deleted, an older vault must not be trusted again.
    if is_whole and (not stamp or stamp.commit != snapshot.stamp.commit):
        _twice(lambda: dataset.write_stamp(location, snapshot))
    for key, stored in zip(due, stored_pointers, strict=True):
        _renew(store, pointers[key], stored(), _waiting_renames(dataset, snapshot, key))
    return Debris(dataset, snapshot, listing.keys, in_vault=False, in_plan=pointers)


def _sweep(dataset: Dataset, listing: _Listing, debris: Debris, versions: bool) -> Swept:
    store = listing.store
    dead = sorted(filter(debris.is_dead, listing.keys))
    store.delete(dead)
    remnants = list(listing.unfinished)
    if versions:  # Deleting creates old versions, so they are listed only now. A dead file never comes back.
        remnants += [r for r in store.remnants(layout.table_folder(dataset.name), versions=True) if not r.unfinished]
    spent = list(filter(debris.is_dead_remnant, remnants))
    store.purge(spent)
    present = {*listing.keys, *(remnant.key for remnant in remnants)}
    strangers = [store.url_of(key) for key in sorted(present) if not debris.is_own(key)]
    return Swept(len(dead), sum(not remnant.unfinished for remnant in spent), strangers)


def _waiting_renames(dataset: Dataset, snapshot: Snapshot, key: str) -> Renames:
    is_waiting = snapshot.manifest.tables[key].waiting and key in dataset.configs
    return Renames(dataset.configs[key].renamed if is_waiting else {})


def _renew(store: Store, pointer: Pointer, found: Pointer | None, waiting: Renames) -> None:
    """The exposure has a column's new name at once, but a location is told it only with the rows."""
    if found and found == pointer and set(map(waiting.today, found.sent)) == set(map(waiting.today, pointer.sent)):
        pointer = replace(pointer, sent_before=found.sent_before)
    if not found or found.to_bytes() != pointer.to_bytes():
        _twice(lambda: store.write(layout.pointer_key(pointer.path), pointer.to_bytes()))


def _twice(write: Callable[[], None]) -> None:
    try:
        write()
    except StoreError:  # Another run's clean-up may have aborted this write as the remnant of a crash.
        write()


def _advice_on_former(dataset: Dataset, name: str) -> str:
    """Exposure is forgotten by name, so a location that has taken the name over would lose its own too."""
    rename = f"give the present {name!r} another name in the config, so that it keeps its exposure, and "
    return (
        "It has left the config. If it needs a secret, put it back under `locations` until it is emptied. "
        f"If it is gone for good, {rename * (name in dataset.locations)}run with {forget_flag(name)}."
    )


@contextmanager
def _collecting_failures(
    dataset: Dataset, location: Location | None, strict: bool, failures: list[Exception]
) -> Iterator[None]:
    """Collect a store's failure, so that one store that is down does not stop the clean-up of the others."""
    try:
        yield
    except (StoreError, BadAddress) as error:
        if not location or location in dataset.locations.values():
            failures.append(error)
            return
        for record in dataset.manifest.exposure:
            # An empty record means that the user has given this location up, with --forget-exposure.
            if record.columns and record.address.is_same(location.address):
                advice = _advice_on_former(dataset, record.location)
                if strict:
                    failures.append(StoreError(f"{error} {advice}"))
                else:
                    warn("former_location", f"{error} {advice}")
    except Exception as error:  # A store that answers in an unforeseen way must not keep rows at the others either.
        failures.append(error)
