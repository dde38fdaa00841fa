"""Checks that the locations vouch for the vault.

The vault alone cannot prove that its manifest is current or genuine: it may come from a backup, and anyone who can
wrap a table key for one of the user keys can add a manifest of their own. So every commit leaves a stamp at each
location in use, and no command trusts a manifest that a location contradicts.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from vsplit.crypto.batch_names import is_later_batch, is_own_batch
from vsplit.crypto.links import to_numbers
from vsplit.crypto.table_key import NotAuthentic
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.locations import Location
from vsplit.engine.damage import DAMAGE_ADVICE, damage_to
from vsplit.errors import IntegrityError
from vsplit.format import layout
from vsplit.format.manifest import Manifest
from vsplit.format.part import links_of, open_part, read_groups
from vsplit.format.pointer import Pointer, read_pointer
from vsplit.format.stamp import Stamp, read_stamp
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores.overlapping import at_once
from vsplit_connectors.warnings import warn

_PARTS_TRIED = 3
_ACCEPT = "`vsplit repair --dry-run --accept-older-vault`"


class Contradiction(IntegrityError):
    """A location shows that the vault's manifest is not the current one."""


@dataclass(frozen=True)
class Testimony:
    """What one location's folder says of the manifest, where it does not contradict it."""

    location: Location
    vouches: bool  # Its stamp or its links were made under this table key.
    stamp_is_unreadable: bool  # The stamp is damaged, or a rotation died before it could renew it.
    missing: Sequence[str]  # These current parts are not there.
    later_batches: Sequence[str]  # An operation that the vault does not know uploaded these.
    is_empty: bool


def check_before_writing(dataset: Dataset, *, replacing: Collection[str] = ()) -> None:
    """Raise `IntegrityError` unless all locations in use agree with the manifest.

    The tables whose keys are in `replacing` may lack parts.
    """
    if dataset.vouched or not dataset.head.number:
        return
    with unless_overtaken(dataset):
        calls: list[Callable[[], Any]] = [lambda: list(_testimonies(dataset, replacing))]
        calls.append(partial(_check_vault_parts, dataset, replacing))
        examined, check_vault_parts = at_once(calls, dataset.vault.store)
        testimonies = examined()
        kept = {path for key, path in dataset.paths.items() if key not in replacing}
        for testimony in testimonies:
            refuse_later_batches(dataset, testimony)
            _check_parts(dataset, testimony, kept)
        check_vault_parts()
        _ask_unused(dataset, testimonies)
    has_implicit_links = any(batch.links == "implicit" and batch.fragments for batch in dataset.manifest.batches)
    if has_implicit_links and testimonies and not dataset.is_new and not _is_vouched_for(dataset, testimonies):
        warn(
            "older_vault",
            "No location has a `_stamp`, and implicit links cannot confirm that the vault is genuine and up to date. "
            "Unless the first run crashed, check `vsplit key list` and the history in `vsplit status`.",
        )
    for testimony in testimonies:
        if testimony.stamp_is_unreadable and not testimony.missing:  # The next commit may leave no links as proof.
            dataset.write_stamp(testimony.location, dataset.head)
    dataset.vouched = True


def check_before_creating(dataset: Dataset, locations: Collection[Location]) -> None:
    """Refuse to start a table where one has left a stamp. A table whose rows are all waiting leaves nothing else."""
    folder, key = layout.table_folder(dataset.name), layout.stamp_key(dataset.name)
    stores = [location.store for location in locations]
    listings = at_once((partial(store.entries, folder) for store in stores), *stores)
    with unless_overtaken(dataset):
        for location, entries in zip(locations, listings, strict=True):
            if any(entry.key == key for entry in entries()):
                raise lost_vault(dataset, location)
    dataset.is_new = True


def lost_vault(dataset: Dataset, location: Location) -> IntegrityError:
    return IntegrityError(
        f"{dataset.vault.store.url} has no table {dataset.name!r}, though {location.name!r} has its files. If the "
        "vault is not mounted, or its `url` is wrong, correct that. Otherwise restore it from a backup, since the "
        "locations cannot rebuild it. Nothing was changed. If there is no backup, and a location has nothing but "
        f"{layout.stamp_key(dataset.name)}, delete that file to start again."
    )


def check_before_repairing(dataset: Dataset) -> None:
    """Raise `IntegrityError` if a location contradicts the manifest. Any file may be missing, and none is written."""
    with unless_overtaken(dataset):
        testimonies = list(_testimonies(dataset, dataset.paths))
        for testimony in testimonies:
            refuse_later_batches(dataset, testimony)
        _ask_unused(dataset, testimonies)
    if dataset.locations_in_use and not _is_vouched_for(dataset, testimonies):
        warn(
            "older_vault",
            "No location is left to confirm that the vault is up to date. If it is from a backup, people who were "
            "erased and keys that were removed since are back. Then repair with --accept-older-vault.",
        )
    dataset.vouched = True


