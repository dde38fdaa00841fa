"""Commits a loaded batch: to the locations at once, or to the vault as a waiting change."""

from collections.abc import Collection
from dataclasses import dataclass

from vsplit.dataset import exposure
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.histograms import Histograms
from vsplit.engine.intake import Intake
from vsplit.engine.masks import RowMask
from vsplit.format.cells import fingerprint_text
from vsplit.format.manifest import Contents
from vsplit.format.schema import without_categories
from vsplit.format.sections import as_stored, todays_schema, with_sections
from vsplit.table import arrival, collusion, holding, publishing
from vsplit.table.changing import Batches, Held, NewBatch, replace_batches, thinned
from vsplit.table.conditions import Measure, Measuring
from vsplit.table.evolving import schema_for
from vsplit.table.loading import Loaded
from vsplit.table.planning import Plan
from vsplit.table.publishing import Outcome
from vsplit.table.table import Table
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Change:
    table: Table  # It is the present table, under today's names if rows are added.
    base: Table | None  # It has the rows that stay, in the new schema. It is None for a replace.
    plan: Plan
    intake: Intake
    loaded: Loaded
    operation: Operation  # Its detail is the batch ID.


def publish_at_once(change: Change, budget: Budget, forget: Collection[str]) -> Outcome:
    table, base, contents, new = change.table, change.base, _contents(change), _new_batch(change)
    batches: Batches = new
    if base:
        removals = dict(change.loaded.removed)
        if todays_schema(contents) != todays_schema(table.contents):  # An empty batch would only trouble readers now.
            removals |= {batch.name: RowMask(0) for batch in base.contents.batches if not batch.rows}
        batches = [*thinned(base, contents, removals, budget.halved(), last=not new), *new]
    published, sent = table.published, change.plan.sent(table)
    before = table.contents if base else published.contents if table.exists else None
    contents, _ = replace_batches(
        table,
        change.operation,
        contents,
        batches,
        sent=arrival.with_given_away(table.config, change.plan, sent, before, contents, replacing=not base),
        forget=forget,
        review=lambda contents, _: (collusion.with_matches(published, contents, budget), None),
    )
    return Outcome(Measure(), bool(new or change.loaded.removed), contents.batches[-1] if new else None)


def hold_back(change: Change, budget: Budget, forget: Collection[str]) -> Outcome:
    """Commit the change as waiting. Then publish, in a second commit, if the conditions are met."""
    table, contents, new = change.table, _contents(change), _new_batch(change)
    held = holding.with_change(table, contents, change.loaded.removed, change.intake.names, replaces=not change.base)
    if table.manifest.is_published:
        published = table.published.contents.but(fragments=table.published.fragments)
    else:  # The plan's locations get stamps, by which they vouch for the vault.
        published = change.plan.contents(table, change.intake.schema).but(categories={})
    measuring = Measuring(
        table, budget, arrival.hopeless(table.config, table.contents if table.exists else None, contents)
    )
    held, planned_for = Held(held.waiting, [*held.batches, *new]), _exposure(table, change.plan)
    replace_batches(table, change.operation, published, published.batches, held=held, sent=(), review=measuring)
    present = Table(table.dataset)
    if present.waiting != measuring.noted:
        return Outcome(measuring.found)  # Another run has committed since, and judges what is due itself.
    if _exposure(table, change.plan) != planned_for:
        warn(
            "hold_back",
            "Another run sent columns to the locations meanwhile, so this run's plan is out of date. Its changes are "
            "committed, and the next run publishes them if they are due.",
        )
        return Outcome(measuring.found)
    outcome = publishing.publish_if_due(present, change.plan, measuring.found, budget, forget)
    return outcome if outcome.is_published or not new else Outcome(outcome.found, False, present.contents.batches[-1])


def _exposure(table: Table, plan: Plan) -> dict[str, set[str]]:
    """A waiting commit records no exposure, so a run that overlaps it may send columns that its plan cannot join."""
    sent = exposure.sent_by_location(table.dataset)
    return {name: set(plan.policy.todays_names(columns)) for name, columns in sent.items() if columns}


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
        watched = arrival.watched(table.config, change.plan, schema.source)
        same = [f.name for f, new in zip(table.schema.stored, schema.stored, strict=False) if f.type == new.type]
        histograms += Histograms.load(
            {c: data for c, data in contents.histograms.items() if c in same and c in watched}
        )
    if batch_id := change.operation.detail:
        contents = contents.but(appended=contents.appended | {batch_id: fingerprint_text(intake.counts.fingerprint)})
    return contents.but(empty=tuple(c for c in schema.names if c not in filled), histograms=histograms.dump())


def _new_batch(change: Change) -> list[NewBatch]:
    """Return the batch to add, if there is one. One with no rows is written only to show new columns."""
    staged, own = change.loaded.staged, as_stored(change.intake.schema.source)
    if change.base and not staged.rows and own.names == change.table.schema.names:
        return []
    batch_id = change.operation.detail
    return [NewBatch(staged.name, lambda: with_sections(staged.upload().but(id=batch_id), [(staged.rows, own)]))]
