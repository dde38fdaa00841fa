"""Plans and batches, in the terms of `vsplit.results`."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from vsplit import results
from vsplit.format.layout import part_key
from vsplit.table.merging import Tally
from vsplit.table.planning import Plan
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


def plan_fields(plan: Plan, table_name: str | None) -> dict[str, Any]:
    """Return the fields that the results of `plan` and `run` have in common."""
    solution = plan.solution
    return {
        "table": table_name,
        "encrypted": list(plan.policy.encrypted),
        "dropped": list(plan.policy.dropped),
        "method": solution.method,
        "optimal": solution.optimal,
        "lower_bound": solution.lower_bound,
        "forcing": [list(rule.columns) for rule in solution.forcing],
        "redundant": list(solution.redundant),
        "changes": _changes(plan),
    }


def run_result(
    table: Table, plan: Plan, outcome: Outcome, batch_id: str | None = None, tally: Tally | None = None
) -> results.RunResult:
    """Report the table as it is now, and the batch of `outcome`. While rows wait, the fragments are the plan's."""
    table, batch = Table(table.dataset), outcome.batch
    fragments = {fragment.location: fragment.columns for fragment in table.published.fragments}
    files: dict[str, list[str]] = {}
    if batch and outcome.is_published:
        for at, parts in zip(table.dataset.locations_in_use, batch.fragments, strict=False):
            files[at.name] = [at.store.url_of(part_key(table.name, batch.name, part.part)) for part in parts]
    if not batch and not table.waiting:  # Nothing was written, so the plan's new columns may not have been either.
        plan = replace(plan, solution=replace(plan.solution, fragments=fragments))
    warn_if_never(outcome.found.never)
    return results.RunResult(
        **plan_fields(plan, table.name),
        fragments=[
            results.WrittenFragment(name, list(columns), files.get(name, []))
            for name, columns in plan.solution.fragments.items()
        ],
        rows=tally.inserted + tally.updated if tally else batch.rows if batch else 0,
        total_rows=table.contents.rows,
        batch=batch.name if batch else None,
        batch_id=batch_id,
        key_created=table.dataset.keys.created,
        **asdict(tally or Tally()),
        published=outcome.is_published,
        waiting=outcome.found.rows,
        short=list(outcome.found.short),
    )


def warn_if_never(messages: Sequence[str]) -> None:
    for message in messages:
        warn("hold_back", message)


def keys_of(table: Table) -> list[results.Key]:
    head = table.dataset.head
    return [
        results.Key(k.id, "kms" if k.kms else "x25519", k.added, k.id == head.opened_by) for k in head.manifest.keys
    ]


def _changes(plan: Plan) -> list[results.Change] | None:
    if plan.before is None:
        return None
    before, after = plan.before, plan.solution.fragments
    changes = (
        results.Change(
            name,
            _without(after.get(name, ()), before.get(name, ())),
            _without(before.get(name, ()), after.get(name, ())),
        )
        for name in {**after, **before}
    )
    return [change for change in changes if change.added or change.removed]


def _without(columns: Sequence[str], others: Sequence[str]) -> list[str]:
    unwanted = set(others)
    return [column for column in columns if column not in unwanted]
