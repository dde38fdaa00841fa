"""`vsplit key`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from vsplit.config import ConfigLike, KeySpec
from vsplit.config.load import section
from vsplit.config.separation import check_key_file
from vsplit.crypto.table_key import TableKey
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.keys import KeyHolder, write_key_file
from vsplit.dataset.transaction import Operation, Transaction
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import UsageError, verb
from vsplit.format.envelope import WrappedKey
from vsplit.format.manifest import KeyRecord
from vsplit.results import KeysResult, NewKeyResult
from vsplit.table import holding, report
from vsplit.table.changing import NewBatch, replace_batches, rewritten
from vsplit.table.table import Table


@verb
def new_key(path: Path) -> NewKeyResult:
    try:
        return NewKeyResult(write_key_file(path), str(path))
    except FileExistsError:
        raise UsageError(f"{path} exists, and a key is never overwritten. Choose another name.") from None
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}.") from None


@verb
def list_keys(config: ConfigLike) -> KeysResult:
    table = _existing(config)
    vouching.check_before_reading(table.dataset, (), refuse=False)
    return KeysResult(report.keys_of(table))


@verb
def add_key(config: ConfigLike, key: Mapping[str, object]) -> KeysResult:
    """`key` is what the config's `key` takes."""
    table, spec = _existing(config), section(KeySpec, dict(key), "the new key")
    check_key_file(spec, table.config)
    record, wrapped = KeyHolder(spec, table.name).wrap(table.dataset.head.table_key)
    if record.id not in (key.id for key in table.dataset.manifest.keys):
        _set_keys(
            table, "key add", record.id, (*table.dataset.manifest.keys, record), (*table.dataset.head.wrapped, wrapped)
        )
    clean_up(table.dataset)
    return KeysResult(report.keys_of(table))


@verb
def remove_key(config: ConfigLike, key_id: str) -> KeysResult:
    table = _existing(config)
    head = table.dataset.head
    kept = tuple(key for key in head.manifest.keys if key.id != key_id)
    if not kept:
        raise UsageError("this is the table's last key, and without it nobody could open the table. Add another first.")
    if key_id == head.opened_by:
        raise UsageError("the config uses this key. Point `key` at one that stays, which also proves that it works.")
    if kept != head.manifest.keys:
        _set_keys(table, "key remove", key_id, kept, tuple(entry for entry in head.wrapped if entry.id != key_id))
    elif not any(event.operation == "key remove" and event.detail == key_id for event in head.manifest.history):
        raise UsageError("the table has no key with that ID. `vsplit key list` shows the IDs.")
    clean_up(table.dataset, versions=True)  # This also finishes a removal that died after its commit.
    return KeysResult(report.keys_of(table))


@verb
def rotate_key(config: ConfigLike, *, memory: str | int = DEFAULT_MEMORY) -> KeysResult:
    budget, table = Budget.parse(memory), _existing(config)
    clean_up(table.dataset)  # A stamp left at an emptied location could not be read under the new key.
    published, key, held = table.published, TableKey(), None

    def under_new_key(part: Table) -> list[NewBatch]:
        folders = (table.new_folders(part.fragments, part.contents.encrypted, key) for _ in part.contents.batches)
        pairs = zip(part.contents.batches, folders, strict=True)
        return [rewritten(part, [batch], own, budget, id=batch.id, time=batch.time) for batch, own in pairs]

    batches = under_new_key(published)
    if table.waiting:
        waiting = holding.waiting_table(table)
        held = holding.carried(table.waiting, waiting.contents, batches, under_new_key(waiting), {})
    operation = Operation("key rotate", table.contents.rows, destroys_versions=True)
    replace_batches(
        table, operation, published.contents.but(fragments=published.fragments), batches, held=held, new_key=key
    )
    return KeysResult(report.keys_of(table))


def _existing(config: ConfigLike) -> Table:
    table = Table.open(config)
    _ = table.contents
    return table


def _set_keys(
    table: Table, operation: str, key_id: str, keys: tuple[KeyRecord, ...], wrapped: tuple[WrappedKey, ...]
) -> None:
    with Transaction(table.dataset, Operation(operation, detail=key_id)) as transaction:
        transaction.commit(lambda latest: replace(latest, manifest=latest.manifest.but(keys=keys), wrapped=wrapped))
