"""Sends waiting changes to the locations."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.errors import UsageError, about
from vsplit.format.manifest import BatchRecord, Contents, Waiting
from vsplit.format.sections import todays_schema
from vsplit.table import arrival, compacting, lagging, partial, related, stalling
from vsplit.table.changing import Rewrite, replace_batches, rewritten, thinned
from vsplit.table.conditions import Measure
from vsplit.table.evolving import published_as, with_todays_names
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.plans import DatasetPlan, Plan
from vsplit.table.table import Table
from vsplit.table.widening import Widenable
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Outcome:
    found: Measure  # It describes what is still waiting.
    is_published: bool = False
    batch: BatchRecord | None = None  # The locations got this new batch.


Measured = tuple[Table, Measure]  # It has a table with waiting changes, and how they compare with `hold_back`.


def publish_due(
    dataset: Dataset, plan: DatasetPlan, measured: Sequence[Measured], budget: Budget, forget: Collection[str] = ()
) -> dict[str, Outcome]:
    """Publish what meets `hold_back`, and return the outcome for each table that has published something."""
    if not all(_may_publish(table, plan) for table, _ in measured):
        return {}
    measured = [(with_todays_names(table), found) for table, found in measured]
    latest = {table.key: found for table, found in measured}

    def awaited(table: Table) -> list[str]:
        stored = related.short_leaders(table)
        return [key for key in related.leaders(table) if (latest[key].short if key in latest else key in stored)]

    due = [(table, found) for table, found in measured if _is_due(table, found) and not awaited(table)]
    if forget and len(due) < len(measured):  # The plan assumes that no table's old columns stay where they are.
        due = []
    outcomes = _publish_whole(due, plan, budget, forget) if due else {}
    rest = [(table, found) for table, found in measured if table.key not in outcomes]
    if any(table.waiting and table.waiting.replaces for table, _ in rest) and (forget or _is_outdated(dataset)):
        compacting.compact_dataset(dataset, budget, forget)  # A change of plan never waits.
        return outcomes
    for table, found in sorted(rest if not forget else (), key=lambda each: bool(related.leaders(each[0]))):
        # A table's new rows may follow those of the tables that it waits for, if all of these have just gone.
        leaders = awaited(table)
        if all(key in outcomes and outcomes[key].batch and not latest[key].new for key in leaders) and (
            outcome := _publish_in_parts(table, found, plan, budget, only_new=bool(leaders))
        ):
            outcomes[table.key], latest[table.key] = outcome, outcome.found
        if leaders and not outcomes.keys().isdisjoint(related.leaders(table)):
            _warn_if_left_behind(table, latest[table.key], leaders)
    return outcomes


def _is_outdated(dataset: Dataset) -> bool:
    """The run has committed, so it must not fail because the config names a column that only an empty source has."""
    try:
        return compacting.is_outdated(dataset)
    except UsageError:
        warn(
            "hold_back",
            "The config names a column that a table has no rows with yet, so this run cannot check whether the "
            "published rows meet today's policy. The first run that brings such rows will.",
        )
        return False


def _is_due(table: Table, found: Measure) -> bool:
    return not table.config.hold_back or (not found.short and has_news(table, found))


def _publish_whole(
    measured: Sequence[Measured], plan: DatasetPlan, budget: Budget, forget: Collection[str] = ()
) -> dict[str, Outcome]:
    for table, found in measured:
        with about(table.key):
            for message in found.departure:
                warn("departure", message)
    return publish_all([table for table, _ in measured], plan, budget, forget)


def _publish_in_parts(
    table: Table, found: Measure, plan: DatasetPlan, budget: Budget, *, only_new: bool
) -> Outcome | None:
    """Publish each group that is ready, and then the rest if it is due. Tomorrow's rows would hold it back again."""
    outcome, batch = None, None
    for step in (partial.publish_new_rows, *([] if only_new else [partial.publish_expired]), None):
        if not _may_publish(table, plan):
            break
        if _is_due(table, found) and not (only_new and found.removed):
            return _publish_whole([(table, found)], plan, budget)[table.key]
        with about(table.key):
            if step and (part := step(table, found, plan, budget)):
                table, found, batch = with_todays_names(part.table), part.found, part.batch or batch
                outcome = Outcome(found, True, _current(table, batch))
    return outcome


