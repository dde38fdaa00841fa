"""Publishes one group of a table's changes alone, so that the groups that are short do not hold it back."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.histograms import Histograms
from vsplit.engine.inputs import Watcher
from vsplit.engine.keys import KeyMatcher
from vsplit.engine.masks import RowMask, by_batch
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents, Waiting
from vsplit.format.sections import todays_schema, with_schema
from vsplit.table import arrival, collusion, holding, lagging, windows
from vsplit.table.changing import Held, Rewrite, replace_batches, rewritten, thinned
from vsplit.table.columns import key_of
from vsplit.table.conditions import Measure, Measuring, spread_of
from vsplit.table.differences import PATTERN, Views, digested
from vsplit.table.evolving import published_as
from vsplit.table.merging import add_stored_keys
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.plans import DatasetPlan
from vsplit.table.reading import read_table, stored_rows
from vsplit.table.table import Table
from vsplit.table.widening import Widenable
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Part:
    table: Table  # It is as the publication left it.
    found: Measure  # It describes what is still waiting.
    batch: BatchRecord | None = None


def noted(table: Table, older: Table, contents: Contents, budget: Budget) -> Contents:
    """Record what a publication shows. `older` is the published part of `table`, under the names of `contents`."""
    spread = spread_of(table.config, todays_schema(contents).names)
    return windows.with_windows(older, collusion.with_matches(table.published, contents, budget), spread, budget)


def publish_new_rows(table: Table, found: Measure, plan: DatasetPlan, budget: Budget) -> Part | None:
    """Publish the groups of new rows that meet the conditions. Corrections, deletions and other groups go on waiting.

    Rows with a key also stay among the waiting rows, and so their new batch counts as removed from the start. Rows
    without one could not be recognised there again, so they leave.
    """
    assert table.waiting
    waiting, old, own_plan = table.waiting, table.published.contents, plan.of(table.key)
    key, is_same = key_of(table.config, own_plan.policy), todays_schema(old) == todays_schema(table.contents)
    if not found.ready or (waiting.replaces and not (key and old.batches and _only_adds(old, table.contents))):
        return None
    own = [batch for batch in table.contents.batches if batch.is_waiting]
    staying = _in_other_groups(table, own, found, budget)
    if key:
        if not (known := _with_published_keys(table, own, key, budget)):
            return None
        staying = staying.union(known)
    if (rows := staying.rows - staying.count) != sum(found.ready.values()):
        return None  # These are not the rows that were measured.

    older, grown = table.published, old
    empty = tuple(column for column in old.empty if column in table.contents.empty)
    contents = old.but(fragments=own_plan.fragments(table), encrypted=own_plan.policy.encrypted, empty=empty)
    if not (waiting.replaces and is_same):  # The present columns go with the rows.
        check_nested_fields(table.config, own_plan, table.schema.source, table)
        older, grown = published_as(table), _in_todays_schema(table)
        contents = own_plan.contents(table, table.schema, grown)
    kept = thinned(table.but(grown), contents, {}, budget, last=False)
    histograms = Histograms.load(older.contents.histograms)
    widenable = Widenable(table.schema.stored, older.contents)
    counting = Watcher(partial(_histograms_of, list(histograms)), lambda more: histograms.update(histograms + more))

    def finished(contents: Contents) -> Contents:
        counted = contents.but(histograms=histograms.dump(), widenable=widenable.columns)
        return noted(table, older, counted, budget)

    folders = table.new_folders(contents.fragments, contents.encrypted)
    new = rewritten(table, own, folders, budget, staying, [counting, widenable.watcher])
    left = holding.carried(waiting, waiting.contents, kept, waiting.contents.batches, {}).waiting
    if not waiting.replaces:
        gone = {new.name: RowMask(rows).inverted()} if key else dict(by_batch(own, staying.inverted()))
        left = left.but(removed=left.removed | {name: mask.to_record() for name, mask in gone.items()})
    # The new rows are counted only as they are uploaded. Until then, all that the present table has gained stands in.
    present = Histograms.load(table.contents.histograms)
    gained = Histograms({c: np.maximum(present[c], counts) for c, counts in histograms.items() if c in present})
    after = table.contents.but(histograms=gained.dump())
    timed = arrival.given_away(table, own_plan, older.contents, after, replacing=False)
    timed |= lagging.given_away([table], plan, budget, only_new=True)
    rewrite = Rewrite(table, contents, [*kept, new], timed=timed)
    part = _commit(rewrite, found, left, finished, rows, plan, budget)
    return Part(part.table, part.found, part.table.published.contents.batches[-1])


def publish_expired(table: Table, found: Measure, plan: DatasetPlan, budget: Budget) -> Part | None:
    """Remove the days that are deleted as a whole, as far as that narrows no window."""
    assert table.waiting
    if not (expired := found.expired):
        return None
    published, older, days = table.published, published_as(table), np.array(list(expired.days), np.uint64)
    views = Views({}, {expired.view: windows.day_views(spread_of(table.config, table.schema.names))[expired.view]})
    masks = {}
    for batch in older.contents.batches:
        pieces = digested(older, [batch], views, -1, older, table, budget.halved())
        if (mask := RowMask.of(np.isin(windows.days_in(rows, expired.view), days) for rows in pieces)).count:
            masks[batch.name] = mask
    if sum(mask.count for mask in masks.values()) != expired.rows:
        return None
    contents = published.contents.but(fragments=published.fragments)
    histograms = Histograms.load(contents.histograms)
    leaving = [b.but(removed=masks[b.name].inverted().to_record()) for b in contents.batches if b.name in masks]
    if columns := list(histograms):
        stored, count = stored_rows(published, columns, leaving), partial(_histograms_of, columns, sign=-1)
        histograms = sum(table.dataset.engine.map(stored, count, budget.halved()), histograms)
    batches = thinned(published, contents, masks, budget)
    left = holding.carried(
        table.waiting, table.waiting.contents, batches, table.waiting.contents.batches, masks
    ).waiting
    for message in expired.departure:
        warn("departure", message)
    after = contents.but(histograms=histograms.dump())
    timed = arrival.given_away(table, plan.of(table.key), contents, after, replacing=False)
    rewrite = Rewrite(table, after, batches, timed=timed)
    return _commit(rewrite, found, left, lambda contents: noted(table, published, contents, budget), 0, None, budget)


def _commit(
    rewrite: Rewrite,
    found: Measure,
    waiting: Waiting,
    finished: Callable[[Contents], Contents],
    rows: int,
    plan: DatasetPlan | None,
    budget: Budget,
) -> Part:
    """Waiting batches with no row left are dropped, since a table may never be published as a whole again."""
    table = rewrite.table
    measuring = Measuring(table, budget, found.never, published=True)
    lost = {name: mask.rows for name, mask in waiting.removed.items()}
    spent = {batch.name for batch in waiting.contents.batches if lost.get(batch.name) == batch.rows}
    held = Held(
        waiting.but(removed={name: mask for name, mask in waiting.removed.items() if name not in spent}),
        [batch for batch in waiting.contents.batches if batch.name not in spent],
    )

    def review(contents: Contents, waiting: Waiting | None) -> tuple[Contents, Waiting | None]:
        return measuring(finished(contents), waiting)

    rewrite = replace(rewrite, held=held, review=review)
    after = replace_batches(table.dataset, Operation("publish", rows), [rewrite], plan=plan).tables[table.key]
    return Part(after, measuring.found)


def _only_adds(published: Contents, present: Contents) -> bool:
    """Tell whether a replace has at most added columns at the end, so that the published batches still fit it."""
    old, new = todays_schema(published), todays_schema(present)
    if old == new:
        return True
    return list(old) == list(new)[: len(old)] and published.categories.items() <= present.categories.items()


def _in_todays_schema(table: Table) -> Contents:
    """Return all published rows, even those whose removal is waiting, with the columns of the present table."""
    assert table.waiting
    present, old = table.contents, table.published.contents
    if not table.waiting.replaces:
        return present.but(batches=tuple(batch.but(removed=None) for batch in present.batches if not batch.is_waiting))
    added = table.schema.names[len(todays_schema(old)) :]
    empty = tuple(column for column in present.empty if column in (*old.empty, *added))
    return with_schema(old, present.arrow_schema).but(encrypted=(*old.encrypted, *added), empty=empty)


def _in_other_groups(table: Table, batches: Sequence[BatchRecord], found: Measure, budget: Budget) -> RowMask:
    """Mark the rows of `batches` that a column's coming or going puts in a group that is not ready."""
    if not found.uneven:
        return RowMask(sum(batch.live_rows for batch in batches))
    pieces = digested(table, batches, Views({}, nulls=found.uneven), 1, table, table, budget.halved())
    return RowMask.of(~np.isin(rows[PATTERN].to_numpy(), np.array(list(found.ready), np.uint64)) for rows in pieces)


def _histograms_of(columns: Sequence[str], rows: pa.RecordBatch, sign: int = 1) -> Histograms:
    histograms = Histograms()
    histograms.count(rows, columns, sign)
    return histograms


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
            add_stored_keys(matcher, table.but(_in_todays_schema(table)), budget.halved())
            for found, _ in matcher.matches():
                mask.add(found)
        except UsageError:  # A key is null, or repeats.
            return None
    return mask
