"""Plans and batches, in the terms of `vsplit.results`."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from vsplit import results
from vsplit.format.layout import part_key
from vsplit.format.manifest import BatchRecord, Contents
from vsplit.table.merging import Tally
from vsplit.table.planning import Plan
from vsplit.table.table import Table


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
    table: Table,
    plan: Plan,
    contents: Contents,
    batch: BatchRecord | None,
    batch_id: str | None,
    tally: Tally | None = None,
) -> results.RunResult:
    """Report the fragments of `contents`. They are the plan's, unless nothing was committed."""
    files: list[list[str]] = [[] for _ in contents.fragments]
    if batch:
        located = zip(table.dataset.locate(contents.fragments), batch.fragments, strict=True)
        files = [[at.store.url_of(part_key(table.name, batch.name, p.part)) for p in parts] for at, parts in located]
    names = (location.name for location in table.dataset.locate(contents.fragments))
    stored = {name: fragment.columns for name, fragment in zip(names, contents.fragments, strict=True)}
    plan, planned = (
        replace(plan, solution=replace(plan.solution, fragments=stored)),
        zip(stored.items(), files, strict=True),
    )
    return results.RunResult(
        **plan_fields(plan, table.name),
        fragments=[results.WrittenFragment(name, list(columns), urls) for (name, columns), urls in planned],
        rows=batch.rows if batch else 0,
        total_rows=contents.rows,
        batch=batch.name if batch else None,
        batch_id=batch_id,
        key_created=table.dataset.keys.created,
        **asdict(tally or Tally()),
    )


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
