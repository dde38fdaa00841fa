"""`vsplit compact`."""

from collections.abc import Sequence

from vsplit.config import ConfigLike
from vsplit.config.policy import dropped_names
from vsplit.dataset import vouching
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import DEFAULT_MEMORY, Budget
from vsplit.errors import UsageError, verb
from vsplit.results import RunResult
from vsplit.table import planning, report
from vsplit.table.changing import replace_batches, rewritten
from vsplit.table.evolving import with_todays_names
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.table import Table


@verb
def compact(
    config: ConfigLike, *, memory: str | int = DEFAULT_MEMORY, forget_exposure: Sequence[str] | str = ()
) -> RunResult:
    """Merge all batches into one, reshuffled, in today's schema and under today's policy. It needs no source."""
    forget = [forget_exposure] if isinstance(forget_exposure, str) else list(forget_exposure)
    budget, table = Budget.parse(memory), with_todays_names(Table.open(config))
    old, schema = table.contents, table.schema
    vouching.check_before_writing(table.dataset)
    policy = planning.policy_of(table.config, old.source_columns, table)
    if absent := sorted(set(policy.stored).difference(schema.source.names)):
        raise UsageError(f"these columns were dropped, so the table has no values for them: {', '.join(absent)}.")
    # The source may be gone, so a column that is no longer named must not vanish by default.
    listed = {column for name in dropped_names(table.config) for column in policy.renames.match(name, policy.columns)}
    if lost := sorted(set(policy.dropped).intersection(schema.source.names) - listed):
        raise UsageError(f"compacting would destroy {', '.join(lost)}. If that is meant, list them under `drop`.")
    plan = planning.plan_for_writing(table, policy, forget)
    check_nested_fields(table.config, plan, schema.source, table)

    kept = schema.select(column for column in schema.names if column not in policy.dropped)
    contents, _ = replace_batches(
        table,
        Operation("compact", old.rows, f"{len(old.batches)} batch(es)"),
        plan.contents(table, kept, old).but(empty=tuple(column for column in old.empty if column in kept.names)),
        [rewritten(table, old.batches, table.new_folders(plan.fragments(table), policy.encrypted), budget)],
        sent=plan.sent(table),
        forget=forget,
    )
    return report.run_result(table, plan, contents, contents.batches[0], None)