def former_locations(dataset: Dataset) -> list[Location]:
    """Return the addresses that the current fragments were written to, and that have left the config since."""
    fragments = (fragment for table in dataset.manifest.tables.values() for fragment in table.contents.fragments)
    return list(
        dict.fromkeys(dataset.location_at(f.location, f.address) for f in fragments if dataset.has_left(f.address))
    )


def check_unused(dataset: Dataset, location: Location) -> None:
    """Check a location that is not in use. A plan that the vault has lost may have used it."""
    if not dataset.is_older:
        refuse_later_batches(dataset, examine(dataset, location))


def check_before_reading(dataset: Dataset, read: Collection[str] | None = None, *, refuse: bool = True) -> None:
    """Raise `IntegrityError` if the manifest is out of date, by the locations that will be `read`, or else by all.

    Other locations, and last the unused ones, are asked only if none of those is whole. One that cannot be reached is
    passed over. Commands that give no rows, and help to find the fault, only warn: they set `refuse` to false.
    """
    in_use = sorted(dataset.locations_in_use, key=lambda each: read is not None and each.name not in read)
    unused = _unused(dataset) if in_use else []
    whole, doubt = False, "each of them lacks some of the table's files."
    wanted = [each for each in in_use if read is None or each.name in read]
    examined = _examined(dataset, [each for each in wanted if each.store not in dataset.fallback.down])
    try:
        for location in (*in_use, *unused):
            if whole and (location in unused or (read is not None and location.name not in read)):
                break
            try:
                if location.store in dataset.fallback.down:
                    raise dataset.fallback.down[location.store]
                testimony = examined[location]() if location in examined else examine(dataset, location)
            except (StoreError, BadAddress) as error:
                doubt = str(error) if location in in_use else doubt
                continue
            whole = whole or (location in in_use and not testimony.missing)
            if testimony.later_batches and not has_moved_on(dataset):
                warn("older_vault", f"{_later_batches(testimony)}, and it may have committed. {_restore(dataset)}")
    except Contradiction as contradiction:
        if has_moved_on(dataset):  # A commit during the read is no fault: the reader keeps its snapshot.
            return
        if refuse:
            raise
        warn("older_vault", str(contradiction))
        return
    if in_use and not whole and not has_moved_on(dataset):
        warn("older_vault", f"No location could confirm that the vault is up to date: {doubt}")


def examine(dataset: Dataset, location: Location) -> Testimony:
    """Compare a location's folder with the manifest. Raise `Contradiction` if it shows that the manifest is wrong."""
    head, store, current = dataset.head, location.store, dataset.pointers_at(location, dataset.manifest)
    reads: list[Callable[[], Any]] = [
        partial(store.entries, layout.table_folder(dataset.name)),
        partial(read_stamp, store, head.table_key.stamp_key, dataset.name),
    ]
    compared = list(current.values()) if dataset.manifest.format == 1 else []  # Release 1.0 opens no later format.
    reads += (partial(read_pointer, store, each.path, format_is_known=True) for each in compared)
    entries, stored_stamp, *stored_pointers = at_once(reads, store)
    keys = {entry.key for entry in entries()}
    missing = [key for pointer in current.values() for key in pointer.keys if key not in keys]
    batches = sorted({batch for key in keys if (batch := layout.batch_of(key))})
    later = [batch for batch in batches if is_later_batch(head.manifest.table_id, batch, head.number)]
    try:
        stamp, unreadable = stored_stamp(), False
    except NotAuthentic:
        stamp, unreadable = _former_stamp(dataset, location), True
    if stamp and not head.includes(stamp):
        raise Contradiction(
            f"{location.name!r} has seen a commit that the vault lacks: that of manifest {stamp.number}, while the "
            f"vault's latest is {head.number}. {_restore(dataset)}"
        )
    # An earlier stamp, or one under another key, explains missing parts as well as an older vault would.
    lacks_parts = bool(missing) and not unreadable and (not stamp or stamp.commit == head.stamp.commit)
    pairs = zip(stored_pointers, compared, strict=True)
    if any(_is_ahead(dataset, stored(), pointer, lacks_parts) for stored, pointer in pairs):
        raise Contradiction(f"{location.name!r} lists a batch that the vault does not know. {_restore(dataset)}")
    if stamp:
        return Testimony(location, True, unreadable, missing, later, not keys)

    proof = _links_decrypt(dataset, location, keys)
    # An empty table has no links. If its parts are newer than the pointer, their writer could reach the location.
    empty = [] if missing or any(each.rows for each in current.values()) else list(current.values())
    found = ((each, read_pointer(store, each.path, format_is_known=True)) for each in empty if each.files)
    newer = any(pointer and set(pointer.files).isdisjoint(each.files) for each, pointer in found)
    has_no_links = not batches or bool(empty) or any(each.implicit for each in current.values())
    is_suspect = unreadable and not proof and not newer and not (has_no_links and _others_vouch(dataset, location))
    if proof is False or is_suspect:
        may_be_damage = proof is None and any(each.implicit for each in current.values())
        stamp_advice = " With implicit links, a damaged `_stamp` looks the same: if you trust the vault, accept it."
        raise Contradiction(
            f"the files under {store.url_of(dataset.name)} were not written under the table key in the vault's latest "
            f"manifest, number {head.number}. Either the vault is from before a key rotation, or someone has added a "
            "manifest of their own. Nothing was changed. Restore the vault as the last run that you trust left it, "
            f"or see {_ACCEPT}. If instead {location.name!r} alone is from before a rotation, restore its latest "
            "files, or move that folder aside and run `vsplit repair`." + stamp_advice * may_be_damage
        )
    return Testimony(location, bool(proof), unreadable, missing, later, not keys)


