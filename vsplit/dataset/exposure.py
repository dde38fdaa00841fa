"""What each location was ever sent. A provider can keep it all, so deleting files takes nothing back."""

from collections.abc import Collection, Iterable, Sequence

from vsplit.address import Address
from vsplit.config.names import all_qualified, qualified
from vsplit.config.origins import did_you_mean
from vsplit.config.renaming import Renames
from vsplit.dataset.dataset import Dataset
from vsplit.errors import UsageError
from vsplit.format.manifest import ARRIVAL, DERIVED, ExposureRecord, ForgottenRecord, FragmentRecord, Manifest, now
from vsplit_connectors.warnings import warn


def seen_by(dataset: Dataset, name: str, address: Address) -> tuple[str, ...]:
    """Return the columns that a location was sent, or could derive from those."""
    return _union(record.seen for record in _records_of(dataset, name, address))


def timed_at(dataset: Dataset, name: str, address: Address) -> tuple[str, ...]:
    """Return the columns that a location could guess from when rows came or went."""
    return _union(record.timed for record in _records_of(dataset, name, address))


def sent_by_location(dataset: Dataset) -> dict[str, tuple[str, ...]]:
    """Map every location, whether configured or former, to the columns that it was sent."""
    records = {name: _records_of(dataset, name, location.address) for name, location in dataset.locations.items()}
    known = [record for own in records.values() for record in own]
    for record in (record for record in dataset.manifest.exposure if record not in known):
        records.setdefault(dataset.location_at(record.location, record.address).name, []).append(record)
    return {name: _union(record.sent for record in own) for name, own in records.items()}


def ever_seen(dataset: Dataset) -> tuple[str, ...]:
    """Return every column that any location has seen, even if that was forgotten."""
    forgotten = (record.columns for record in dataset.manifest.forgotten)
    return _union([*(record.seen for record in dataset.manifest.exposure), *forgotten])


def with_sent(dataset: Dataset, sent: Sequence[FragmentRecord]) -> tuple[ExposureRecord, ...]:
    """Add `sent` to the exposure. A new entry absorbs the ones that match it, so a later rename loses nothing."""
    kept = [old for old in dataset.manifest.exposure if not any(f.address.is_same(old.address) for f in sent)]
    # An entry with no column is kept while clean-up may have to remove a stamp from its address.
    used = _addresses_in_use(dataset.manifest)
    kept = [old for old in kept if old.columns or old.address in used or dataset.is_configured(old.address)]
    pairs = ((key, today, former) for key, own in dataset.configs.items() for today, former in own.renamed.items())
    renames = Renames({qualified(key, today): all_qualified(key, former) for key, today, former in pairs})
    return tuple(_renamed(record, renames) for record in (*kept, *(_entry(dataset, fragment) for fragment in sent)))


def check_known(dataset: Dataset, names: Iterable[str]) -> None:
    manifest = dataset.manifest
    known = [*dataset.locations, *(r.location for r in manifest.exposure), *(r.location for r in manifest.forgotten)]
    for name in names:
        if name not in known:
            raise UsageError(f"--forget-exposure: there is no location {name!r}.{did_you_mean(name, known)}")


def warn_of_moves(dataset: Dataset, names: Iterable[str]) -> None:
    """A name covers every address that its location has had, though the user may trust only one of the providers."""
    for name in (name for name in names if name in dataset.locations):
        address = dataset.locations[name].address
        records = [record for record in _records_of(dataset, name, address) if record.columns]
        if former := [record.address.url for record in records if not record.address.shares_provider(address)]:
            warn(
                "former_location",
                f"--forget-exposure {name} covers its present address, {address.url}, and also {', '.join(former)}. "
                "If one of them may have kept its copies, stop using it, since plans no longer count what it saw. "
                "`vsplit status` lists what was forgotten.",
            )


def warn_of_files_left(dataset: Dataset, before: Manifest) -> None:
    """Name the addresses that the last commit gave up, and that clean-up will not visit since the vault has moved.

    A table whose locations have all changed too is taken for a copy, whose original must keep its files.
    """
    used = _addresses_in_use(before)
    for address in used - _addresses_in_use(dataset.manifest) if any(map(dataset.is_configured, used)) else ():
        is_recorded = any(record.address.is_same(address) for record in dataset.manifest.exposure)
        if is_recorded and not dataset.is_configured(address) and not dataset.has_left(address):
            warn(
                "former_location",
                f"{address.url} left the config as the vault moved, so vsplit does not empty it, and `erase` cannot "
                f"reach its rows. Delete its folder {dataset.name!r}, with the old versions, unless that is still in "
                "use under another address or by a copy of the table.",
            )


def forgetting(
    dataset: Dataset, manifest: Manifest, names: Collection[str], current: Sequence[FragmentRecord]
) -> Manifest:
    """Reduce the exposure of the locations `names` to the columns that they hold now, and record what is dropped."""
    exposure, notes = list(manifest.exposure), list(manifest.forgotten)
    for name in names:
        location = dataset.locations.get(name)
        own = [r for r in exposure if (_is_of(dataset, r, name, location.address) if location else r.location == name)]
        held = {fragment.address: fragment.columns for fragment in current if fragment.location == name}
        others = {fragment.address for fragment in current if fragment.location != name}
        gone = [c for c in _union(r.seen for r in own) if not any(c in columns for columns in held.values())]
        notes.append(ForgottenRecord(time=now(), location=name, columns=tuple(gone)))
        # An emptied entry stays until the next operation begins, so that clean-up still visits its address.
        exposure = [
            r.but(columns=held.get(r.address, ())) if r in own and r.address not in others else r for r in exposure
        ]
    return manifest.but(exposure=tuple(exposure), forgotten=tuple(notes))


def _addresses_in_use(manifest: Manifest) -> set[Address]:
    return {fragment.address for table in manifest.tables.values() for fragment in table.contents.fragments}


def _records_of(dataset: Dataset, name: str, address: Address) -> list[ExposureRecord]:
    return [record for record in dataset.manifest.exposure if _is_of(dataset, record, name, address)]


def _is_of(dataset: Dataset, record: ExposureRecord, name: str, address: Address) -> bool:
    if record.address.shares_provider(address):
        return True
    # If the address has passed to another location of the config, then the two have only swapped names.
    return record.location == name and not dataset.is_configured(record.address)


def _entry(dataset: Dataset, fragment: FragmentRecord) -> ExposureRecord:
    earlier = (record.columns for record in _records_of(dataset, fragment.location, fragment.address))
    columns = _union([*earlier, fragment.columns])
    return ExposureRecord(
        location=fragment.location, address=fragment.address, vault=dataset.vault_address, columns=columns
    )


def _renamed(record: ExposureRecord, renames: Renames) -> ExposureRecord:
    """Add today's name beside each former one, so that the exposure holds even after `renamed` has left the config."""
    marked = [
        m + renames.today(c.removeprefix(m)) for c in record.columns for m in (DERIVED, ARRIVAL) if c.startswith(m)
    ]
    return record.but(columns=_union([record.columns, [*map(renames.today, record.sent), *marked]]))


def _union(groups: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for group in groups for column in group))
