"""`vsplit run`."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Literal

from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.model import Write
from vsplit.config.source import source_for
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.inputs import Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import UsageError, verb
from vsplit.results import RunResult
from vsplit.table import (
    appending,
    arrival,
    conditions,
    evolving,
    loading,
    planning,
    publishing,
    replacing,
    report,
    storing,
)
from vsplit.table.columns import Columns, match_columns
from vsplit.table.merging import Tally
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn

Engine = Literal["local", "spark"]

_OPERATIONS = {"replace": "run", "append": "append", "merge": "merge"}  # The history has these names for them.


@verb
def run(
    config: ConfigLike,
    *,
    data: object = None,
    source: str | os.PathLike[str] | None = None,
    append: bool = False,
    batch: str | None = None,
    memory: str | int = DEFAULT_MEMORY,
    engine: Engine | None = None,
    allow_empty: bool = False,
    forget_exposure: Sequence[str] | str = (),
    write: Write | None = None,
) -> RunResult:
    """Split the source, or `data`, and commit it. `write` overrides the config's way: replace, append or merge."""
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    if data is not None and source is not None:
        raise UsageError("give either `data` or `source`.")
    config = load_config(config, source=source)
    way = appending.way_to_write(config, write, append, batch)
    if batch and forget:
        raise UsageError(f"--forget-exposure changes the plan, and --{way} cannot. Use it with `vsplit compact`.")
    with closing(_open_input(config, data, engine, Budget.parse(memory))) as rows:
        given, table = rows.columns(), Table.open(config)
        if table.exists:
            replacing.check_same_table(table, given, replacing=not batch)
        if batch and table.exists:
            table = evolving.with_todays_names(table)
        columns = match_columns(config, given, table, adding=bool(batch) and table.exists)
        if not table.dataset.head.number:
            table.dataset.keys.check_usable()
        vouching.check_before_writing(table.dataset, replacing=not batch)
        return _split(table, rows, columns, Operation(_OPERATIONS[way], detail=batch), allow_empty, forget)


def _split(
    table: Table, rows: Input, columns: Columns, operation: Operation, allow_empty: bool, forget: list[str]
) -> RunResult:
    config, batch_id, policy = table.config, operation.detail, columns.policy
    base = table if batch_id and table.exists else None  # An append or a merge adds its batch to this table.
    plan = publishing.plan_for(table, policy, adding=bool(base), forget=forget)
    conditions.spread_of(config, policy.stored, strict=True)
    if base and batch_id and batch_id in base.contents.appended:
        appending.check_repeat(base, rows, columns, batch_id)
        return _unchanged(table, plan, batch_id, rows.budget)

    intake = loading.intake_for(rows, columns.stored, columns.flag, base, fingerprinted=bool(batch_id), key=columns.key)
    intake.watched = [name for name in arrival.watched(config, plan, intake.schema.source) if name in intake.names]
    check_nested_fields(config, plan, intake.schema.source, table, adding=bool(base))
    base = base and evolving.widened(base, intake.schema, rows.budget.share(0.25))
    waits = bool(config.hold_back or (base and table.waiting))
    folders = table.new_folders(*(((), intake.schema.names) if waits else (plan.fragments(table), policy.encrypted)))
    loaded = (loading.load_merged if operation.name == "merge" else loading.load)(rows, intake, columns, folders, base)
    if batch_id and (loaded.staged.rows or operation.name == "append"):
        appending.check_batch_size(config, loaded.staged.rows)
    if base and not intake.counts.rows:
        warn("empty_source", "The source has no rows. Nothing was added.")
        return _unchanged(table, plan, batch_id, rows.budget)
    if batch_id and not waits:
        appending.warn_of_small_batch(loaded.staged.rows, loaded.tally.updated + loaded.tally.deleted)
    if table.exists and not base:
        replacing.check_rows_kept(table, loaded.staged.rows, allow_empty=allow_empty)
        loaded.tally.deleted = table.contents.rows

    change = storing.Change(table, base, plan, intake, loaded, replace(operation, rows=loaded.staged.rows))
    outcome = (storing.hold_back if waits else storing.publish_at_once)(change, rows.budget, forget)
    return report.run_result(table, plan, outcome, batch_id, loaded.tally)


def _unchanged(table: Table, plan: planning.Plan, batch_id: str | None, budget: Budget) -> RunResult:
    """The run that added these rows may have died before its clean-up, or before it could publish them."""
    outcome = publishing.Outcome(conditions.Measure())
    if table.waiting:
        found = conditions.measure(table, budget)
        is_planned = set(plan.policy.stored) == set(table.schema.names)  # An empty source may have had other columns.
        outcome = publishing.publish_if_due(table, plan, found, budget) if is_planned else publishing.Outcome(found)
    clean_up(table.dataset)
    return report.run_result(table, plan, outcome, batch_id, Tally())


def _open_input(config: Config, data: object, engine: Engine | None, budget: Budget) -> Input:
    if engine not in (None, "local", "spark"):
        raise UsageError("--engine is `local` or `spark`.")
    if engine == "spark" or (engine is None and type(data).__module__.startswith("pyspark.")):
        from vsplit.engine.spark import spark_input

        return spark_input(config, data, budget)
    return LocalInput(source_for(config, data), budget)
