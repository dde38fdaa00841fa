"""Commits the loaded batches of a run: to the locations at once, or to the vault as waiting changes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.histograms import Histograms
from vsplit.engine.intake import Intake
from vsplit.engine.masks import RowMask
from vsplit.errors import about
from vsplit.format.cells import fingerprint_text
from vsplit.format.manifest import Contents
from vsplit.format.schema import without_categories
from vsplit.format.sections import as_stored, todays_schema, with_sections
from vsplit.table import arrival, collusion, holding, publishing, related
from vsplit.table.changing import Batches, Held, NewBatch, Rewrite, replace_batches, thinned
from vsplit.table.conditions import Measure, Measuring, measure
from vsplit.table.evolving import schema_for
from vsplit.table.loading import Loaded
from vsplit.table.plans import DatasetPlan, Plan
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table


@dataclass(frozen=True)
class Change:
    table: Table  # It is the present table, under today's names if rows are added.
    base: Table | None  # It has the rows that stay, in the new schema. It is None for a replace.
    plan: Plan
    intake: Intake
    loaded: Loaded
    batch_id: str | None
    waits: bool


def store(
    dataset: Dataset,
    operation: Operation,
    plan: DatasetPlan,
    changes: Sequence[Change],
    unchanged: Sequence[Table],
    budget: Budget,
    forget: Collection[str],
) -> dict[str, Outcome]:
    """Commit all changes at once. Then publish, in a second commit, the waiting ones that meet their conditions.

    The run that brought the `unchanged` tables their rows may have died before its clean-up or its publication.
    """
    rewrites = [_held_back(change, budget) if change.waits else _at_once(change, budget) for change in changes]
    measuring = {each.table.key: each.review for each in rewrites if isinstance(each.review, Measuring)}
    tables: dict[str, Table] = {}
    if len(measuring) < len(changes):
        tables = replace_batches(dataset, operation, rewrites, plan=plan, forget=forget).tables
    elif changes:  # No location is sent anything yet, so the plan is not recorded, and nothing is forgotten.
        tables = replace_batches(dataset, operation, rewrites).tables
    outcomes = {table.key: Outcome(Measure()) for table in unchanged}
    for change in changes:
        key, is_new = change.table.key, bool(_new_batch(change))
        found, is_published = (
            (measuring[key].found, False) if change.waits else (Measure(), is_new or bool(change.loaded.removed))
        )
        outcomes[key] = Outcome(found, is_published, tables[key].contents.batches[-1] if is_new else None)
    due = [(tables[key], each.found) for key, each in measuring.items()]
    for table in (table for table in unchanged if table.waiting):
        with about(table.key):
            outcomes[table.key] = Outcome(measure(table, budget))
        if set(plan.of(table.key).policy.stored) == set(table.schema.names):  # An empty source may have had others.
            due.append((table, outcomes[table.key].found))
    published = publishing.publish_due(dataset, plan, due, budget, forget)
    related.warn_of_absent(dataset, published, outcomes)
    outcomes |= published
    if not changes:
        clean_up(dataset)
    return outcomes


def _at_once(change: Change, budget: Budget) -> Rewrite:
    table, base, contents, new = change.table, change.base, _contents(change), _new_batch(change)
    batches: Batches = new
    if base:
        removals = dict(change.loaded.removed)
        if todays_schema(contents) != todays_schema(table.contents):  # An empty batch would only trouble readers now.
            removals |= {batch.name: RowMask(0) for batch in base.contents.batches if not batch.rows}
        batches = [*thinned(base, contents, removals, budget.halved(), last=not new), *new]
    before = table.contents if base else table.published.contents if table.exists else None
    return Rewrite(
        table,
        contents.but(widenable=()),
        batches,
        review=lambda contents, _: (collusion.with_matches(table.published, contents, budget), None),
        timed=arrival.given_away(table, change.plan, before, contents, replacing=not base),
    )


def _held_back(change: Change, budget: Budget) -> Rewrite:
    table, contents, removed = change.table, _contents(change), change.loaded.removed
    measuring = Measuring(table, budget, arrival.hopeless(table, table.contents if table.exists else None, contents))
    held = holding.with_change(table, contents, removed, change.intake.names, replaces=not change.base)
    if table.is_published:
        published = table.published.contents.but(fragments=table.published.fragments)
    else:  # The plan's locations get stamps, by which they vouch for the vault.
        published = change.plan.contents(table, change.intake.schema).but(categories={})
    held = Held(held.waiting.but(secret=change.plan.policy.encrypted), [*held.batches, *_new_batch(change)])
    return Rewrite(table, published, published.batches, held, measuring)


def _contents(change: Change) -> Contents:
    """Describe the table after the change, but for the batch that it adds and the rows that it removes."""
    table, base, intake = change.table, change.base, change.intake
    schema = schema_for(table, intake.schema) if base else intake.schema
    contents = change.plan.contents(table, schema, base.contents if base else None)
    if change.loaded.removed:
        contents = without_categories(contents)
    filled, histograms = set(intake.counts.filled), intake.counts.histograms
    if base:
        filled.update(set(table.schema.names).difference(table.contents.empty))
        watched = arrival.watched(table, change.plan, schema.source)
        same = [f.name for f, new in zip(table.schema.stored, schema.stored, strict=False) if f.type == new.type]
        histograms += Histograms.load(
            {c: data for c, data in contents.histograms.items() if c in same and c in watched}
        )
    if batch_id := change.batch_id:
        contents = contents.but(appended=contents.appended | {batch_id: fingerprint_text(intake.counts.fingerprint)})
    return contents.but(empty=tuple(c for c in schema.names if c not in filled), histograms=histograms.dump())


def _new_batch(change: Change) -> list[NewBatch]:
    """Return the batch to add, if there is one. One with no rows is written only to show new columns."""
    staged, own = change.loaded.staged, as_stored(change.intake.schema.source)
    if change.base and not staged.rows and own.names == change.table.schema.names:
        return []
    batch_id = change.batch_id
    return [NewBatch(staged.name, lambda: with_sections(staged.upload().but(id=batch_id), [(staged.rows, own)]))]
