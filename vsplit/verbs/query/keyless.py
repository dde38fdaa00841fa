"""Decides whether one location can answer alone, without the manifest's list of all columns.

A name in the statement may be a column that is stored elsewhere. Seeing only this location's columns, DuckDB would
silently take it for an alias or an outer column. So each such name gets a decoy column, which must stay unused.
"""

from collections.abc import Sequence

import pyarrow as pa

from vsplit.config import Config, bind
from vsplit.config.policy import RESERVED_PREFIX, dropped_names, named_columns
from vsplit.errors import PlanError, UsageError
from vsplit.table import planning
from vsplit.verbs.query.binding import SqlColumn, empty_table
from vsplit.verbs.query.column_types import may_be_interval, sql_schema
from vsplit.verbs.query.sandbox import Connection, folded
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.names import match_name

_GUESS_SECONDS = 0.2
_UNNAMED = f"{RESERVED_PREFIX}others"  # This decoy stands for columns that neither config nor statement names.


class NotCovered(Exception):
    """The location cannot answer alone, or vsplit cannot prove that it can."""


def likely_locations(config: Config, statement: Statement) -> list[str]:
    """Return the locations where a fresh plan would put all of the statement's columns. No store is contacted."""
    if len(config.locations) == 1:
        return list(config.locations)
    solver = config.solver.model_copy(update={"time_limit": min(config.solver.time_limit, _GUESS_SECONDS)})
    try:
        policy = bind(config)
        plan = planning.plan_dataset(config.model_copy(update={"solver": solver}), None, {"": planning.Request(policy)})
    except (PlanError, UsageError):  # An analyst's config may list too few locations to have a plan.
        return []
    wanted = {column for name in statement.names for column in match_name(name, policy.stored)}
    return [name for name, columns in plan.solution.fragments.items() if wanted.issubset(columns)]


def bind_to_fragment(
    connection: Connection, statement: Statement, stored: pa.Schema, config: Config
) -> tuple[list[SqlColumn], list[str]]:
    """Return the fragment's columns and the used ones. `UsageError` means that no other location would do better."""
    suspects = _suspects(statement, stored.names, config)
    local = {folded(name) for name in stored.names}
    if not local.isdisjoint(map(folded, suspects)):
        raise NotCovered
    decoys = list({folded(name): name for name in suspects}.values())
    decoys += [_UNNAMED] * (statement.has_star or statement.may_need_layout)
    schema = pa.schema([*sql_schema(stored), *((name, pa.string()) for name in decoys)])
    try:
        with empty_table(connection, statement, schema) as table:
            # A star in a subquery mentions every column, but the outer query may use only those that are here.
            used = table.scanned(pruned=statement.has_star and not (suspects or statement.may_need_layout))
            columns = table.marked_columns()
    except UsageError:
        if decoys:
            raise NotCovered from None
        raise
    if not set(used).isdisjoint(decoys) or any(may_be_interval(stored.field(name).type) for name in used):
        raise NotCovered
    return columns[: len(stored)], used


def claims_all_columns(config: Config) -> bool:
    """Tell whether the config names every stored column, because `run` refuses or drops all others."""
    return config.other_columns in ("error", "drop") and bool(named_columns(config))


def _suspects(statement: Statement, here: Sequence[str], config: Config) -> list[str]:
    """Return the names in the statement that could be columns of other locations."""
    named = [*named_columns(config), *(name for today, former in config.renamed.items() for name in (today, *former))]
    matches = [match_name(column, named) for column in here]
    elsewhere = set(named).difference(*matches, dropped_names(config))
    names_all = claims_all_columns(config) and all(matches)
    return sorted(name for name in statement.names if match_name(name, elsewhere) or not (names_all or name in here))
