"""Decides whether one location can answer alone, without the manifest's list of all columns.

A name in the statement may be a column that is stored elsewhere. Seeing only this location's columns, DuckDB would
silently take it for an alias, an outer column or another table's. So in each table, each such name gets a decoy
column, which must stay unused.
"""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from vsplit.config import Config, bind
from vsplit.config.policy import dropped_names, named_columns
from vsplit.config.pseudonyms import SUFFIX, pseudonym_names
from vsplit.config.renaming import Renames
from vsplit.config.tables import table_configs
from vsplit.errors import PlanError, UsageError
from vsplit.table import planning
from vsplit.table.plans import DatasetPlan, Plan
from vsplit.verbs.query.binding import UNNAMED, Columns, EmptyTables, Names, empty_tables
from vsplit.verbs.query.column_types import may_be_interval, sql_schema
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.route import Route, Scan
from vsplit.verbs.query.sandbox import Connection, folded
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.names import loose_form, match_name

_GUESS_SECONDS = 0.2


class NotCovered(Exception):
    """The location cannot answer alone, or vsplit cannot prove that it can."""


def likely_locations(config: Config, whole: DatasetPlan | None, statement: Statement) -> list[str]:
    """Return the locations where the fresh plan would put all of the statement's columns. No store is contacted."""
    if len(config.locations) == 1:
        return list(config.locations)
    if not whole:
        return []
    plans, likely = list(map(whole.of, statement.tables)), list(whole.solution.fragments)
    for name in statement.names:
        if any(match_name(name, [*plan.policy.stored, *plan.policy.pseudonyms.values()]) for plan in plans):
            likely = [each for each in likely if any(match_name(name, _planned_at(plan, each)) for plan in plans)]
    return [each for each in likely if all(each in plan.held for plan in plans if plan.held)]


def is_spread(config: Config, whole: DatasetPlan | None, statement: Statement) -> bool:
    """Return whether the policy keeps some clear columns of the statement's tables from any one location."""
    return len(config.locations) > 1 and (not whole or all(len(whole.of(key).held) > 1 for key in statement.tables))


def fresh_plan(config: Config) -> DatasetPlan | None:
    """Guess the stored plan from the policy. With one location there is nothing to guess."""
    if len(config.locations) == 1:
        return None
    solver = config.solver.model_copy(update={"time_limit": min(config.solver.time_limit, _GUESS_SECONDS)})
    try:
        requests = {key: planning.Request(bind(own)) for key, own in table_configs(config).items()}
        return planning.plan_dataset(config.model_copy(update={"solver": solver}), None, requests)
    except (PlanError, UsageError):  # An analyst's config may list too few locations to have a plan.
        return None


def route_at(
    connection: Connection,
    statement: Statement,
    files: Mapping[str, FragmentFiles],
    config: Config,
    *,
    partial_view: bool = False,
) -> Route:
    """Route a statement to one location's `files`. `UsageError` means that no other location would do better.

    With `partial_view`, each table is taken to have only the columns that are here.
    """
    reading, configs = partial(_reading, files), table_configs(config)
    with reading():
        tables = {key: _seen_from(own, statement, configs[key]) for key, own in files.items()}
    if partial_view:
        tables = {key: replace(table, possible=[]) for key, table in tables.items()}
    columns, used = _Binder(connection, statement, tables, partial_view).bound()
    scans = []
    for key, own in files.items():
        older = own.pointer.rows_without_files
        for name in used[key]:
            if older if name in own.pseudonyms else may_be_interval(own.schema.field(name).type):
                raise NotCovered
        scans.append(Scan(key, columns[key], used[key], own.pointer.rows + older, own, {own.location.name: used[key]}))
    return Route(statement, scans, reading=reading)


def claims_all_columns(config: Config) -> bool:
    """Tell whether a table's config names every stored column, because `run` refuses or drops all others."""
    keys = {column for key in config._reference_ends for column in key}  # An analyst's config may have only these.
    return config.other_columns in ("error", "drop") and not keys.issuperset(named_columns(config))


@dataclass(frozen=True)
class _Seen:
    """One table as a location has it. Both lists have names in the statement that it may have elsewhere."""

    schema: pa.Schema
    known: list[str]  # The config names these columns.
    possible: list[str]