@contextmanager
def unless_overtaken(dataset: Dataset) -> Iterator[None]:
    """Report a disagreement as a lost race if another run has changed the vault since it was read."""
    try:
        yield
    except IntegrityError:
        if has_moved_on(dataset):
            raise dataset.overtaken() from None
        raise


def _is_vouched_for(dataset: Dataset, testimonies: Sequence[Testimony]) -> bool:
    """A forged manifest can name a location of the forger's own, so only those in the config count."""
    return any(each.vouches and each.location in dataset.locations.values() for each in testimonies)


def _unused(dataset: Dataset) -> list[Location]:
    """A location that has a new `url` has left its stamp at the old one."""
    in_use = dataset.locations_in_use
    return [each for each in (*dataset.locations.values(), *former_locations(dataset)) if each not in in_use]


def _ask_unused(dataset: Dataset, testimonies: Sequence[Testimony]) -> None:
    if not _is_vouched_for(dataset, testimonies):
        for location in _unused(dataset):
            with suppress(StoreError, BadAddress):  # A location that is not in use need not exist yet.
                check_unused(dataset, location)


def _others_vouch(dataset: Dataset, location: Location) -> bool:
    """A location with no links cannot show that its stamp is only damaged, so all others must show it."""
    others = [each for each in dataset.locations_in_use if each != location]
    with suppress(NotAuthentic):
        stamps = (read_stamp(each.store, dataset.head.table_key.stamp_key, dataset.name) for each in others)
        is_current = all(stamp and stamp.commit == dataset.head.stamp.commit for stamp in stamps)
        return is_current and any(each in dataset.locations.values() for each in others)
    return False


def _former_stamp(dataset: Dataset, location: Location) -> Stamp | None:
    """Read a stamp that a rotation did not live to renew. A location with no links has no other proof."""
    with suppress(NotAuthentic):
        if (key := dataset.manifest.former_stamp_key) and not dataset.manifest.has_links:
            return read_stamp(location.store, key, dataset.name)
    return None


def _examined(dataset: Dataset, locations: Sequence[Location]) -> dict[Location, Callable[[], Testimony]]:
    calls = (partial(examine, dataset, location) for location in locations)
    return dict(zip(locations, at_once(calls, *(location.store for location in locations)), strict=True))


def _testimonies(dataset: Dataset, replacing: Collection[str]) -> Iterator[Testimony]:
    for location, testimony in _examined(dataset, dataset.locations_in_use).items():
        try:
            yield testimony()
        except (StoreError, BadAddress):
            # A replace may leave a lost location behind.
            is_needed = any(key not in replacing for key in dataset.fragments_at(location, dataset.manifest))
            if is_needed or location in dataset.locations.values():
                raise


def _check_parts(dataset: Dataset, testimony: Testimony, kept: Collection[str]) -> None:
    """`kept` has the paths of the tables that must be whole."""
    store, advice = testimony.location.store, "If its share is not mounted, or its `url` is wrong, correct that"
    if missing := [key for key in testimony.missing if layout.batch_of(key, kept)]:
        raise IntegrityError(
            f"{store.url_of(missing[0])} is missing. Nothing was changed. {advice}. Otherwise: {DAMAGE_ADVICE}"
        )
    if testimony.missing and testimony.is_empty:
        warn(
            "missing_folder",
            f"{store.url_of(dataset.name)} should hold the table, and is empty. {advice}, remove what this run writes "
            "there and repeat the run. Until then, a share that is not mounted keeps the earlier rows.",
        )


