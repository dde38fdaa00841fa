"""Finds the rows and the plan to audit, and what each location knows under that plan."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from vsplit.config import Config
from vsplit.config.dataset_policy import DatasetPolicy, combine
from vsplit.config.names import all_qualified, own_names, qualified, split_name
from vsplit.config.references import Key
from vsplit.config.source import data_by_table, source_for
from vsplit.config.tables import table_configs
from vsplit.dataset import exposure
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.intake import Intake
from vsplit.errors import UsageError, about
from vsplit.format.manifest import MatchRecord
from vsplit.format.schema import TableSchema
from vsplit.solver import CoveringProblem, closure
from vsplit.table import planning
from vsplit.table.columns import Columns, match_columns
from vsplit.table.evolving import published_as
from vsplit.table.nested_fields import check_nested_fields
from vsplit.table.plans import Fragments, Plan, Pseudonyms
from vsplit.table.reading import read_table
from vsplit.table.requests import plan_for
from vsplit.table.table import Table, listed_tables
from vsplit.verbs.audit.sample import taken
from vsplit.verbs.plan import stored_dataset
from vsplit_connectors.sources import Source, one_snapshot

WAITING = 2**32  # All waiting batches have this index, since they will be published as one.

_NO_VAULT = "This audit ignores what the locations were sent before, so a run's plan may differ"

Rows = tuple[pa.Schema, Iterator[tuple[int, pa.RecordBatch]]]  # Each batch comes with the index of its stored batch.


@dataclass(frozen=True)
class HeldPseudonym:
    name: str
    key: Key
    salt: str  # Pseudonyms that can be joined share it.


@dataclass(frozen=True)
class AuditedLocation:
    name: str
    holds: tuple[str, ...]  # It is empty if the plan no longer uses the location.
    sent: frozenset[str]  # These are all columns that it was ever sent, including `holds`.
    knows: frozenset[str]  # This adds the columns that follow from `sent` by `implies`.
    never: tuple[str, ...]
    timed: tuple[str, ...] = ()  # The time of some rows' coming or going gave these columns away.
    pseudonyms: tuple[HeldPseudonym, ...] = ()

    def has(self, table: str, *, now: bool = False) -> bool:
        """Tell whether it was ever sent rows of a table, or with `now`, whether it holds any."""
        columns = own_names(table, self.holds if now else self.sent)
        return bool(columns) or any(each.key.table == table for each in self.pseudonyms)


@dataclass(frozen=True)
class AuditedTable:
    key: str
    config: Config
    columns: Sequence[str]  # These are the readable columns. A stored table lacks the dropped ones.
    rows: int | None  # It is None for a source.
    read: Callable[[], Rows]  # The rows have plain names.
    matches: Mapping[frozenset[str], MatchRecord] = field(default_factory=dict)  # The keys are pairs of locations.


@dataclass(frozen=True)
class Subject:
    """Its columns are written `table.column`."""

    kind: Literal["table", "source"]
    config: Config
    policy: DatasetPolicy
    problem: CoveringProblem
    locations: list[AuditedLocation]
    encrypted: Sequence[str]
    tables: Mapping[str, AuditedTable]  # A table of the config is left out if its rows are not at hand.

    def ordered(self, names: Collection[str]) -> list[str]:
        """Sort `names` in the source's order. Columns that the source no longer has come last."""
        return sorted(names, key=lambda name: (self._positions.get(name, len(self._positions)), name))

    def split(self, column: str) -> tuple[str, str]:
        """Return the key of a column's table, and its plain name."""
        return split_name(column) if self.config.tables else ("", column)

    def tables_of(self, columns: Collection[str]) -> list[str]:
        return list(dict.fromkeys(self.split(column)[0] for column in self.ordered(columns)))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.policy.columns)}


@contextmanager
def subject_of(config: Config, data: object, from_source: bool, budget: Budget) -> Iterator[Subject]:
    from_source = from_source or data is not None
    frames = data_by_table(config, (), data)
    # Falling back on the source unasked would pass a stored table that was never examined.
    dataset = stored_dataset(config, _NO_VAULT if from_source else None)
    stored = {key: Table(dataset, key) for key in dataset.configs if key in dataset.manifest.tables} if dataset else {}
    if dataset and stored and not from_source:
        yield _stored(dataset, budget)
        return
    # A run leaves a stored table as it is, if `data` names only others.
    configs = table_configs(config)
    wanted = [key for key in configs if key in frames or key not in stored]
    wanted = [key for key in wanted if frames.get(key) is not None or configs[key].source] or wanted
    with ExitStack() as stack:
        sources = {}
        for key in wanted:
            with about(key):
                sources[key] = stack.enter_context(closing(source_for(configs[key], frames.get(key))))
        with one_snapshot():  # Each source connects here, to tell its columns.
            subject = _planned(config, dataset, sources, stored, budget)
        yield subject


