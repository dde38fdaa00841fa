"""One table's part in a run: from its source's columns to a batch that is ready to be committed."""

from dataclasses import dataclass

from vsplit.config.model import Write
from vsplit.engine.inputs import Input
from vsplit.table import appending, arrival, conditions, evolving, loading, replacing
from vsplit.table.columns import Columns, match_columns
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.planning import Request
from vsplit.table.plans import Plan
from vsplit.table.requests import check_stores_something, request_for
from vsplit.table.storing import Change
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class TableRun:
    table: Table  # It is under today's names if rows are added.
    rows: Input
    columns: Columns
    way: Write
    batch_id: str | None  # It is None for a replace.

    @classmethod
    def matched(cls, table: Table, rows: Input, way: Write, batch_id: str | None) -> "TableRun":
        given, adding = rows.columns(), way != "replace" and table.exists
        if table.exists:
            replacing.check_same_table(table, given, replacing=way == "replace")
        table = evolving.with_todays_names(table) if adding else table
        columns = match_columns(table.config, given, table, adding=adding)
        return cls(table, rows, columns, way, None if way == "replace" else batch_id)

    @property
    def base(self) -> Table | None:
        """The table that an append or a merge adds its batch to."""
        return self.table if self.batch_id and self.table.exists else None

    def request(self) -> Request:
        request = request_for(self.table, self.columns.policy, adding=bool(self.base))
        check_stores_something(self.columns.policy)
        return request

    def load(self, plan: Plan, *, allow_empty: bool) -> Change | None:
        """Read the source. Return None if it is a repeat, or has no rows to add."""
        table, rows, columns, batch_id, base = self.table, self.rows, self.columns, self.batch_id, self.base
        config = table.config
        conditions.spread_of(config, columns.policy.stored, strict=True)
        if base and batch_id and batch_id in base.contents.appended:
            appending.check_repeat(base, rows, columns, batch_id)
            return None

        intake = loading.intake_for(
            rows, columns.stored, columns.flag, base, fingerprinted=bool(batch_id), key=columns.key
        )
        intake.watched = [name for name in arrival.watched(table, plan, intake.schema.source) if name in intake.names]
        check_nested_fields(config, plan, intake.schema.source, table, adding=bool(base))
        base = base and evolving.widened(base, intake.schema, rows.budget.share(0.25))
        waits = bool(config.hold_back or (base and table.waiting))
        places = ((), intake.schema.names) if waits else (plan.fragments(table), plan.policy.encrypted)
        load = loading.load_merged if self.way == "merge" else loading.load
        loaded = load(rows, intake, columns, table.new_folders(*places), base)
        if batch_id and (loaded.staged.rows or self.way == "append"):
            appending.check_batch_size(config, loaded.staged.rows)
        if base and not intake.counts.rows:
            warn("empty_source", "The source has no rows. Nothing was added.")
            return None
        if batch_id and not waits:
            appending.warn_of_small_batch(loaded.staged.rows, loaded.tally.updated + loaded.tally.deleted)
        if table.exists and not base:
            replacing.check_rows_kept(table, loaded.staged.rows, allow_empty=allow_empty)
            loaded.tally.deleted = table.contents.rows
        return Change(table, base, plan, intake, loaded, batch_id, waits)