def _check_vault_parts(dataset: Dataset, replacing: Collection[str]) -> None:
    store, paths = dataset.vault.store, dataset.paths
    tables = {paths[key]: table for key, table in dataset.manifest.tables.items() if key not in replacing}
    batches = [(path, batch) for path, table in tables.items() for batch in table.batches]
    keys = {layout.part_key(path, b.name, p.part) for path, b in batches for p in b.vault}
    keys |= {layout.part_key(path, b.name, p.part, spare=True) for path, b in batches for p in b.spare}
    if keys and (missing := keys.difference(entry.key for entry in store.entries(layout.table_folder(dataset.name)))):
        raise IntegrityError(f"{store.url_of(min(missing))} is missing. Nothing was changed. {DAMAGE_ADVICE}")


def _links_decrypt(dataset: Dataset, location: Location, present: Collection[str]) -> bool | None:
    """Tell whether the location's links were made under this table key. Return None if no link can be read."""
    parts = [
        (batch.links == "implicit", batch.name, index, key)
        for table, index in dataset.fragments_at(location, dataset.manifest).items()
        for batch in dataset.manifest.tables[table].contents.batches
        for part in batch.fragments[index]
        if (key := layout.part_key(layout.table_path(dataset.name, table), batch.name, part.part)) in present
    ]
    # A forged manifest could call any links implicit, so a few such parts are opened too.
    implicit, refused = [part for part in parts if part[0]][:_PARTS_TRIED], 0
    for _, batch_name, index, key in [*(part for part in parts if not part[0]), *implicit]:
        with suppress(IntegrityError), damage_to(key), location.store.open(key) as file:
            if group := next(filter(len, read_groups(open_part(file), [layout.LINK])), None):
                for link in links_of(group[0])[[0, -1]]:  # Two are tried, since a single one may be damaged.
                    with suppress(NotAuthentic):
                        to_numbers(dataset.head.table_key.link_key(batch_name, index), link.reshape(1, 2))
                        return True
                refused += 1
        if refused == _PARTS_TRIED:
            break
    return False if refused else None


def _is_ahead(dataset: Dataset, pointer: Pointer | None, current: Pointer, lacks_parts: bool) -> bool:
    """Tell whether a pointer shows a commit of release 1.0, which writes no stamp, that the manifest lacks.

    A pointer with an unknown batch may also be older, if a run died before its clean-up or missed this location. It
    is newer if it extends the current parts to a size that the table never had, or if no location has those parts.
    """
    manifest = dataset.manifest
    if not pointer:
        return False
    known = {batch.name for batch in manifest.batches}
    listed = {layout.batch_of(key) or "" for key in pointer.keys}
    if not any(is_own_batch(manifest.table_id, batch) for batch in listed - known):
        return False
    if pointer.files[: len(current.files)] == current.files:
        return not _may_have_had(manifest, current.rows, pointer.rows)
    return lacks_parts and not any(_has_all_parts(dataset, index) for index in range(len(dataset.locations_in_use)))


def _may_have_had(manifest: Manifest, rows: int, wanted: int) -> bool:
    """Tell whether the table, which now has `rows`, may have had `wanted` since it was last written whole."""
    for event in reversed(manifest.history):
        if event.operation in ("append", "erase", "repair"):
            rows += (event.rows or 0) * (-1 if event.operation == "append" else 1)
            if rows == wanted:
                return True
        elif event.rows is not None:
            return event.operation == "merge"  # The history does not tell how many rows a merge removed.
    return False


def _has_all_parts(dataset: Dataset, index: int) -> bool:
    with suppress(StoreError, BadAddress):
        entries = dataset.locations_in_use[index].store.entries(layout.table_folder(dataset.name))
        return {entry.key for entry in entries}.issuperset(Pointer.of(dataset.name, dataset.manifest, index).keys)
    return False


def refuse_later_batches(dataset: Dataset, testimony: Testimony) -> None:
    if testimony.later_batches:
        raise Contradiction(f"{_later_batches(testimony)}, and it may have committed. {_restore(dataset)}")


def _later_batches(testimony: Testimony) -> str:
    return f"{testimony.location.name!r} holds the batch {testimony.later_batches[0]}, of a run that the vault lacks"


def _restore(dataset: Dataset) -> str:
    return (
        "The vault is older than the table, as after a restore from a backup. Nothing was changed. Restore "
        f"{dataset.vault.store.url_of(dataset.name)} as the last run left it. Until then, keep every file at the "
        f"locations: they may hold the only copy of newer rows. If that vault is lost, see {_ACCEPT}."
    )


def has_moved_on(dataset: Dataset) -> bool:
    """Tell whether another operation has begun or committed since the manifest was read."""
    return dataset.vault.latest().number > dataset.head.number
