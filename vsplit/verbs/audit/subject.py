"""What is audited: rows, a plan, and what each location knows under it."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pyarrow as pa

from vsplit.config import Config, Policy, bind
from vsplit.config.source import source_for
from vsplit.dataset import exposure
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.errors import KeyAccessError, UnavailableError, UsageError
from vsplit.format.schema import TableSchema
from vsplit.solver import CoveringProblem, closure
from vsplit.table import planning
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit_connectors.errors import StoreError
from vsplit_connectors.names import match_name

log = logging.getLogger("vsplit")


@dataclass(frozen=True)
class Viewpoint:
    name: str
    holds: tuple[str, ...]  # none if the plan no longer uses the location
    sent: frozenset[str]  # ever, `holds` included
    knows: frozenset[str]  # that, and what the config says it implies
    never: tuple[str, ...]


@dataclass(frozen=True)
class Subject:
    kind: Literal["table", "source"]
    config: Config
    policy: Policy
    problem: CoveringProblem
    views: list[Viewpoint]
    encrypted: Sequence[str]
    columns: Sequence[str]  # those that can be read: a stored table lacks the dropped ones
    rows: int | None
    batches: Iterator[tuple[int, pa.RecordBatch]]  # each with the number of the stored batch that it is from

    def ordered(self, names: Collection[str]) -> list[str]:
        """As in the source. Columns that it no longer has come last."""
        return sorted(names, key=lambda name: (self._positions.get(name, len(self._positions)), name))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.policy.columns)}


@contextmanager
def subject_of(config: Config, data: object, from_source: bool, budget: Budget) -> Iterator[Subject]:
    from_source = from_source or data is not None
    table = _table(config, optional=from_source)
    if table and table.dataset.manifest.contents and not from_source:
        yield _stored(table, budget)
        return
    with closing(source_for(config, data)) as source:
        policy = bind(config, source.columns())
        plan = planning.solve(config, policy, planning.problem_of(config, policy, table), table)
        rows = source.read(budget.rows)
        planning.check_nested_fields(plan, rows.schema)
        views = _views(policy, plan.solution.fragments, table)
        batches = ((0, batch) for batch in rows.batches)
        yield Subject("source", config, policy, plan.problem, views, policy.encrypted, policy.columns, None, batches)


def _table(config: Config, *, optional: bool) -> Table | None:
    if not (config.table and config.locations and config.vault and config.key):
        return None
    try:
        return Table(Dataset(config))
    except (KeyAccessError, UnavailableError, StoreError) as error:
        if not optional:  # to audit the source instead would pass a table that nobody has looked at
            raise
        log.warning("This audit ignores what the locations were sent before, so a run's plan may differ: %s", error)
        return None


def _stored(table: Table, budget: Budget) -> Subject:
    config, contents = table.config, table.contents
    try:
        policy = bind(config, contents.source_columns)
    except UsageError as error:
        advice = "That is for the stored table. To audit the source under today's config, add --from-source."
        raise UsageError(f"{error}\n{advice}") from None
    columns = TableSchema.of(contents).source.names
    views = _views(policy, {fragment.location: fragment.columns for fragment in table.fragments}, table)
    batches = (
        (number, rows)
        for number, batch in enumerate(contents.batches)
        for rows in read_table(table, columns, budget, [batch])
    )
    problem = planning.problem_of(config, policy, table)
    return Subject("table", config, policy, problem, views, contents.encrypted, columns, contents.rows, batches)


def _views(policy: Policy, fragments: Mapping[str, Sequence[str]], table: Table | None) -> list[Viewpoint]:
    """Also for locations that the plan, or the config, no longer has: they may have kept what they got."""
    seen: dict[str, list[str]] = {name: [] for name in fragments}
    if table:
        for name, location in table.dataset.locations.items():
            seen.setdefault(name, []).extend(exposure.seen_by(table.dataset, name, location.address))
        for record in table.dataset.manifest.exposure:
            if not any(
                record.address.shares_provider(location.address) for location in table.dataset.locations.values()
            ):
                seen.setdefault(record.location, []).extend(record.columns)
    views = []
    for name, before in seen.items():
        holds = tuple(fragments.get(name, ()))
        if sent := frozenset(holds).union(
            *(match_name(old, policy.columns) or [old] for old in set(before) - {*holds})
        ):
            views.append(Viewpoint(name, holds, sent, closure(sent, policy.implies), policy.never.get(name, ())))
    return views