@dataclass(frozen=True)
class _Binder:
    connection: Connection
    statement: Statement
    tables: Mapping[str, _Seen]
    partial_view: bool

    def bound(self) -> tuple[Columns, Names]:
        """Return the columns that are here, and the used ones."""
        decoys = {key: [*table.known, *table.possible] for key, table in self.tables.items()}
        if found := self._unless_ambiguous(decoys):
            return found
        # A name that one table has here is ambiguous beside another table's decoy. If that table had such a column,
        # the statement would have no answer at all. So each of these decoys is tried alone, and may be ambiguous.
        here = {folded(name) for table in self.tables.values() for name in table.schema.names}
        rivals = [(key, name) for key, table in self.tables.items() for name in table.possible if folded(name) in here]
        decoys = {key: [name for name in own if (key, name) not in rivals] for key, own in decoys.items()}
        if not (found := self._unless_ambiguous(decoys)):
            raise NotCovered
        for key, name in rivals:
            self._unless_ambiguous(decoys | {key: [*decoys[key], name]})
        return found

    def _unless_ambiguous(self, decoys: Names) -> tuple[Columns, Names] | None:
        """Bind with these decoys, and raise `NotCovered` if one is used."""
        statement = self.statement
        has_unnamed = (statement.has_star or statement.may_need_layout) and not self.partial_view
        try:
            with self._empty(decoys, has_unnamed) as empty:
                if len(self.tables) > 1 and any(decoys.values()) and empty.is_ambiguous():
                    return None
                columns = empty.marked_columns()
                # A star in a subquery mentions every column, but the outer query may use only those that are here.
                used = empty.scanned(pruned=statement.has_star and not statement.may_need_layout)
        except UsageError:
            if has_unnamed or any(decoys.values()):
                raise NotCovered from None
            raise
        for key, own in columns.items():
            if UNNAMED in used[key] or any(column.mentioned and column.name in decoys[key] for column in own):
                raise NotCovered
        return {key: own[: len(self.tables[key].schema)] for key, own in columns.items()}, used

    def _empty(self, decoys: Names, has_unnamed: bool) -> AbstractContextManager[EmptyTables]:
        schemas = {}
        for key, table in self.tables.items():
            names = [*decoys[key], *[UNNAMED] * (has_unnamed or not table.schema.names)]
            schemas[key] = pa.schema([*table.schema, *((name, pa.string()) for name in names)])
        return empty_tables(self.connection, self.statement, schemas)


def _seen_from(files: FragmentFiles, statement: Statement, config: Config) -> _Seen:
    here = files.columns
    named = [*named_columns(config), *(name for today, former in config.renamed.items() for name in (today, *former))]
    matches = [match_name(column, named) for column in here]
    # Only a together set can name a pseudonym. Any other rule names a column, which then keeps the name.
    own = [*config.encrypt, *config.anywhere, *(name for rule in config.forbidden for name in rule), *config.renamed]
    pseudonyms = [name for name in files.pseudonyms if match_name(name, statement.names) and not match_name(name, own)]
    elsewhere = set(named).difference(*matches, dropped_names(config))
    names_all = claims_all_columns(config) and all(matches)
    names = sorted(name for name in statement.names if not match_name(name, pseudonyms))
    known = [name for name in names if match_name(name, elsewhere)]
    possible = [name for name in names if name not in here and (not names_all or _may_be_pseudonym(name, config))]
    if not set(map(folded, here)).isdisjoint(map(folded, (*known, *possible))):
        raise NotCovered
    decoys = {folded(name): name for name in (*possible, *known)}.values()
    schema = sql_schema(pa.schema(map(files.schema.field, (*here, *pseudonyms))))
    return _Seen(schema, [name for name in decoys if name in known], [name for name in decoys if name not in known])


def _may_be_pseudonym(name: str, config: Config) -> bool:
    column, suffix, _ = loose_form(name).rpartition(SUFFIX)
    firsts = (key[0] for key in pseudonym_names(config, None))
    return bool(suffix and match_name(Renames(config.renamed).today(column), firsts))


def _planned_at(plan: Plan, location: str) -> list[str]:
    return [*plan.held.get(location, ()), *(each.name for each in plan.pseudonyms.get(location, ()))]


@contextmanager
def _reading(files: Mapping[str, FragmentFiles]) -> Iterator[None]:
    with ExitStack() as stack:
        for own in files.values():
            stack.enter_context(own.reading())
        yield
