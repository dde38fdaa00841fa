"""Finds the rows and the plan to audit, and what each location knows under that plan."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import pyarrow as pa

from vsplit.config import Config, Policy
from vsplit.config.dataset_policy import combine
from vsplit.config.source import source_for
from vsplit.dataset import exposure
from vsplit.engine.budget import Budget
from vsplit.errors import UsageError
from vsplit.format.manifest import MatchRecord
from vsplit.solver import CoveringProblem, closure
from vsplit.table import planning
from vsplit.table.columns import match_columns
from vsplit.table.evolving import published_as
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.verbs.plan import stored_dataset

WAITING = 2**32  # All waiting batches have this index, since they will be published as one.

_NO_VAULT = "This audit ignores what the locations were sent before, so a run's plan may differ"


@dataclass(frozen=True)
class AuditedLocation:
    name: str
    holds: tuple[str, ...]  # It is empty if the plan no longer uses the location.
    sent: frozenset[str]  # These are all columns that it was ever sent, including `holds`.
    knows: frozenset[str]  # This adds the columns that follow from `sent` by `implies`.
    never: tuple[str, ...]
    timed: tuple[str, ...] = ()  # The time of some rows' coming or going gave these columns away.


@dataclass(frozen=True)
class Subject:
    kind: Literal["table", "source"]
    config: Config
    policy: Policy
    problem: CoveringProblem
    locations: list[AuditedLocation]
    encrypted: Sequence[str]
    columns: Sequence[str]  # These are the readable columns. A stored table lacks the dropped ones.
    rows: int | None
    batches: Iterator[tuple[int, pa.RecordBatch]]  # Each comes with the index of its stored batch.
    dates: Sequence[str] = ()  # These columns hold dates or times.
    matches: Mapping[frozenset[str], MatchRecord] = field(default_factory=dict)  # The keys are pairs of locations.

    def ordered(self, names: Collection[str]) -> list[str]:
        """Sort `names` in the source's order. Columns that the source no longer has come last."""
        return sorted(names, key=lambda name: (self._positions.get(name, len(self._positions)), name))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.policy.columns)}


@contextmanager
def subject_of(config: Config, data: object, from_source: bool, budget: Budget) -> Iterator[Subject]:
    from_source = from_source or data is not None
    # Falling back on the source unasked would pass a stored table that was never examined.
    dataset = stored_dataset(config, _NO_VAULT if from_source else None)
    table = Table(dataset) if dataset else None
    if table and table.exists and not from_source:
        yield _stored(table, budget)
        return
    with closing(source_for(config, data)) as source:
        columns = match_columns(config, source.columns(), table)
        policy, names = columns.policy, list(columns.names)
        request = planning.Request(policy, table.published if table and table.exists else None)
        plan = planning.plan_dataset(config, dataset, {"": request})
        rows = source.read(budget.rows)
        check_nested_fields(config, plan.of(""), pa.schema(map(pa.Field.with_name, rows.schema, names)), table)
        audited = _locations(policy, plan.solution.fragments, table)
        batches = ((0, batch.rename_columns(names)) for batch in rows.batches)
        dates = _dates(map(pa.Field.with_name, rows.schema, names))
        yield Subject(
            "source", config, policy, plan.problem, audited, policy.encrypted, policy.columns, None, batches, dates
        )


def _stored(table: Table, budget: Budget) -> Subject:
    config, contents = table.config, table.contents
    try:
        policy = planning.policy_of(config, contents.source_columns, table)
    except UsageError as error:
        advice = "That is for the stored table. To audit the source under today's config, add --from-source."
        raise UsageError(f"{error}\n{advice}") from None
    columns = table.schema.source.names
    published = published_as(table)
    audited = _locations(policy, {fragment.location: fragment.columns for fragment in published.fragments}, table)
    batches = (
        (WAITING if batch.is_waiting else number, rows)
        for number, batch in enumerate(contents.batches)
        for rows in read_table(table, columns, budget, [batch])
    )
    holds, dates = planning.stored_fragments({"": planning.Request(policy, published)}), _dates(table.schema.source)
    problem = planning.problem_of(config, combine(config, {"": policy}), table.dataset, holds)
    encrypted = policy.encrypted if table.waiting else contents.encrypted
    names = {record.address.url: record.location for record in table.dataset.manifest.exposure}
    names |= {location.address.url: name for name, location in table.dataset.locations.items()}
    matches = {frozenset(names.get(url, url) for url in record.urls): record for record in published.contents.matches}
    return Subject(
        "table", config, policy, problem, audited, encrypted, columns, contents.rows, batches, dates, matches
    )


def _dates(fields: Iterable[pa.Field]) -> list[str]:
    return [field.name for field in fields if pa.types.is_date(field.type) or pa.types.is_timestamp(field.type)]


def _locations(policy: Policy, fragments: Mapping[str, Sequence[str]], table: Table | None) -> list[AuditedLocation]:
    """Describe each location that was ever sent a column. Former ones count too, as they may have kept copies."""
    seen: dict[str, list[str]] = {name: [] for name in fragments}
    derived: dict[str, Sequence[str]] = {}  # An `implies` rule that has since been removed may have given these away.
    timed: dict[str, tuple[str, ...]] = {}
    if table:
        sent_to = exposure.sent_by_location(table.dataset)
        for name, location in table.dataset.locations.items():
            seen.setdefault(name, []).extend(sent_to[name])
            derived[name] = policy.todays_names(exposure.seen_by(table.dataset, name, location.address))
            timed[name] = policy.todays_names(exposure.timed_at(table.dataset, name, location.address))
        for record in table.dataset.manifest.exposure:
            if not any(record.address.shares_provider(each.address) for each in table.dataset.locations.values()):
                seen.setdefault(record.location, []).extend(record.sent)
    locations = []
    for name, before in seen.items():
        holds = tuple(fragments.get(name, ()))
        earlier = (policy.renames.match(old, policy.columns) or [old] for old in set(before) - {*holds})
        if sent := frozenset(holds).union(*earlier):
            knows = closure(sent.union(derived.get(name, ())), policy.implies)
            locations.append(AuditedLocation(name, holds, sent, knows, policy.never.get(name, ()), timed.get(name, ())))
    return locations
