"""Checks the fields of nested columns that are stored in the clear. A field can give away as much as a column."""

import json
from dataclasses import replace

import pyarrow as pa

from vsplit import solver
from vsplit.config import Config
from vsplit.config.names import all_qualified
from vsplit.config.quoting import yaml_list
from vsplit.errors import PlanError, UsageError
from vsplit.format.stored_types import nested_names, nested_paths
from vsplit.table.plans import Plan
from vsplit.table.table import Table
from vsplit_connectors.names import match_name
from vsplit_connectors.warnings import warn


def check_nested_fields(
    config: Config, plan: Plan, schema: pa.Schema, table: Table | None, *, adding: bool = False
) -> None:
    """`schema` is that of the rows to be written, and `table` is the one that they change, if there is one."""
    stored = table.schema.source if table and table.exists else pa.schema([])
    secret, new = list[str](), list[str]()
    for column in plan.policy.clear:
        paths = list(nested_paths(schema.field(column).type))
        before = plan.policy.renames.match(column, stored.names) if paths else []
        known = {".".join(path) for name in before for path in nested_paths(stored.field(name).type)}
        # If rows are added and the column has had no fields, then it has had no value that could show them.
        is_first = not before or (adding and not known)
        for path in paths:
            if match_name(name := ".".join((column, *path)), config.clear_fields):
                continue
            if match_name(path[-1], plan.policy.encrypted):
                secret.append(name)
            elif not is_first and config.other_columns != "anywhere" and not match_name(".".join(path), known):
                new.append(name)
            elif match_name(path[-1], plan.policy.dropped):
                warn("nested_field", f"The field {name!r} is stored in the clear, and is named like a dropped column.")
    if secret or new:
        reasons = {"are named like an encrypted column": secret, "are new": new}
        lines = [f"these nested fields {why}: {', '.join(names)}." for why, names in reasons.items() if names]
        raise UsageError(
            "\n".join(lines) + "\nThey would be stored in the clear. Put their columns under `encrypt` or `drop`, or "
            f"remove the fields from the source. Only if they are harmless, add:\n"
            f"  clear_fields: {yaml_list([*config.clear_fields, *secret, *new])}"
        )
    check_nested_against_forbidden(plan, schema)


def check_nested_against_forbidden(plan: Plan, schema: pa.Schema) -> None:
    """A field that is named like another clear column is taken to give that column away."""
    policy, rules = plan.policy, []
    for column in filter(set(schema.names).__contains__, policy.clear):
        nested = set(nested_names(schema.field(column).type))
        if nested and (alike := tuple(name for name in policy.clear if name != column and match_name(name, nested))):
            rules.append(solver.Implication(all_qualified(plan.key, [column]), all_qualified(plan.key, alike)))
    problem = replace(plan.whole.problem, implies=(*plan.whole.policy.implies, *rules))
    if rules and (faults := solver.check(problem, plan.whole.solution.fragments)):
        lines = [f"  - {json.dumps({'from': rule.given, 'to': rule.known}, ensure_ascii=False)}" for rule in rules]
        advice = "That is through the fields of a nested column. Encrypt it, or plan around it with:\nimplies:"
        raise PlanError("\n".join([*faults, advice, *lines]))
