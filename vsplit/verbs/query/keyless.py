"""Whether one location can answer alone, judged without the manifest, which alone lists all the table's columns.

The danger is a name that is a column elsewhere: with only this location's columns in sight, DuckDB would quietly take
it for an alias or an outer column. So each column that could exist elsewhere gets a decoy, and none may be touched.
"""

from collections.abc import Sequence

import pyarrow as pa

from vsplit.config import Config, bind
from vsplit.config.policy import RESERVED_PREFIX, named_columns
from vsplit.errors import PlanError, UsageError
from vsplit.table import planning
from vsplit.verbs.query.binding import Column, empty_table
from vsplit.verbs.query.column_types import may_be_interval, sql_schema
from vsplit.verbs.query.sandbox import Connection, folded
from vsplit.verbs.query.statement import Statement
from vsplit_connectors.names import match_name

_GUESS_SECONDS = 0.2
_UNNAMED = f"{RESERVED_PREFIX}others"  # the decoy for columns that neither the config nor the statement names


class NotCovered(Exception):
    """The location cannot answer alone, or cannot be shown to."""


def likely_locations(config: Config, statement: Statement) -> list[str]:
    """Where the policy's own plan puts all the columns that the statement names. Contacts nothing."""
    if len(config.locations) == 1:
        return list(config.locations)
    solver = config.solver.model_copy(update={"time_limit": min(config.solver.time_limit, _GUESS_SECONDS)})
    try:
        policy = bind(config)
        problem = planning.problem_of(config, policy)
        plan = planning.solve(config.model_copy(update={"solver": solver}), policy, problem, None)
    except (PlanError, UsageError):  # such as an analyst's config, which lists too few locations
        return []
    wanted = {column for name in statement.names for column in match_name(name, policy.stored)}
    return [name for name, columns in plan.solution.fragments.items() if wanted.issubset(columns)]


def bind_to_fragment(
    connection: Connection, statement: Statement, stored: pa.Schema, config: Config
) -> tuple[list[Column], list[str]]:
    """The fragment's columns, and those that are used. `UsageError` means that no other column could help."""
    suspects = _suspects(statement, stored.names, config)
    local = {folded(name) for name in stored.names}
    if not local.isdisjoint(map(folded, suspects)):
        raise NotCovered
    decoys = list({folded(name): name for name in suspects}.values())
    decoys += [_UNNAMED] * (statement.has_star or statement.may_need_layout)
    schema = pa.schema([*sql_schema(stored), *((name, pa.string()) for name in decoys)])
    try:
        with empty_table(connection, statement, schema) as table:
            used = table.mentioned()
            # A star that feeds a subquery mentions every column, yet those that come out of it may all be here.
            if statement.has_star and not (suspects or statement.may_need_layout):
                used = table.used()
    except UsageError:
        if decoys:
            raise NotCovered from None
        raise
    if not set(used).isdisjoint(decoys) or any(may_be_interval(stored.field(name).type) for name in used):
        raise NotCovered
    return table.columns[: len(stored)], used


def claims_all_columns(config: Config) -> bool:
    """`run` refuses or drops a column that such a config does not name, so a name that is not in it is no column."""
    return config.other_columns in ("error", "drop") and bool(named_columns(config))


def _suspects(statement: Statement, here: Sequence[str], config: Config) -> list[str]:
    """The statement's names that could be those of columns elsewhere."""
    named = named_columns(config)
    matches = [match_name(column, named) for column in here]
    elsewhere = set(named).difference(*matches, config.drop)
    names_all = claims_all_columns(config) and all(matches)
    return sorted(name for name in statement.names if match_name(name, elsewhere) or not (names_all or name in here))
