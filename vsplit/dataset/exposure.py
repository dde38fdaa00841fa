"""What each location was ever sent. A provider can keep it all, so deleting files takes nothing back."""

from collections.abc import Collection, Iterable, Sequence

from vsplit.config import Address
from vsplit.config.origins import did_you_mean
from vsplit.errors import UsageError
from vsplit.format.manifest import Exposure, Forgotten, Fragment, Manifest, now
from vsplit.table.table import Table


def seen_by(table: Table, name: str, address: Address) -> tuple[str, ...]:
    return _union(record.columns for record in table.head.manifest.exposure if _is_of(table, record, name, address))


def with_sent(table: Table, sent: Sequence[Fragment]) -> tuple[Exposure, ...]:
    """The record, with `sent` added. Each entry takes over all that matched it, so a later rename loses nothing."""
    kept = [old for old in table.head.manifest.exposure if not any(f.address.is_same(old.address) for f in sent)]
    kept = [old for old in kept if old.columns or table.is_configured(old.address)]
    return (*kept, *(_entry(table, f, _union([seen_by(table, f.location, f.address), f.columns])) for f in sent))


def check_known(table: Table, names: Iterable[str]) -> None:
    manifest = table.head.manifest
    known = [*table.sites, *(r.location for r in manifest.exposure), *(r.location for r in manifest.forgotten)]
    for name in names:
        if name not in known:
            raise UsageError(f"--forget-exposure: there is no location {name!r}.{did_you_mean(name, known)}")


def forgetting(table: Table, manifest: Manifest, names: Collection[str], current: Sequence[Fragment]) -> Manifest:
    """Of what `names` were sent, keep only what they hold now, and note the rest."""
    exposure, notes = list(manifest.exposure), list(manifest.forgotten)
    for name in names:
        site = table.sites.get(name)
        own = [r for r in exposure if (_is_of(table, r, name, site.address) if site else r.location == name)]
        held = {fragment.address: fragment.columns for fragment in current if fragment.location == name}
        others = {fragment.address for fragment in current if fragment.location != name}
        gone = [c for c in _union(r.columns for r in own) if not any(c in columns for columns in held.values())]
        notes.append(Forgotten(time=now(), location=name, columns=tuple(gone)))
        # An emptied entry stays until the next operation begins, so that clean-up still visits its address.
        exposure = [
            r.but(columns=held.get(r.address, ())) if r in own and r.address not in others else r for r in exposure
        ]
    return manifest.but(exposure=tuple(exposure), forgotten=tuple(notes))


def _is_of(table: Table, record: Exposure, name: str, address: Address) -> bool:
    if record.address.shares_provider(address):
        return True
    # If the address has passed to another location of the config, then the two have only swapped names.
    return record.location == name and not table.is_configured(record.address)


def _entry(table: Table, fragment: Fragment, columns: tuple[str, ...]) -> Exposure:
    return Exposure(location=fragment.location, address=fragment.address, vault=table.vault_address, columns=columns)


def _union(groups: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for group in groups for column in group))
