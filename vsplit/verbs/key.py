"""`vsplit key`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from vsplit.config import ConfigLike, KeySpec, load_config
from vsplit.config.load import section
from vsplit.config.separation import check_key_file
from vsplit.crypto.table_key import TableKey
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.keys import KeyHolder, write_key_file
from vsplit.dataset.transaction import Operation, Transaction
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import UsageError, verb
from vsplit.format.envelope import WrappedKey
from vsplit.format.manifest import KeyRecord
from vsplit.results import KeysResult, NewKeyResult
from vsplit.table import holding, report
from vsplit.table.changing import replace_batches
from vsplit.table.table import stored_tables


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
    dataset = _existing(config)
    vouching.check_before_reading(dataset, (), refuse=False)
    return KeysResult(report.keys_of(dataset))


@verb
def add_key(config: ConfigLike, key: Mapping[str, object]) -> KeysResult:
    """`key` is what the config's `key` takes."""
    dataset, spec = _existing(config), section(KeySpec, dict(key), "the new key")
    check_key_file(spec, dataset.config)
    record, wrapped = KeyHolder(spec, dataset.name).wrap(dataset.head.table_key)
    if record.id not in (key.id for key in dataset.manifest.keys):
        _set_keys(dataset, "key add", record.id, (*dataset.manifest.keys, record), (*dataset.head.wrapped, wrapped))
    clean_up(dataset)
    return KeysResult(report.keys_of(dataset))


@verb
def remove_key(config: ConfigLike, key_id: str) -> KeysResult:
    dataset = _existing(config)
    head = dataset.head
    kept = tuple(key for key in head.manifest.keys if key.id != key_id)
    if not kept:
        raise UsageError("this is the table's last key, and without it nobody could open the table. Add another first.")
    if key_id == head.opened_by:
        raise UsageError("the config uses this key. Point `key` at one that stays, which also proves that it works.")
    if kept != head.manifest.keys:
        _set_keys(dataset, "key remove", key_id, kept, tuple(entry for entry in head.wrapped if entry.id != key_id))
    elif not any(event.operation == "key remove" and event.detail == key_id for event in head.manifest.history):
        raise UsageError("the table has no key with that ID. `vsplit key list` shows the IDs.")
    clean_up(dataset, versions=True)  # This also finishes a removal that died after its commit.
    return KeysResult(report.keys_of(dataset))


@verb
def rotate_key(config: ConfigLike, *, memory: str | int = DEFAULT_MEMORY) -> KeysResult:
    budget, dataset, key = Budget.parse(memory), _existing(config), TableKey()
    clean_up(dataset)  # A stamp left at an emptied location could not be read under the new key.
    tables = stored_tables(dataset).values()
    operation = Operation("key rotate", sum(table.contents.rows for table in tables), destroys_versions=True)
    rewrites = [holding.in_place(table.under(key), holding.all_batches(table), budget) for table in tables]
    replace_batches(dataset, operation, rewrites, new_key=key)
    return KeysResult(report.keys_of(dataset))


def _existing(config: ConfigLike) -> Dataset:
    dataset = Dataset(load_config(config))
    stored_tables(dataset)
    return dataset


def _set_keys(
    dataset: Dataset, operation: str, key_id: str, keys: tuple[KeyRecord, ...], wrapped: tuple[WrappedKey, ...]
) -> None:
    with Transaction(dataset, Operation(operation, detail=key_id)) as transaction:
        transaction.commit(lambda latest: replace(latest, manifest=latest.manifest.but(keys=keys), wrapped=wrapped))
