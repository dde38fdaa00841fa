"""Batch IDs, and what may be added to a table."""

import logging
from collections.abc import Mapping
from typing import get_args

import pyarrow as pa

from vsplit.config import Config
from vsplit.config.model import Write
from vsplit.engine.inputs import Input
from vsplit.engine.intake import Reread
from vsplit.errors import UsageError, about
from vsplit.format.cells import fingerprint_text
from vsplit.format.manifest import MOST_EVENTS
from vsplit.format.schema import TableSchema
from vsplit.format.sections import as_stored, fingerprint_order, parsed, todays_schema
from vsplit.table.columns import Columns
from vsplit.table.loading import settle
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.runtime.arrays import is_string
from vsplit_connectors.sources import EMPTY
from vsplit_connectors.warnings import warn

log = logging.getLogger("vsplit")

SMALL_BATCH = 100
_LONGEST_ID = 256


def ways_to_write(
    configs: Mapping[str, Config], write: Write | None, append: bool, batch_id: str | None
) -> dict[str, Write]:
    """Return the way of each table of a run. The batch ID is for those that are not replaced."""
    if write not in (None, *get_args(Write)):
        raise UsageError("`write` is replace, append or merge.")
    if append and write not in (None, "append"):
        raise UsageError("choose one of --replace, --append and --merge.")
    ways: dict[str, Write] = {key: "append" if append else write or own.write for key, own in configs.items()}
    adding = [way for way in ways.values() if way != "replace"]
    if adding and not batch_id:
        asked = f"--{adding[0]}" if append or write else f"`write: {adding[0]}`"
        raise UsageError(f"{asked} needs --batch ID, such as the day's date, so that a retry changes nothing twice.")
    if not adding and batch_id is not None:
        raise UsageError("--batch goes with --append or --merge. Without one, the run would replace the table.")
    if batch_id and not (isinstance(batch_id, str) and len(batch_id) <= _LONGEST_ID and batch_id.isprintable()):
        raise UsageError(f"a batch ID is text of up to {_LONGEST_ID} printable characters.")
    for key in (key for key, way in ways.items() if way == "merge" and not configs[key].primary_key):
        with about(key):
            raise UsageError("a merge matches rows by their key. Add to the config, for example:\n  primary_key: [id]")
    return ways


def check_batch_size(config: Config, rows: int) -> None:
    if rows < config.min_batch_rows:
        raise UsageError(
            f"the batch has {rows:,} rows, and `min_batch_rows` is {config.min_batch_rows:,}. "
            "Locations that collude could match so few rows. Add them together with later ones."
        )


def warn_of_small_batch(added: int, removed: int) -> None:
    if 0 < added < SMALL_BATCH:
        warn(
            "small_batch",
            f"This batch has only {counted(added, 'row')}, which locations that collude could match. "
            "Set `min_batch_rows` to refuse batches this small, or `hold_back` to let them wait.",
        )
    elif 0 < removed < SMALL_BATCH:
        warn(
            "small_batch",
            f"This merge replaces or deletes only {counted(removed, 'row')}, which locations that collude could match. "
            "Set `hold_back` to let such changes wait.",
        )


def check_repeat(table: Table, rows: Input, columns: Columns, batch_id: str) -> None:
    """Check that the source has the rows that the ID had."""
    count = rows_if_same(table, rows, columns.names, columns.flag, batch_id)
    if count is None or not set(_appended_as(table, batch_id).names).issuperset(columns.stored):
        raise UsageError(f"the batch {batch_id!r} was already appended, with other rows. Give these a new ID.")
    _report_repeat(table, batch_id, count)


def rows_if_same(table: Table, rows: Input, names: Mapping[str, str], flag: str | None, batch_id: str) -> int | None:
    """Return the number of the source's rows if they have the ID's fingerprint, in the schema of that time."""
    then, is_older = _appended_as(table, batch_id), batch_id in table.contents.appended_as
    intake = reread(table, rows, then if is_older else table.schema.select(then.names).source, names, flag)
    intake.fingerprinted = True
    count = rows.stage(intake, table.new_folders((), ())).rows
    return count if table.contents.appended[batch_id] == fingerprint_text(intake.counts.fingerprint) else None


def reread(table: Table, rows: Input, then: pa.Schema, names: Mapping[str, str], flag: str | None) -> Reread:
    """Settle a source in an earlier schema of the table, under today's names. The intake names columns by position."""
    names = {column: names[column] for column in then.names if column in names}
    # A column that had no value then may have taken another type since, and `types` may name that one.
    typed = {f.name for f in table.schema.source if not is_string(f.type)}.union(table.contents.empty)
    like = [f.with_metadata({EMPTY: b""}) if f.name in typed and f.type == pa.string() else f for f in then]
    settle(rows, like, names, flag)
    # A fingerprint orders columns by name, and these may have been renamed since.
    numbers = {column: f"{index:09d}" for index, column in enumerate(then.names)}
    schema = TableSchema(pa.schema(f.with_name(numbers[f.name]).with_nullable(True) for f in as_stored(then)))
    return Reread(schema, {numbers[column]: name for column, name in names.items()}, flag)


def _appended_as(table: Table, batch_id: str) -> pa.Schema:
    own = table.contents.appended_as.get(batch_id)
    return parsed(own) if own else fingerprint_order(todays_schema(table.contents))


def _report_repeat(table: Table, batch_id: str, rows: int) -> None:
    """Say that a batch adds nothing, and whether rows of it have been erased since it was appended."""
    history = table.dataset.manifest.history
    own = (i for i, event in enumerate(history) if event.operation in ("append", "merge") and event.detail == batch_id)
    since = {event.operation for event in history[max(own, default=0) :] if event.rows or event.operation == "merge"}
    left = sum(batch.rows for batch in table.contents.batches if batch.id == batch_id)
    # After a compaction, a publication or a merge, the manifest no longer tells what became of an append's rows.
    is_known = "merge" not in since and (
        left or (since.isdisjoint(["compact", "publish"]) and len(history) < MOST_EVENTS)
    )
    if left == rows or not (is_known or "erase" in since):
        log.info("The batch %r is already in the table. Nothing was added.", batch_id)
        return
    which = f"{rows - left:,} of its {rows:,} rows were" if is_known else "rows, perhaps of this batch, were"
    warn("erased_since", f"The batch {batch_id!r} was appended before, and {which} erased since. Nothing was added.")
