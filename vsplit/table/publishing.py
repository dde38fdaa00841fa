"""Sends waiting changes to the locations."""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass

import pyarrow as pa

from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.histograms import Histograms
from vsplit.engine.keys import KeyMatcher
from vsplit.engine.masks import RowMask
from vsplit.errors import UsageError, about
from vsplit.format.manifest import BatchRecord, Contents, Waiting
from vsplit.format.sections import todays_schema
from vsplit.table import arrival, collusion, compacting
from vsplit.table.changing import Held, Rewrite, replace_batches, rewritten, thinned
from vsplit.table.columns import key_of
from vsplit.table.conditions import Measure, Measuring
from vsplit.table.evolving import published_as, with_todays_names
from vsplit.table.merging import add_stored_keys
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.plans import DatasetPlan, Plan
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.wording import counted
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
    due = [
        table for table, found in measured if not table.config.hold_back or (not found.short and has_news(table, found))
    ]
    if forget and len(due) < len(measured):  # The plan assumes that no table's old columns stay where they are.
        due = []
    for table, found in (each for each in measured if each[0] in due):
        with about(table.key):
            _warn_of_departure(table, found)
    outcomes = publish_all(due, plan, budget, forget) if due else {}
    rest = [(table, found) for table, found in measured if table not in due]
    if any(table.waiting and table.waiting.replaces for table, _ in rest) and (
        forget or compacting.is_outdated(dataset)
    ):
        compacting.compact_dataset(dataset, budget, forget)  # A change of plan never waits.
        return outcomes
    for table, found in rest:
        if (
            found.new_keys_are_ready
            and _may_publish(table, plan)
            and (outcome := _publish_new_keys(table, plan, budget))
        ):
            outcomes[table.key] = outcome
    return outcomes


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


def _warn_of_departure(table: Table, found: Measure) -> None:
    """The conditions hold for the removed rows as a whole, and not for those of each earlier publication."""
    hold_back = table.config.hold_back
    windows = sum(event.operation == "publish" for event in table.dataset.manifest.history)
    if hold_back and hold_back.spread and found.removed and windows > 1:
        warn(
            "departure",
            f"This publication removes or replaces {counted(found.removed, 'row')}. A location that keeps its files "
            "knows which publication each came with. Both times together can narrow some rows' "
            f"{' and '.join(hold_back.spread)} further than `spread` allows. To avoid that, remove all rows of an "
            "earlier publication together, or none.",
        )


def has_news(table: Table, found: Measure) -> bool:
    published = table.published.contents
    return bool(found.rows) or not published.batches or todays_schema(published).names != table.schema.names


def publish_all(
    tables: Sequence[Table], plan: DatasetPlan, budget: Budget, forget: Collection[str] = ()
) -> dict[str, Outcome]:
    """Publish all waiting changes of these tables, in one commit."""
    rewrites = []
    for table in tables:
        with about(table.key):
            rewrites.append(_published(table, plan.of(table.key), budget))
    operation = Operation("publish", sum(map(_waiting_rows, tables)))
    after = replace_batches(tables[0].dataset, operation, rewrites, plan=plan, forget=forget).tables
    return {
        t.key: Outcome(Measure(), True, after[t.key].contents.batches[-1] if _has_batch(t) else None) for t in tables
    }


def _published(table: Table, plan: Plan, budget: Budget) -> Rewrite:
    """The new rows become one batch, shuffled as a whole. Each batch that loses rows is rewritten."""
    assert table.waiting
    present, is_written = table.contents, _has_batch(table)
    check_nested_fields(table.config, plan, table.schema.source, table)
    contents = plan.contents(table, table.schema, present)
    waiting = [batch for batch in present.batches if batch.is_waiting]
    older = table.but(present.but(batches=tuple(b for b in present.batches if not b.is_waiting)))
    new = rewritten(table, waiting, table.new_folders(contents.fragments, contents.encrypted), budget)
    return Rewrite(
        table,
        contents,
        [*thinned(older, contents, {}, budget, last=not is_written), *[new] * is_written],
        review=lambda contents, _: (collusion.with_matches(table.published, contents, budget), None),
        timed=arrival.given_away(table, plan, published_as(table).contents, contents, replacing=table.waiting.replaces),
    )


def _waiting_rows(table: Table) -> int:
    return sum(batch.live_rows for batch in table.contents.batches if batch.is_waiting)


def _has_batch(table: Table) -> bool:
    """Tell whether publishing adds a batch. One with no rows is written only to show new columns."""
    assert table.waiting
    has_new_columns = len(table.schema.names) > len(table.published.schema.names)
    return bool(_waiting_rows(table)) or table.waiting.replaces or has_new_columns


def _publish_new_keys(table: Table, plan: DatasetPlan, budget: Budget) -> Outcome | None:
    """Publish the rows with new keys alone, so that a few corrections do not hold them back.

    They also stay among the waiting rows, and so their new batch counts as removed from the start.
    """
    assert table.waiting
    waiting, published, old = table.waiting, table.published, table.published.contents
    if todays_schema(old) != todays_schema(table.contents) or waiting.uneven:
        return None
    own = [batch for batch in table.contents.batches if batch.is_waiting]
    if not (known := _with_published_keys(table, own, key_of(table.config, plan.of(table.key).policy), budget)):
        return None
    rows, others, histograms = known.rows - known.count, known.others(), Histograms.load(old.histograms)

    def keep(batch: pa.RecordBatch) -> pa.RecordBatch:
        histograms.count(batch := others(batch), list(histograms))
        return batch

    new = rewritten(table, own, table.new_folders(published.fragments, old.encrypted), budget, keep)
    removed = {} if waiting.replaces else {new.name: RowMask(rows).inverted().to_record()}
    measuring = Measuring(table, budget)

    def review(contents: Contents, waiting: Waiting | None) -> tuple[Contents, Waiting | None]:
        return measuring(collusion.with_matches(published, contents.but(histograms=histograms.dump()), budget), waiting)

    contents = old.but(fragments=published.fragments, empty=tuple(c for c in old.empty if c in table.contents.empty))
    held = Held(waiting.but(removed=waiting.removed | removed), waiting.contents.batches)
    rewrite = Rewrite(table, contents, [*old.batches, new], held, review)
    present = replace_batches(table.dataset, Operation("publish", rows), [rewrite]).tables[table.key]
    if measuring.found.rows and not measuring.found.short and _may_publish(present, plan):
        # The rest is due on its own. By the next run, new rows would hold it back again, and so on every night.
        with about(table.key):
            _warn_of_departure(present, measuring.found)
        return publish_all([present], plan, budget)[table.key]
    return Outcome(measuring.found, True, present.published.contents.batches[-1])


def _with_published_keys(
    table: Table, batches: list[BatchRecord], key: Collection[str], budget: Budget
) -> RowMask | None:
    """Mark the rows of `batches` whose keys are published. Return None if they are from before `primary_key`."""
    mask, first = RowMask(sum(batch.live_rows for batch in batches)), 0
    with closing(KeyMatcher(list(key), budget.total // 4)) as matcher:
        try:
            for rows in read_table(table, matcher.columns, budget.halved(), batches):
                matcher.add_input(rows, first)
                first += len(rows)
            add_stored_keys(matcher, table.published, budget.halved())
            for found, _ in matcher.matches():
                mask.add(found)
        except UsageError:  # A key is null, or repeats.
            return None
    return mask
