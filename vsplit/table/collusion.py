"""Counts the rows of each change that two locations could match, on the columns that both hold.

A provider may keep every file, so the counts are kept in the manifest, and no later rewriting lowers them.
"""

from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import combinations

import numpy as np
import pyarrow as pa

from vsplit.config.renaming import Renames
from vsplit.engine.budget import Budget
from vsplit.engine.netting import WEIGHT, net, totals
from vsplit.errors import IntegrityError
from vsplit.format.manifest import BatchRecord, Contents, FragmentRecord, MatchRecord
from vsplit.table.differences import Views, digested
from vsplit.table.evolving import with_names
from vsplit.table.table import Table
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.scratch import Spool

SMALL = 5  # A group with fewer rows hides its members poorly.
MOST_ROWS = 500_000  # To count a larger change, a run would take much longer than to make it.

_Pair = tuple[str, str]
_Counts = dict[_Pair, np.ndarray]  # Each has the rows alone and in small groups, for those added and those removed.


def with_matches(published: Table, contents: Contents, budget: Budget) -> Contents:
    """Add the change from the `published` table to `contents`, whose batches are uploaded, to the counts."""
    if not published.exists or not published.contents.rows:  # Until it is rewritten, a first batch shows its own count.
        return contents.but(matches=published.contents.matches if published.exists else ())
    newer, renames = published.but(contents), Renames(published.config.renamed)
    had, now = ({batch.name for batch in each.contents.batches} for each in (published, newer))
    free = [name for name in newer.schema.names if name not in published.schema.names]
    older = with_names(
        published, lambda name: name if name in newer.schema.names else [*renames.match(name, free), name][0]
    )
    added = [batch for batch in contents.batches if batch.name not in had]
    removed = [batch for batch in older.contents.batches if batch.name not in now]
    counts = None
    if sum(batch.rows for batch in (*added, *removed)) <= MOST_ROWS:
        try:
            counts = _counts(older, removed, newer, added, budget)
        except (IntegrityError, StoreError, BadAddress):  # A replace may go on over damaged parts and lost locations.
            if not removed:
                raise
    records = {record.urls: record for record in published.contents.matches}
    for pair in map(_urls, combinations(contents.fragments, 2)):
        record = records.get(pair, MatchRecord(urls=pair))
        more = (
            record.but(uncounted=record.uncounted + 1) if counts is None else _with(record, _of(record) + counts[pair])
        )
        records[pair] = more
    return contents.but(matches=tuple(record for record in records.values() if record != MatchRecord(urls=record.urls)))


def before_compacting(published: Table, budget: Budget) -> tuple[MatchRecord, ...]:
    """Raise the counts to what the batches show, before they become one."""
    contents = published.contents.but(fragments=published.fragments)
    records = {record.urls: record for record in contents.matches}
    table = published.but(contents)
    each = [_counts(table, (), table, [batch], budget) for batch in contents.batches if len(contents.batches) > 1]
    for pair in each[0] if each else ():
        record = records.get(pair, MatchRecord(urls=pair))
        records[pair] = _with(record, np.maximum(_of(record), sum(counts[pair] for counts in each)))
    return tuple(records.values())


def _counts(
    older: Table, removed: Sequence[BatchRecord], newer: Table, added: Sequence[BatchRecord], budget: Budget
) -> _Counts:
    """Each location finds what changed by comparing its own files. A pair can match what both have found."""
    fragments, counts = newer.contents.fragments, dict[_Pair, np.ndarray]()
    common, memory = set(older.schema.names if removed else newer.schema.names), budget.total // 8
    own = {_view(f): [column for column in f.telling if column in common] for f in fragments}
    shared = {
        _view(one, other): [column for column in one.columns if column in other.columns and column in common]
        for one, other in combinations(fragments, 2)
    }
    if not shared:
        return counts
    views = Views({**shared, **own} if removed else shared)
    with closing(Spool(memory)) as rows:  # The parts are read once, for all locations.
        for table, batches, weight in ((newer, added, 1), (older, removed, -1)):
            for batch in _digested(table, batches, views, weight, older, newer, budget):
                rows.add(batch)
        for fragment in fragments:
            pairs = {_view(fragment, f): _urls((fragment, f)) for f in fragments if f is not fragment}
            with closing(Spool(memory)) as netted:
                seen = (batch.select([_view(fragment), *pairs, WEIGHT]) for batch in rows)
                for batch in net(seen, [_view(fragment)], memory) if removed else ():
                    netted.add(batch)
                changed = netted if removed else rows
                for view, pair in pairs.items():
                    found = np.array([_small_groups(changed, view, sign, memory) for sign in (1, -1)]).T
                    counts[pair] = np.minimum(counts.get(pair, found), found)
    return counts


def _view(*fragments: FragmentRecord) -> str:
    """Name the view of one location, or the one that two have in common."""
    return repr(sorted(fragment.location for fragment in fragments))


def _digested(
    table: Table, batches: Sequence[BatchRecord], views: Views, weight: int, older: Table, newer: Table, budget: Budget
) -> Iterable[pa.RecordBatch]:
    if views.used:
        return digested(table, batches, views, weight, older, newer, budget.halved())
    sizes = (
        batch.rows for batch in batches if batch.rows
    )  # With no column to compare, only the numbers of rows count.
    return (
        pa.record_batch({**{name: np.zeros(1, np.uint64) for name in views.columns}, WEIGHT: [float(weight * n)]})
        for n in sizes
    )


def _small_groups(changed: Spool, view: str, sign: int, memory: int) -> tuple[int, int]:
    rows = (batch.filter(pa.array(sign * batch[WEIGHT].to_numpy() > 0)) for batch in changed)
    alone = small = 0
    for sizes in (np.abs(each).round() for each in totals(rows, [view], memory)):
        alone, small = alone + int((sizes == 1).sum()), small + int(sizes[sizes < SMALL].sum())
    return alone, small


def _urls(fragments: Sequence[FragmentRecord]) -> _Pair:
    one, other = sorted(fragment.address.url for fragment in fragments)
    return one, other


def _of(record: MatchRecord) -> np.ndarray:
    return np.array([record.alone, record.under_5])


def _with(record: MatchRecord, counts: np.ndarray) -> MatchRecord:
    alone, under_5 = map(tuple, counts.tolist())
    return record.but(alone=alone, under_5=under_5)
