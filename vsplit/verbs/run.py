"""`vsplit run`."""

import os
from collections.abc import Sequence
from contextlib import closing
from typing import Literal

from vsplit.config import Config, ConfigLike, load_config
from vsplit.config.source import source_for
from vsplit.dataset import vouching
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.inputs import Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import UsageError, verb
from vsplit.format.cells import fingerprint_text
from vsplit.results import RunResult
from vsplit.table import appending, planning, replacing, report
from vsplit.table.changing import NewBatch, replace_batches
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.table import Table

Engine = Literal["local", "spark"]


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
) -> RunResult:
    """Split the source, or `data`, and commit it: in place of the table, or with `append` as one more batch."""
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    appending.check_batch_id(append, batch)
    if append and forget:
        raise UsageError("--forget-exposure changes the plan, and an append cannot. Use it with `vsplit compact`.")
    if data is not None and source is not None:
        raise UsageError("give either `data` or `source`.")
    config = load_config(config, source=source)
    with closing(_open_input(config, data, engine, Budget.parse(memory))) as rows:
        return _split(config, rows, batch, allow_empty, forget)


def _split(config: Config, rows: Input, batch_id: str | None, allow_empty: bool, forget: list[str]) -> RunResult:
    columns, table = rows.columns(), Table.open(config)
    policy = planning.policy_of(config, columns, table)
    if not table.dataset.head.number:
        table.dataset.keys.check_usable()
    if table.exists:
        replacing.check_same_table(table, columns, replacing=not batch_id)
    vouching.check_before_writing(table.dataset, replacing=not batch_id)
    base = table.contents if batch_id and table.exists else None  # An append adds its batch to these contents.
    plan = planning.plan_for_append(table, policy) if base else planning.plan_for_writing(table, policy, forget)

    folders = table.new_folders(plan.fragments(table), policy.encrypted)
    staged = rows.stage(policy.stored, table.schema if base else None, folders, fingerprint=bool(batch_id))
    check_nested_fields(config, plan, staged.schema.source, table)
    if batch_id and not appending.has_new_rows(table, batch_id, staged):
        result = report.run_result(table, plan, table.contents, None, batch_id)
        clean_up(table.dataset)  # The run that added these rows may have died before its clean-up.
        return result
    if table.exists and not base:
        replacing.check_rows_kept(table, staged.rows, allow_empty=allow_empty)

    appended = {batch_id: fingerprint_text(staged.fingerprint)} if batch_id else {}
    contents, _ = replace_batches(
        table,
        Operation("append" if batch_id else "run", staged.rows, batch_id),
        plan.contents(table, staged.schema, base.appended | appended if base else appended),
        [*(base.batches if base else ()), NewBatch(folders.name, lambda: staged.upload().but(id=batch_id))],
        sent=plan.sent(table),
        forget=forget,
    )
    return report.run_result(table, plan, contents, contents.batches[-1], batch_id)


def _open_input(config: Config, data: object, engine: Engine | None, budget: Budget) -> Input:
    if engine not in (None, "local", "spark"):
        raise UsageError("--engine is `local` or `spark`.")
    if engine == "spark" or (engine is None and type(data).__module__.startswith("pyspark.")):
        from vsplit.engine.spark import spark_input

        return spark_input(config, data, budget)
    return LocalInput(source_for(config, data), budget)