def _planned(
    config: Config, dataset: Dataset | None, sources: Mapping[str, Source], stored: Mapping[str, Table], budget: Budget
) -> Subject:
    configs, columns, requests = table_configs(config), dict[str, Columns](), dict[str, planning.Request]()
    for key, own in configs.items():
        with about(key):
            if key in sources:
                columns[key] = match_columns(own, sources[key].columns(), Table(dataset, key) if dataset else None)
                requests[key] = planning.Request(columns[key].policy, stored[key].published if key in stored else None)
            elif not dataset:
                requests[key] = planning.Request(planning.policy_of(own, None, None))
    plan = plan_for(dataset, requests, writing=False) if dataset else planning.plan_dataset(config, None, requests)
    tables = {}
    for key, own in configs.items():
        if key in sources:
            tables[key] = _source_table(own, sources[key], columns[key], plan.of(key), stored.get(key), budget)
        elif key in stored:
            tables[key] = _stored_table(stored[key], budget)
    locations = _locations(plan.policy, plan.solution.fragments, plan.pseudonyms, dataset)
    return Subject("source", config, plan.policy, plan.problem, locations, plan.policy.encrypted, tables)


def _source_table(
    config: Config, source: Source, columns: Columns, plan: Plan, stored: Table | None, budget: Budget
) -> AuditedTable:
    def read() -> Rows:
        rows, names = source.read(budget.rows), list(columns.names)
        schema = pa.schema(map(pa.Field.with_name, rows.schema, names))
        check_nested_fields(config, plan, schema, stored)
        batches = _unflagged(rows.batches, columns.flag, budget) if columns.flag else rows.batches
        return schema, ((0, batch.rename_columns(names)) for batch in batches)

    return AuditedTable(plan.key, config, all_qualified(plan.key, columns.policy.columns), None, read)


def _unflagged(batches: Iterable[pa.RecordBatch], flag: str, budget: Budget) -> Iterator[pa.RecordBatch]:
    """Rows that are flagged for deletion are never stored, so they hide nobody in a group."""
    intake = Intake(TableSchema(pa.schema([(flag, pa.bool_())])), {}, flag)
    for batch in filter(len, batches):
        kept = np.flatnonzero(~np.concatenate([flags for _, flags in intake.rows([batch], budget.rows)]))
        yield pa.record_batch([taken(array, kept) for array in batch.columns], batch.schema.names)


def _stored(dataset: Dataset, budget: Budget) -> Subject:
    config, requests, tables, encrypted = dataset.config, dict[str, planning.Request](), {}, list[str]()
    for key, table in listed_tables(dataset).items():
        with about(key):
            try:
                own = planning.policy_of(table.config, table.contents.source_columns if table.exists else None, table)
            except UsageError as error:
                advice = "That is for the stored table. To audit the source under today's config, add --from-source."
                raise UsageError(f"{error}\n{advice}") from None
            requests[key] = planning.Request(own, published_as(table) if table.exists else None)
            if table.exists:
                tables[key] = _stored_table(table, budget)
                encrypted += table.all_qualified(own.encrypted if table.waiting else table.contents.encrypted)
    policy = combine(config, {key: each.policy for key, each in requests.items()})
    pseudonyms: dict[str, Pseudonyms] = {}
    for key, request in requests.items():
        fragments = request.published.fragments if request.published else ()
        pseudonyms[key] = {fragment.location: fragment.pseudonyms for fragment in fragments}
    holds = planning.stored_fragments(requests)
    problem = planning.problem_of(config, policy, dataset, holds)
    return Subject("table", config, policy, problem, _locations(policy, holds, pseudonyms, dataset), encrypted, tables)


def _stored_table(table: Table, budget: Budget) -> AuditedTable:
    schema, dataset = table.schema.source, table.dataset

    def read() -> Rows:
        return schema, (
            (WAITING if batch.is_waiting else number, rows)
            for number, batch in enumerate(table.contents.batches)
            for rows in read_table(table, schema.names, budget, [batch])
        )

    names = {record.address.url: record.location for record in dataset.manifest.exposure}
    names |= {location.address.url: name for name, location in dataset.locations.items()}
    records = table.published.contents.matches
    matches = {frozenset(names.get(url, url) for url in record.urls): record for record in records}
    return AuditedTable(table.key, table.config, table.all_qualified(schema.names), table.contents.rows, read, matches)


def _locations(
    policy: DatasetPolicy, fragments: Fragments, pseudonyms: Mapping[str, Pseudonyms], dataset: Dataset | None
) -> list[AuditedLocation]:
    """Describe each location that was ever sent a column. Former ones count too, as they may have kept copies."""
    seen: dict[str, list[str]] = {name: [] for name in fragments}
    derived: dict[str, Sequence[str]] = {}  # An `implies` rule that has since been removed may have given these away.
    timed: dict[str, tuple[str, ...]] = {}
    if dataset:
        sent_to = exposure.sent_by_location(dataset)
        for name, location in dataset.locations.items():
            seen.setdefault(name, []).extend(sent_to[name])
            derived[name] = policy.todays_names(exposure.seen_by(dataset, name, location.address))
            timed[name] = policy.todays_names(exposure.timed_at(dataset, name, location.address))
        for record in dataset.manifest.exposure:
            if not any(record.address.shares_provider(each.address) for each in dataset.locations.values()):
                seen.setdefault(record.location, []).extend(record.sent)
    locations = []
    for name, before in seen.items():
        holds = tuple(fragments.get(name, ()))
        held = tuple(
            HeldPseudonym(qualified(key, each.name), Key(key, policy.tables[key].todays_names(each.columns)), each.salt)
            for key, own in pseudonyms.items()
            for each in own.get(name, ())
        )
        if sent := frozenset(holds).union(policy.todays_names(set(before) - {*holds})):
            knows = closure(sent.union(derived.get(name, ())), policy.implies)
            locations.append(AuditedLocation(name, holds, sent, knows, policy.never(name), timed.get(name, ()), held))
    return locations
