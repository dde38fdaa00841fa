"""`vsplit run`."""

import os
from collections.abc import Sequence
from contextlib import closing
from typing import Literal

from vsplit.config import Config, ConfigLike, bind, load_config
from vsplit.config.source import source_for
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.inputs import Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import UsageError, verb
from vsplit.format.cells import fingerprint_text
from vsplit.results import RunResult
from vsplit.table import appending, planning, report
from vsplit.table.changing import NewBatch, replace_batches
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
    policy = bind(config, rows.columns())
    table = Table(Dataset(config))
    if not table.dataset.head.number:
        table.dataset.keys.check_usable()
    base = table.contents if batch_id and table.exists else None  # An append adds its batch to these contents.
    plan = planning.plan_for_append(table, policy) if base else planning.plan_for_writing(table, policy, forget)

    folders = table.new_folders(plan.fragments(table), policy.encrypted)
    staged = rows.stage(policy.stored, table.schema if base else None, folders, fingerprint=bool(batch_id))
    planning.check_nested_fields(plan, staged.schema.source)
    if batch_id and not appending.has_new_rows(table, batch_id, staged):
        result = report.run_result(table, plan, table.contents, None, batch_id)
        clean_up(table.dataset)  # The run that added these rows may have died before its clean-up.
        return result
    if table.exists and (stored := table.contents.rows) and not staged.rows and not allow_empty:
        raise UsageError(f"the source has no rows, and the table has {stored:,}. To empty it, add --allow-empty.")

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
