"""Reads each table once, and keeps what the measurements and the searches need."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vsplit import progress
from vsplit.config.names import all_qualified, qualified
from vsplit.engine.budget import Budget
from vsplit.engine.digests import digests_by_day, digests_of
from vsplit.errors import about
from vsplit.verbs.audit.cells import Cells, View, has_time_of_day, key_digests, text_digests
from vsplit.verbs.audit.relatives import Relatives, children_first
from vsplit.verbs.audit.sample import Sample, Sampler
from vsplit.verbs.audit.subject import AuditedTable, Subject
from vsplit.verbs.audit.timing import Timing
from vsplit.verbs.init.identifiers import Suggestion, guess
from vsplit_connectors.runtime.scratch import Spool

_BYTES_PER_CELL = 400  # Each cell that is being digested takes this much of the budget.


@dataclass
class Evidence:
    """Its mappings go by table, in the config's order."""

    budget: Budget
    cells: dict[str, Cells] = field(default_factory=dict)
    samples: dict[str, Sample] = field(default_factory=dict)
    timings: dict[str, Timing] = field(default_factory=dict)
    joined: dict[tuple[str, str], Sample] = field(default_factory=dict)  # Each has a table and one that it refers to.
    times: set[str] = field(default_factory=set)  # Some values of these dates have a time of day.
    _roles: dict[str, Suggestion | None] = field(default_factory=dict)

    def role_of(self, subject: Subject, column: str) -> Suggestion | None:
        if column not in self._roles:
            self._roles[column] = guess(subject.split(column)[1], self.values(column))
        return self._roles[column]

    def values(self, column: str) -> list[str]:
        """Return a column's sampled values as text."""
        return next((sample.values(column) for sample in self.samples.values() if column in sample), [])


def read(subject: Subject, counted: Collection[str], spool: Spool, budget: Budget) -> Evidence:
    """Groups can be counted on the columns `counted`."""
    evidence, relatives = Evidence(budget), Relatives(subject)
    for table in children_first(subject):
        with about(table.key):
            _read_table(subject, table, counted, Cells(spool), evidence, relatives)
    evidence.cells = {key: evidence.cells[key] for key in subject.tables}
    evidence.samples = {key: evidence.samples[key] for key in subject.tables}
    evidence.timings = {key: evidence.timings[key] for key in subject.tables}
    evidence.joined = relatives.samples
    return evidence


def _read_table(
    subject: Subject,
    table: AuditedTable,
    counted: Collection[str],
    cells: Cells,
    evidence: Evidence,
    relatives: Relatives,
) -> None:
    schema, batches = table.read()
    dates = [qualified(table.key, f.name) for f in schema if pa.types.is_date(f.type) or pa.types.is_timestamp(f.type)]
    ends = dict.fromkeys(end for each in subject.policy.references for end in (each.child, each.parent))
    keys = {end: all_qualified(end.table, end.columns) for end in ends}
    keys = {end: names for end, names in keys.items() if set(names).issubset(table.columns)}
    # Only a dataset has columns to compare across tables. A dropped column may be of a type that has no text.
    dropped = set(subject.policy.dropped)
    compared = [name for name in table.columns if len(subject.tables) > 1 and (name not in dropped or name in dates)]
    sampler = Sampler(table.columns, sum(len(each.columns) for each in subject.tables.values()))
    timing = Timing(subject, table, dates)
    relatives.start(table, list(keys))
    at_once = max(1 << 10, min(1 << 18, evidence.budget.total // (_BYTES_PER_CELL * max(1, len(table.columns)))))
    with progress.step(f"Reading {table.key}".strip(), table.rows) as advance:
        for batch, plain in batches:
            whole = plain.rename_columns(list(all_qualified(table.key, plain.schema.names)))
            for rows in (whole.slice(start, at_once) for start in range(0, len(whole), at_once)):
                own = {end: key_digests(rows[name] for name in names) for end, names in keys.items()}
                piece = {View("key", end): digests for end, digests in own.items()}
                piece |= {View("value", name): digests_of(rows[name]) for name in table.columns if name in counted}
                piece |= {View("text", name): text_digests(rows[name]) for name in compared}
                for name in (name for name in dates if name in compared):
                    piece[View("day", name)] = digests_by_day(rows[name], name)
                    if has_time_of_day(rows[name]):
                        evidence.times.add(name)
                piece[View("batch", table.key)] = np.full(len(rows), batch, np.uint64)
                if compared:
                    piece[View("row", table.key)] = np.arange(cells.rows, cells.rows + len(rows), dtype=np.uint64)
                cells.add(len(rows), piece)
                sampler.add(rows)
                timing.add(rows, batch)
                relatives.add(rows, own)
                advance(len(rows))
    relatives.finish()
    evidence.cells[table.key], evidence.samples[table.key] = cells, sampler.sample()
    evidence.timings[table.key] = timing
