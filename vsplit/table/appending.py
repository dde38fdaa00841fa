"""What may be appended."""

import logging

from vsplit.engine.inputs import Staged
from vsplit.errors import UsageError
from vsplit.format.cells import fingerprint_text
from vsplit.format.manifest import MOST_EVENTS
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


def has_new_rows(table: Table, batch_id: str, staged: Staged) -> bool:
    contents = table.dataset.manifest.contents
    if contents and batch_id in contents.appended:
        if contents.appended[batch_id] != fingerprint_text(staged.fingerprint):
            raise UsageError(f"the batch {batch_id!r} was already appended, with other rows. Give these a new ID.")
        _report_repeat(table, batch_id, staged.rows)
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


def _report_repeat(table: Table, batch_id: str, rows: int) -> None:
    """Say that a batch adds nothing, and whether rows of it have been erased since it was appended."""
    history = table.dataset.manifest.history
    start = max((i for i, e in enumerate(history) if (e.operation, e.detail) == ("append", batch_id)), default=0)
    since = {event.operation for event in history[start:] if event.rows}
    left = sum(batch.rows for batch in table.contents.batches if batch.id == batch_id)
    # After a compaction, the manifest no longer tells which append a row came from.
    counted = left or ("compact" not in since and len(history) < MOST_EVENTS)
    if left == rows or not (counted or "erase" in since):
        log.info("The batch %r is already in the table. Nothing was added.", batch_id)
        return
    which = f"{rows - left:,} of its {rows:,} rows were" if counted else "rows, perhaps of this batch, were"
    warn("erased_since", f"The batch {batch_id!r} was appended before, and {which} erased since. Nothing was added.")
