"""Plans and batches, in the terms of `vsplit.results`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from vsplit import results
from vsplit.config.names import qualified, split_name
from vsplit.dataset.dataset import Dataset
from vsplit.errors import about
from vsplit.format.layout import part_key
from vsplit.table import related, stalling
from vsplit.table.merging import Tally
from vsplit.table.plans import DatasetPlan
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table, stored_tables
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


def plan_fields(plan: DatasetPlan, name: str | None) -> dict[str, Any]:
    """Return the fields that the results of `plan` and `run` have in common."""
    solution = plan.solution
    return {
        "table": name,
        "encrypted": list(plan.policy.encrypted),
        "dropped": list(plan.policy.dropped),
        "method": solution.method,
        "optimal": solution.optimal,
        "lower_bound": solution.lower_bound,
        "forcing": [list(rule.columns) for rule in solution.forcing],
        "redundant": list(solution.redundant),
        "changes": _changes(plan),
    }


def planned_fragments(plan: DatasetPlan) -> list[results.Fragment]:
    def pseudonyms(name: str) -> list[str]:
        return [qualified(key, each.name) for key, own in plan.pseudonyms.items() for each in own.get(name, ())]

    return [results.Fragment(n, list(held), pseudonyms=pseudonyms(n)) for n, held in plan.solution.fragments.items()]


def stored_fragments(tables: Iterable[Table]) -> list[results.Fragment]:
    """Return one entry for each location, with the published columns of all `tables`."""
    fragments: dict[str, results.Fragment] = {}
    for table in tables:
        for own in table.published.fragments:
            entry = fragments.setdefault(own.location, results.Fragment(own.location, []))
            entry.columns.extend(table.all_qualified(own.columns))
            entry.pseudonyms.extend(table.all_qualified(each.name for each in own.pseudonyms))
    return list(fragments.values())


def run_result(
    dataset: Dataset,
    plan: DatasetPlan,
    outcomes: Mapping[str, Outcome],
    batch_id: str | None = None,
    tallies: Mapping[str, Tally] | None = None,
) -> results.RunResult:
    """Report the dataset as it is now, and the batches of `outcomes`. While rows wait, the fragments are the plan's."""
    tables, files = stored_tables(dataset), defaultdict[str, list[str]](list)
    fragments = _of_tables(planned_fragments(plan), tables)
    own = {tables[key].name: _table_result(tables[key], o, (tallies or {}).get(key)) for key, o in outcomes.items()}
    for key, outcome in outcomes.items():
        if (batch := outcome.batch) and outcome.is_published:
            for at, parts in zip(
                dataset.locate(tables[key].published.contents.fragments), batch.fragments, strict=False
            ):
                files[at.name] += (at.store.url_of(part_key(tables[key].path, batch.name, part.part)) for part in parts)
        with about(key):
            warn_if_never(outcome.found.never)
    for key, table in tables.items():
        with about(key):
            warn_if_never(stalling.stalled(table))
    short = {key: [*outcome.found.short, *related.short(tables[key])] for key, outcome in outcomes.items()}
    batches = [outcome.batch.name for outcome in outcomes.values() if outcome.batch]
    if not batches and not any(table.waiting for table in tables.values()):
        # Nothing was written, so the plan's new columns may not have been either.
        fragments = stored_fragments(tables.values())
        plan = replace(
            plan, solution=replace(plan.solution, fragments={f.location: tuple(f.columns) for f in fragments})
        )
    counts = ("rows", "inserted", "updated", "deleted", "unchanged", "waiting")
    totals: dict[str, Any] = {count: sum(getattr(each, count) for each in own.values()) for count in counts}
    return results.RunResult(
        **plan_fields(plan, dataset.name),
        **totals,
        fragments=[
            results.WrittenFragment(f.location, f.columns, files[f.location], pseudonyms=f.pseudonyms)
            for f in fragments
        ],
        total_rows=sum(table.contents.rows for table in tables.values()),
        batch=batches[0] if batches else None,
        batch_id=batch_id,
        key_created=dataset.keys.created,
        published=any(each.published for each in own.values()),
        short=[line for key, sentences in short.items() for line in labelled(key, sentences)],
        tables=own,
    )


def _of_tables(fragments: Iterable[results.Fragment], keys: Collection[str]) -> list[results.Fragment]:
    """Leave out the room that a plan keeps for tables that have not been loaded."""

    def own(names: Iterable[str]) -> list[str]:
        return [name for name in names if "" in keys or split_name(name)[0] in keys]

    kept = (replace(each, columns=own(each.columns), pseudonyms=own(each.pseudonyms)) for each in fragments)
    return [each for each in kept if each.columns or each.pseudonyms]


def _table_result(table: Table, outcome: Outcome, tally: Tally | None) -> results.TableResult:
    batch = outcome.batch
    return results.TableResult(
        rows=tally.inserted + tally.updated if tally else batch.rows if batch else 0,
        total_rows=table.contents.rows,
        batch=batch.name if batch else None,
        **asdict(tally or Tally()),
        published=outcome.is_published,
        waiting=outcome.found.rows,
    )


def labelled(key: str, sentences: Iterable[str]) -> list[str]:
    """Start each sentence with the name of its table, if that is one of several."""
    return [f"{key}, {sentence}" if key else sentence for sentence in sentences]


def warn_if_never(messages: Sequence[str]) -> None:
    for message in messages:
        warn("hold_back", message)


def keys_of(dataset: Dataset) -> list[results.Key]:
    head = dataset.head
    return [
        results.Key(k.id, "kms" if k.kms else "x25519", k.added, k.id == head.opened_by) for k in head.manifest.keys
    ]


def _changes(plan: DatasetPlan) -> list[results.Change] | None:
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


def warn_of_missing_spares(dataset: Dataset) -> None:
    if dataset.config.spare and (count := sum(not batch.spare for batch in dataset.manifest.batches)):
        warn(
            "spare",
            f"The spare lacks {counted(count, 'batch')} from before it was asked for. `vsplit repair` adds them.",
        )
