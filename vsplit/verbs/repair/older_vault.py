"""Goes on from a vault that was restored from a backup, and takes from the locations what it has forgotten."""

from contextlib import suppress
from dataclasses import replace

from vsplit.config.names import all_qualified
from vsplit.crypto.batch_names import announced_in, is_later_batch, is_own_batch
from vsplit.dataset import exposure, vouching
from vsplit.dataset.dataset import FORMER, Dataset
from vsplit.dataset.locations import Location
from vsplit.dataset.neighbours import columns_sent
from vsplit.errors import IntegrityError
from vsplit.format import layout
from vsplit.format.manifest import FragmentRecord
from vsplit.results import Key
from vsplit.table import report
from vsplit.verbs.repair.survey import answering
from vsplit.wording import counted
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.stores import Store
from vsplit_connectors.warnings import warn


def accept(dataset: Dataset) -> list[str]:
    """Prepare the dataset's head for the commit, and return the batches that are newer than it. Nothing is written."""
    head, table_id = dataset.head, dataset.manifest.table_id
    with answering(dataset):
        parts = {location: _parts_in(dataset, location.store) for location in dataset.locations.values()}
        for location in vouching.former_locations(dataset):
            with suppress(StoreError, BadAddress, IntegrityError):  # It may be gone, or hold another table by now.
                parts[location] = _parts_in(dataset, location.store)
        # A location that has only a stamp is recorded too, so that clean-up visits it.
        used = [each for each in parts if parts[each] or each.store.entries(layout.table_folder(dataset.name))]
        sent = [_sent_to(dataset, location, parts[location]) for location in used]
        every = [*(key for keys in parts.values() for key in keys), *_parts_in(dataset, dataset.vault.store)]
    later = sorted({name for key in every if is_later_batch(table_id, name := str(layout.batch_of(key)), head.number)})
    if dataset.vault.latest().number != head.number:
        raise dataset.overtaken()
    # Numbers go on after the last that was used, or clean-up would spare the later batches for ever.
    number = max((announced_in(table_id, name) for name in later), default=head.number)
    dataset.head = replace(head, number=number, manifest=head.manifest.but(exposure=exposure.with_sent(dataset, sent)))
    dataset.vouched = dataset.is_older = True
    return later


def returned_keys(dataset: Dataset) -> list[Key]:
    return [key for key in report.keys_of(dataset) if not key.in_use]


def warn_of_price(dataset: Dataset, later: list[str]) -> None:
    """The backup cannot tell what happened after it, so the user must."""
    history = [event for event in dataset.manifest.history if event.detail != "older vault"]
    sentences = [
        f"The table goes back to its commit of {history[-1].time}, under a new table key. Whoever was erased since "
        "is back: erase them again.",
        *[f"That drops {counted(len(later), 'later batch')}."] * bool(later),
        # Rows that were waiting lay in the vault alone, so no later batch tells of them.
        "Every run since is lost, also one whose changes were only waiting: load those rows again.",
        "Exposure is taken from the files that the locations have now. If one was used and emptied since the backup, "
        "it has seen more than is on record, so do not use it again.",
    ]
    warn("older_vault", " ".join(sentences))
    if keys := returned_keys(dataset):
        warn(
            "returned_keys",
            f"These keys open the table too: {', '.join(key.id for key in keys)}. If one was removed after the backup, "
            "run `vsplit key remove` and then `vsplit key rotate` before you load more rows.",
        )


def _parts_in(dataset: Dataset, store: Store) -> list[str]:
    keys = [entry.key for entry in store.entries(layout.table_folder(dataset.name)) if layout.batch_of(entry.key)]
    for key in (key for key in keys if not is_own_batch(dataset.manifest.table_id, str(layout.batch_of(key)))):
        raise IntegrityError(
            f"{store.url_of(key)} is of another table than this vault's, so the vault is not merely older. "
            "Restore the right one. Nothing was changed."
        )
    return keys


def _sent_to(dataset: Dataset, location: Location, parts: list[str]) -> FragmentRecord:
    """A table that the config no longer lists counts too."""
    folders = {path: [key for key in parts if layout.batch_of(key, [path])] for path in map(_table_path, parts)}
    columns = (
        column
        for path, keys in folders.items()
        for column in all_qualified(path.partition("/")[2], columns_sent(location.store, path, keys))
    )
    name = location.name.removesuffix(FORMER)
    return FragmentRecord(location=name, address=location.address, columns=tuple(dict.fromkeys(columns)))


def _table_path(part: str) -> str:
    return part.rsplit("/", 2)[0]
