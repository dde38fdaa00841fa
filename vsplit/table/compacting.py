"""Rewrites each table's published rows as one batch, under today's policy. Changes that are waiting keep waiting."""

from collections.abc import Collection, Mapping

from vsplit.config import Policy, bind
from vsplit.config.dataset_policy import combine
from vsplit.config.policy import dropped_names
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.masks import RowMask
from vsplit.errors import UsageError, about
from vsplit.format.manifest import Contents
from vsplit.format.sections import with_schema
from vsplit.table import collusion, holding, planning
from vsplit.table.changing import Batches, Held, NewBatch, Removals, Rewrite, replace_batches, rewritten
from vsplit.table.evolving import published_as, with_todays_names
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.planning import Request
from vsplit.table.plans import DatasetPlan, Plan
from vsplit.table.requests import check_stores_something
from vsplit.table.table import Table, listed_tables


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


def is_outdated(dataset: Dataset) -> bool:
    """Tell whether any published rows lie where today's policy does not allow."""
    tables, requests = _tables_and_requests(listed_tables(dataset))
    policy = combine(dataset.config, {key: request.policy for key, request in requests.items()})
    published = {key: requests[key] for key, table in tables.items() if table.is_published}
    problem = planning.problem_of(dataset.config, policy, dataset, planning.stored_fragments(published))
    encrypted = (
        (each.policy.encrypted, each.published.contents.encrypted) for each in published.values() if each.published
    )
    return bool(planning.faults_of(problem, published)) or any(set(one) != set(other) for one, other in encrypted)


def compact_dataset(
    dataset: Dataset, budget: Budget, forget: Collection[str] = ()
) -> tuple[DatasetPlan, dict[str, Table]]:
    """Return the plan, and the tables as they are afterwards."""
    plan, rewrites = compaction(dataset, listed_tables(dataset), budget, forget, {})
    old = [each.table.published.contents for each in rewrites]
    operation = Operation(
        "compact", sum(each.rows for each in old), f"{sum(len(each.batches) for each in old)} batch(es)"
    )
    return plan, replace_batches(dataset, operation, rewrites, plan=plan, forget=forget).tables


def compaction(
    dataset: Dataset, listed: Mapping[str, Table], budget: Budget, forget: Collection[str], removals: Removals
) -> tuple[DatasetPlan, list[Rewrite]]:
    """Plan anew, and describe the rewriting of the `listed` tables. A batch that `removals` names is never kept."""
    tables, requests = _tables_and_requests(listed)
    plan, rewrites = planning.plan_dataset(dataset.config, dataset, requests, forget, writing=True), []
    for key, table in tables.items():
        with about(key):
            rewrites.append(_compacted(table, plan.of(key), removals, budget))
    return plan, rewrites


def _tables_and_requests(listed: Mapping[str, Table]) -> tuple[dict[str, Table], dict[str, Request]]:
    """Return the stored tables under today's names, and a request for the published rows of every table."""
    tables, requests = dict[str, Table](), dict[str, Request]()
    for key, table in listed.items():
        with about(key):
            if not table.exists:
                requests[key] = Request(planning.policy_of(table.config, None, table))
                continue
            table = tables[key] = with_todays_names(table)
            policy = _published_policy(table) if table.waiting else stored_policy(table)
            requests[key] = Request(policy, published_as(table))
    return tables, requests


def _compacted(table: Table, plan: Plan, removals: Removals, budget: Budget) -> Rewrite:
    policy, published = stored_policy(table), published_as(table) if table.waiting else table
    old, schema = published.contents, published.schema
    check_stores_something(plan.policy)
    check_nested_fields(table.config, plan, schema.source, published)
    kept = schema.select(column for column in schema.names if column not in plan.policy.dropped)
    contents = _only(plan.contents(table, kept, old), kept.names).but(
        matches=collusion.before_compacting(published, budget)
    )
    folders = table.new_folders(plan.fragments(table), plan.policy.encrypted)
    batches = [_as_one(published, folders, removals, budget)] if old.batches else []
    return Rewrite(table, contents, batches, _still_waiting(table, policy, batches, removals, budget))


def _as_one(table: Table, folders: BatchFolders, removals: Removals, budget: Budget) -> NewBatch:
    batches = table.contents.batches
    masks = (removals.get(batch.name) or RowMask(batch.rows) for batch in batches)
    return rewritten(table, batches, folders, budget, RowMask.of(p for mask in masks for p in mask.pieces()))


def _published_policy(table: Table) -> Policy:
    """Bind the policy to the published columns. A waiting replace may lack some of them, and have others."""
    config, published, today = table.config, published_as(table).contents, table.contents
    columns, had = published_as(table).schema.names, (*today.source_columns, *today.gone, *published.gone)
    if config.other_columns == "error":  # What neither the source nor the config still has, no location may keep.
        config = config.model_copy(update={"other_columns": "drop"})
    seen = planning.ever_seen(table)
    lost = set(bind(config, columns, seen, had).unnamed).difference(today.source_columns)
    hidden = [column for column in published.encrypted if column in lost and config.other_columns != "drop"]
    return bind(config.model_copy(update={"encrypt": (*config.encrypt, *hidden)}), columns, seen, had)


def _still_waiting(table: Table, policy: Policy, published: Batches, removals: Removals, budget: Budget) -> Held | None:
    """The waiting batches become one too, without the columns that are now dropped."""
    if not table.waiting:
        return None
    waiting = holding.waiting_table(table)
    kept = waiting.schema.select(column for column in waiting.schema.names if column not in policy.dropped)
    (arrow_schema, categories), batches = kept.to_bytes(), waiting.contents.batches
    contents = with_schema(waiting.contents, arrow_schema).but(categories=categories, encrypted=tuple(kept.names))
    own: Batches = batches
    if len(batches) > 1 or (batches and (kept.names != waiting.schema.names or batches[0].name in removals)):
        own = [_as_one(waiting, table.new_folders((), kept.names), removals, budget)]
    today = policy.renames.today
    names = {note: tuple(map(today, getattr(table.waiting, note))) for note in ("lacking", "uneven", "secret")}
    return holding.carried(table.waiting.but(**names), _only(contents, kept.names), published, own, removals)


def _only(contents: Contents, columns: Collection[str]) -> Contents:
    """Forget what is known of other columns."""
    histograms = {name: data for name, data in contents.histograms.items() if name in columns}
    windows = {name: data for name, data in contents.windows.items() if name in columns}
    empty = tuple(name for name in contents.empty if name in columns)
    return contents.but(empty=empty, histograms=histograms, windows=windows)
