"""Opens the manifest for a statement that does not need it, so that digests can be checked, but never waits long."""

import os
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Thread

from vsplit.config import Config, KeySpec
from vsplit.dataset.dataset import Dataset
from vsplit.errors import UsageError, VsplitError, translated
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.warnings import warn

_MOST_SECONDS = 3


def dataset_at_hand(config: Config) -> Dataset | None:
    """Return the dataset if its key and vault answer. Without the key, the vault is not contacted."""
    if not has_key(config):
        return None
    assert config.key and config.vault
    future: Future[Dataset] = Future()

    def attempt() -> None:
        try:
            future.set_result(_opened(config))
        except BaseException as error:
            future.set_exception(error)

    # The thread is a daemon, so that a vault that never answers cannot keep the process from ending.
    Thread(target=copy_context().run, args=(attempt,), daemon=True).start()
    may_hang = config.key.kms or config.key.command or "://" in config.vault.url
    try:
        if wait([future], _MOST_SECONDS if may_hang else None).done:
            return future.result()
        reason = f"the key or the vault did not answer within {_MOST_SECONDS} s."
    except (VsplitError, StoreError, BadAddress) as error:
        reason = str(translated(error))
    warn(
        "unchecked",
        f"The files were not checked against their digests, so a deliberate change would not show: {reason}",
    )
    return None


def has_key(config: Config) -> bool:
    return bool(config.key and config.vault and not _is_absent(config.key))


def _is_absent(key: KeySpec) -> bool:
    return bool((key.file and not os.access(key.file, os.R_OK)) or (key.env and not os.environ.get(key.env)))


def _opened(config: Config) -> Dataset:
    dataset = Dataset(config)
    if not dataset.manifest.tables:
        raise UsageError(f"{dataset.vault.store.url} has no manifest of the table.")
    return dataset
