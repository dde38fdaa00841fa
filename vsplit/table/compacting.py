"""Rewrites the published rows as one batch, under today's policy. Changes that are waiting keep waiting."""

from collections.abc import Collection

from vsplit import solver
from vsplit.config import Policy, bind
from vsplit.config.policy import dropped_names
from vsplit.dataset import exposure
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.errors import UsageError
from vsplit.format.manifest import Contents
from vsplit.format.sections import with_schema
from vsplit.table import collusion, holding, planning
from vsplit.table.changing import Batches, Held, replace_batches, rewritten
from vsplit.table.evolving import published_as
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.planning import Plan
from vsplit.table.table import Table


def stored_policy(table: Table) -> Policy:
    """Bind the policy to the columns of the present table, for a command that has no source."""
    policy = planning.policy_of(table.config, table.contents.source_columns, table)
    if absent := sorted(set(policy.stored).difference(table.schema.names)):
        raise UsageError(f"these columns were dropped, so the table has no values for them: {', '.join(absent)}.")
    # The source may be gone, so a column that is no longer named must not vanish by default.
    listed = {column for name in dropped_names(table.config) for column in policy.renames.match(name, policy.columns)}
    if lost := sorted(set(policy.dropped).intersection(table.schema.names) - listed):
        raise UsageError(f"compacting would destroy {', '.join(lost)}. If that is meant, list them under `drop`.")
    return policy


def is_outdated(table: Table) -> bool:
    """Tell whether the published rows lie where today's policy does not allow."""
    published = published_as(table)
    policy, current = _published_policy(table), {f.location: f.columns for f in published.fragments}
    faults = solver.check(planning.problem_of(table.config, policy, published), current)
    return bool(faults) or set(policy.encrypted) != set(published.contents.encrypted)


def compact_table(table: Table, budget: Budget, forget: Collection[str] = ()) -> tuple[Plan, Contents]:
    """`table` is the present one, under today's names."""
    policy = stored_policy(table)
    published = published_as(table) if table.waiting else table
    old, schema, own = published.contents, published.schema, _published_policy(table) if table.waiting else policy
    plan = planning.plan_for_writing(published, own, forget)
    check_nested_fields(table.config, plan, schema.source, published)
    kept = schema.select(column for column in schema.names if column not in own.dropped)
    contents = _only(plan.contents(table, kept, old), kept.names).but(
        matches=collusion.before_compacting(published, budget)
    )
    folders = table.new_folders(plan.fragments(table), own.encrypted)
    batches = [rewritten(published, old.batches, folders, budget)] if old.batches else []
    contents, _ = replace_batches(
        table,
        Operation("compact", old.rows, f"{len(old.batches)} batch(es)"),
        contents,
        batches,
        held=_still_waiting(table, policy, batches, budget),
        sent=plan.sent(table),
        forget=forget,
    )
    return plan, contents


def _published_policy(table: Table) -> Policy:
    """Bind the policy to the published columns. A waiting replace may lack some of them, and have others."""
    config, published, today = table.config, published_as(table).contents, table.contents
    columns, had = published_as(table).schema.names, (*today.source_columns, *today.gone, *published.gone)
    if config.other_columns == "error":  # What neither the source nor the config still has, no location may keep.
        config = config.model_copy(update={"other_columns": "drop"})
    seen = exposure.ever_seen(table.dataset)
    lost = set(bind(config, columns, seen, had).unnamed).difference(today.source_columns)
    hidden = [column for column in published.encrypted if column in lost and config.other_columns != "drop"]
    return bind(config.model_copy(update={"encrypt": (*config.encrypt, *hidden)}), columns, seen, had)


def _still_waiting(table: Table, policy: Policy, published: Batches, budget: Budget) -> Held | None:
    """The waiting batches become one too, without the columns that are now dropped."""
    if not table.waiting:
        return None
    waiting = holding.waiting_table(table)
    kept = waiting.schema.select(column for column in waiting.schema.names if column not in policy.dropped)
    (arrow_schema, categories), batches = kept.to_bytes(), waiting.contents.batches
    contents = with_schema(waiting.contents, arrow_schema).but(categories=categories, encrypted=tuple(kept.names))
    own: Batches = batches
    if len(batches) > 1 or (batches and kept.names != waiting.schema.names):
        own = [rewritten(waiting, batches, table.new_folders((), kept.names), budget)]
    return holding.carried(table.waiting, _only(contents, kept.names), published, own, {})


def _only(contents: Contents, columns: Collection[str]) -> Contents:
    """Forget what is known of other columns."""
    histograms = {name: data for name, data in contents.histograms.items() if name in columns}
    return contents.but(empty=tuple(name for name in contents.empty if name in columns), histograms=histograms)
