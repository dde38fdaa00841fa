"""`vsplit run`."""

import os
from collections.abc import Sequence
from contextlib import closing
from typing import Literal

from vsplit.config import Config, ConfigLike, bind, load_config
from vsplit.config.source import source_for
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.transaction import Transaction
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.engine.inputs import Input, LocalInput
from vsplit.errors import UsageError, verb
from vsplit.format.cells import fingerprint_text
from vsplit.format.schema import TableSchema
from vsplit.results import RunResult
from vsplit.table import appending, planning, report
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
    table = Table(config)
    transaction = Transaction(table, "append" if batch_id else "run")
    old = table.head.manifest.contents
    base = old if batch_id else None  # what the new batch is added to
    plan = planning.plan_for_append(table, policy) if base else planning.plan_for_writing(table, policy, forget)

    folders = table.folders(transaction.new_batch(), plan.fragments(table), policy.encrypted)
    staged = rows.stage(policy.stored, TableSchema.of(base) if base else None, folders, fingerprint=bool(batch_id))
    planning.check_nested_fields(plan, staged.schema.source)
    if batch_id and not appending.has_new_rows(table, batch_id, staged):
        result = report.run_result(table, plan, table.contents, None, batch_id, key_created=False)
        clean_up(table)  # the run that added these rows may have died before it was done
        return result
    if old and old.rows and not staged.rows and not allow_empty:
        raise UsageError(f"the source has no rows, and the table has {old.rows:,}. To empty it, add --allow-empty.")

    with transaction.begun(plan.sent(table)):
        batch = staged.upload().but(id=batch_id)
        appended = {batch_id: fingerprint_text(staged.fingerprint)} if batch_id else {}
        batches, appended = ((*base.batches, batch), base.appended | appended) if base else ((batch,), appended)
        contents = plan.contents(table, staged.schema, batches, appended)
        transaction.commit_contents(contents, batch.rows, batch_id, forget)

    result = report.run_result(table, plan, contents, batch, batch_id, transaction.key_created)
    clean_up(table)
    return result


def _open_input(config: Config, data: object, engine: Engine | None, budget: Budget) -> Input:
    if engine not in (None, "local", "spark"):
        raise UsageError("--engine is `local` or `spark`.")
    if engine == "spark" or (engine is None and type(data).__module__.startswith("pyspark.")):
        from vsplit.engine.spark import spark_input

        return spark_input(config, data, budget)
    return LocalInput(source_for(config, data), budget)
