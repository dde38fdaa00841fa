"""What may be appended."""

import logging

from vsplit.engine.inputs import Staged
from vsplit.errors import IntegrityError, UsageError
from vsplit.format import layout
from vsplit.format.cells import fingerprint_text
from vsplit.format.pointer import Pointer
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

log = logging.getLogger("vsplit")

SMALL_BATCH = 100
_LONGEST_ID = 256


def check_batch_id(append: bool, batch_id: str | None) -> None:
    if append and not batch_id:
        raise UsageError("--append needs --batch ID, such as the day's date, so that a retry adds no row twice.")
    if batch_id is not None and not append:
        raise UsageError("--batch goes with --append. Without that, the run would replace the table.")
    if batch_id and not (isinstance(batch_id, str) and len(batch_id) <= _LONGEST_ID and batch_id.isprintable()):
        raise UsageError(f"a batch ID is text of up to {_LONGEST_ID} printable characters.")


def check_files_are_there(table: Table) -> None:
    """Rows must not be added to a location that has lost the earlier ones, or never had them."""
    with table.dataset.reading():
        for index, location in enumerate(table.dataset.locate(table.contents.fragments)):
            present = {entry.key for entry in location.store.entries(layout.table_folder(table.name))}
            for key in Pointer.of(table.name, table.dataset.manifest, index).keys:
                if key not in present:
                    raise IntegrityError(f"{location.store.url_of(key)} is missing. Restore it, or replace the table.")


def has_new_rows(table: Table, batch_id: str, staged: Staged) -> bool:
    contents = table.dataset.manifest.contents
    if contents and batch_id in contents.appended:
        if contents.appended[batch_id] != fingerprint_text(staged.fingerprint):
            raise UsageError(f"the batch {batch_id!r} was already appended, with other rows. Give these a new ID.")
        log.info("The batch %r is already in the table. Nothing was added.", batch_id)
        return False
    if staged.rows < table.config.min_batch_rows:
        raise UsageError(
            f"the batch has {staged.rows:,} rows, and `min_batch_rows` is {table.config.min_batch_rows:,}. "
            "Locations that collude could match so few rows. Append them together with later ones."
        )
    if contents and not staged.rows:
        warn("empty_source", "The source has no rows. Nothing was added.")
        return False
    if staged.rows < SMALL_BATCH:
        warn(
            "small_batch",
            f"This batch has only {staged.rows} rows, so locations that collude could match them. "
            "Set `min_batch_rows` to refuse batches this small.",
        )
    return True