def _current(table: Table, batch: BatchRecord | None) -> BatchRecord | None:
    return next((each for each in table.published.contents.batches if batch and each.name == batch.name), None)


def _warn_if_left_behind(table: Table, found: Measure, leaders: Sequence[str]) -> None:
    if found.rows and not found.short:
        with about(table.key):
            warn(
                "hold_back",
                f"Related rows were published, but these changes stay behind, since some of {' and '.join(leaders)} "
                f"still wait. If that goes on, only `{stalling.publish_command(table)}` sends them, though their time "
                f"may then tell {related.spread_names(table, leaders)}.",
            )


def _may_publish(table: Table, plan: DatasetPlan) -> bool:
    """A waiting commit records no exposure, so a run that overlaps it may send columns that its plan cannot join."""
    if table.stored != table.now().stored:
        return False  # Another run has committed since, and judges what is due itself.
    if plan.is_stale(table.dataset):
        warn(
            "hold_back",
            "Another run sent columns to the locations meanwhile, so this run's plan is out of date. Its changes are "
            "committed, and the next run publishes them if they are due.",
        )
        return False
    return True


def has_news(table: Table, found: Measure) -> bool:
    published = table.published.contents
    return bool(found.rows) or not published.batches or todays_schema(published).names != table.schema.names


def publish_all(
    tables: Sequence[Table], plan: DatasetPlan, budget: Budget, forget: Collection[str] = ()
) -> dict[str, Outcome]:
    """Publish all waiting changes of these tables, in one commit."""
    rewrites, timed = [], lagging.given_away(tables, plan, budget)
    for table in tables:
        with about(table.key):
            rewrites.append(_published(table, plan.of(table.key), budget, timed))
    operation = Operation("publish", sum(map(_waiting_rows, tables)))
    after = replace_batches(tables[0].dataset, operation, rewrites, plan=plan, forget=forget).tables
    return {
        t.key: Outcome(Measure(), True, after[t.key].contents.batches[-1] if _has_batch(t) else None) for t in tables
    }


def _published(table: Table, plan: Plan, budget: Budget, timed: arrival.Timed) -> Rewrite:
    """The new rows become one batch, shuffled as a whole. Each batch that loses rows is rewritten."""
    assert table.waiting
    present, is_written = table.contents, _has_batch(table)
    check_nested_fields(table.config, plan, table.schema.source, table)
    contents = plan.contents(table, table.schema, present)
    waiting = [batch for batch in present.batches if batch.is_waiting]
    older = table.but(present.but(batches=tuple(b for b in present.batches if not b.is_waiting)))
    published = published_as(table)
    widenable = Widenable(table.schema.stored, None if table.waiting.replaces else published.contents)
    folders = table.new_folders(contents.fragments, contents.encrypted)
    new = rewritten(table, waiting, folders, budget, watchers=[widenable.watcher])

    def review(contents: Contents, _: Waiting | None) -> tuple[Contents, None]:
        return partial.noted(table, published, contents.but(widenable=widenable.columns), budget), None

    return Rewrite(
        table,
        contents,
        [*thinned(older, contents, {}, budget, last=not is_written), *[new] * is_written],
        review=review,
        timed=timed | arrival.given_away(table, plan, published.contents, contents, replacing=table.waiting.replaces),
    )


def _waiting_rows(table: Table) -> int:
    return sum(batch.live_rows for batch in table.contents.batches if batch.is_waiting)


def _has_batch(table: Table) -> bool:
    """Tell whether publishing adds a batch. One with no rows is written only to show new columns."""
    assert table.waiting
    has_new_columns = len(table.schema.names) > len(table.published.schema.names)
    return bool(_waiting_rows(table)) or table.waiting.replaces or has_new_columns
