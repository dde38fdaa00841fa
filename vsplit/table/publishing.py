"""Sends waiting changes to the locations."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass

import pyarrow as pa

from vsplit.config import Policy
from vsplit.dataset import exposure
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.histograms import Histograms
from vsplit.engine.keys import KeyMatcher
from vsplit.engine.masks import RowMask
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents, Waiting
from vsplit.format.sections import todays_schema
from vsplit.table import arrival, collusion, compacting, planning
from vsplit.table.changing import Held, replace_batches, rewritten, thinned
from vsplit.table.columns import key_of
from vsplit.table.conditions import Measure, Measuring
from vsplit.table.evolving import published_as
from vsplit.table.merging import add_stored_keys
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.planning import Plan
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Outcome:
    found: Measure  # It describes what is still waiting.
    is_published: bool = False
    batch: BatchRecord | None = None  # The locations got this new batch.


def plan_for(table: Table, policy: Policy, *, adding: bool, forget: Collection[str] = (), writing: bool = True) -> Plan:
    """Plan for the next rows that reach the locations. With `adding`, they join those of the present `table`."""
    if adding and (dropped := sorted(set(table.schema.names).intersection(policy.dropped))):
        raise UsageError(
            f"the table holds columns that the config now drops: {', '.join(dropped)}. To destroy their values, list "
            "them under `drop` and run `vsplit compact`. To keep them, give them their rules again."
        )
    if adding and not (table.waiting and table.waiting.replaces):
        return planning.plan_for_append(published_as(table), policy, writing=writing)
    if writing:
        return planning.plan_for_writing(table.published, policy, forget)
    return planning.plan_table(table.config, policy, table.published)


def publish_if_due(table: Table, plan: Plan, found: Measure, budget: Budget, forget: Collection[str] = ()) -> Outcome:
    """Publish what meets `hold_back`. `found` measures the waiting changes, and `plan` is from `plan_for`."""
    assert table.waiting
    if not table.config.hold_back or (not found.short and has_news(table, found)):
        _warn_of_departure(table, found)
        return publish_all(table, plan, budget, forget)
    if table.waiting.replaces and (forget or (table.manifest.is_published and compacting.is_outdated(table))):
        compacting.compact_table(table, budget, forget)  # A change of plan never waits.
        return Outcome(found)
    return (found.new_keys_are_ready and _publish_new_keys(table, plan, budget)) or Outcome(found)


def _warn_of_departure(table: Table, found: Measure) -> None:
    """The conditions hold for the removed rows as a whole, and not for those of each earlier publication."""
    hold_back = table.config.hold_back
    windows = sum(event.operation == "publish" for event in table.manifest.history)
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


def publish_all(table: Table, plan: Plan, budget: Budget, forget: Collection[str] = ()) -> Outcome:
    """The new rows become one batch, shuffled as a whole. Each batch that loses rows is rewritten."""
    assert table.waiting
    present, published = table.contents, table.published
    check_nested_fields(table.config, plan, table.schema.source, table)
    contents = plan.contents(table, table.schema, present)
    waiting = [batch for batch in present.batches if batch.is_waiting]
    older = Table(table.dataset, present.but(batches=tuple(b for b in present.batches if not b.is_waiting)))
    new = rewritten(table, waiting, table.new_folders(contents.fragments, contents.encrypted), budget)
    rows = sum(batch.live_rows for batch in waiting)
    is_written = bool(rows) or table.waiting.replaces or len(table.schema.names) > len(published.schema.names)
    before = published_as(table).contents
    contents, _ = replace_batches(
        table,
        Operation("publish", rows),
        contents,
        [*thinned(older, contents, {}, budget, last=not is_written), *[new] * is_written],
        sent=arrival.with_given_away(
            table.config, plan, plan.sent(table), before, contents, replacing=table.waiting.replaces
        ),
        forget=forget,
        review=lambda contents, _: (collusion.with_matches(published, contents, budget), None),
    )
    return Outcome(Measure(), True, contents.batches[-1] if is_written else None)


def _publish_new_keys(table: Table, plan: Plan, budget: Budget) -> Outcome | None:
    """Publish the rows with new keys alone, so that a few corrections do not hold them back.

    They also stay among the waiting rows, and so their new batch counts as removed from the start.
    """
    assert table.waiting
    waiting, published, old = table.waiting, table.published, table.published.contents
    if todays_schema(old) != todays_schema(table.contents) or waiting.uneven:
        return None
    own = [batch for batch in table.contents.batches if batch.is_waiting]
    if not (known := _with_published_keys(table, own, key_of(table.config, plan.policy), budget)):
        return None
    rows, others, histograms = known.rows - known.count, known.others(), Histograms.load(old.histograms)

    def keep(batch: pa.RecordBatch) -> pa.RecordBatch:
        histograms.count(batch := others(batch), list(histograms))
        return batch

    new = rewritten(table, own, table.new_folders(published.fragments, old.encrypted), budget, keep)
    removed = {} if waiting.replaces else {new.name: RowMask(rows).inverted().to_record()}
    measuring, sent = Measuring(table, budget), exposure.sent_by_location(table.dataset)

    def review(contents: Contents, waiting: Waiting | None) -> tuple[Contents, Waiting | None]:
        return measuring(collusion.with_matches(published, contents.but(histograms=histograms.dump()), budget), waiting)

    contents, _ = replace_batches(
        table,
        Operation("publish", rows),
        old.but(fragments=published.fragments, empty=tuple(c for c in old.empty if c in table.contents.empty)),
        [*old.batches, new],
        held=Held(waiting.but(removed=waiting.removed | removed), waiting.contents.batches),
        review=review,
    )
    present, found = Table(table.dataset), measuring.found
    is_latest = present.waiting == measuring.noted and exposure.sent_by_location(table.dataset) == sent
    if is_latest and found.rows and not found.short:
        # The rest is due on its own. By the next run, new rows would hold it back again, and so on every night.
        return publish_all(present, plan, budget)
    return Outcome(found, True, contents.batches[-1])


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
