"""From a policy, and what the locations have seen, to a checked plan."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pyarrow as pa

from vsplit import solver
from vsplit.config import Config, Policy
from vsplit.crypto.batch_names import is_own_batch
from vsplit.dataset import exposure
from vsplit.dataset.locations import Location
from vsplit.errors import InternalError, PlanError, UsageError
from vsplit.format import layout
from vsplit.format.manifest import Contents, FragmentRecord
from vsplit.format.pointer import read_pointer
from vsplit.format.schema import TableSchema
from vsplit.format.stored_types import nested_names
from vsplit.solver import CoveringProblem, Implication, LocationState, Solution
from vsplit.table import appending
from vsplit.table.table import Table
from vsplit_connectors.names import match_name
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Plan:
    policy: Policy
    problem: CoveringProblem
    solution: Solution
    before: Mapping[str, tuple[str, ...]] | None  # The stored table's fragments, if there is one.

    def fragments(self, table: Table) -> tuple[FragmentRecord, ...]:
        return tuple(
            FragmentRecord(location=name, address=table.dataset.locations[name].address, columns=columns)
            for name, columns in self.solution.fragments.items()
        )

    def contents(self, table: Table, schema: TableSchema, appended: dict[str, str]) -> Contents:
        """Describe the table under this plan, with no batches yet."""
        arrow_schema, categories = schema.to_bytes()
        return Contents(
            source_columns=self.policy.columns,
            arrow_schema=arrow_schema,
            categories=categories,
            fragments=self.fragments(table),
            encrypted=self.policy.encrypted,
            appended=appended,
        )

    def sent(self, table: Table) -> tuple[FragmentRecord, ...]:
        """Return the exposure to record: each fragment, with every column that its location has seen before."""
        seen = {state.name: state.seen for state in self.problem.locations or ()}
        return tuple(f.but(columns=(*seen[f.location], *f.columns)) for f in self.fragments(table))


def problem_of(
    config: Config, policy: Policy, table: Table | None = None, forget: Collection[str] = ()
) -> CoveringProblem:
    holds = _stored_fragments(table) or {}

    def state_of(name: str) -> LocationState:
        seen = (
            exposure.seen_by(table.dataset, name, table.dataset.locations[name].address)
            if table and name not in forget
            else ()
        )
        origin = config._origins.of(("locations", name))
        return LocationState(name, policy.never[name], _todays_names(seen, policy), holds.get(name, ()), origin)

    locations = tuple(map(state_of, config.locations)) or None
    return CoveringProblem(policy.clear, policy.forbidden, policy.together, policy.implies, policy.overlap, locations)


def solve(config: Config, policy: Policy, problem: CoveringProblem, table: Table | None) -> Plan:
    with solver_errors():
        solution = solver.solve(problem, config.solver.method, config.solver.time_limit)
    if faults := solver.check(problem, solution.fragments):
        raise InternalError(f"the solver's plan is unsafe, and was not used. Please report this: {faults[0]}")
    return Plan(policy, problem, solution, _stored_fragments(table))


def plan_for_writing(table: Table, policy: Policy, forget: Collection[str] = ()) -> Plan:
    """Plan a new layout. Each chosen location is inspected, since it may hold columns that the exposure lacks."""
    if not policy.stored:
        raise UsageError("the config drops every column, so there is nothing to store.")
    exposure.check_known(table.dataset, forget)
    problem, visited = problem_of(table.config, policy, table, forget), set[str]()
    while True:
        plan = solve(table.config, policy, problem, table)
        found = {
            name: _found_at(table, table.dataset.locations[name])
            for name in plan.solution.fragments
            if name not in visited
        }
        visited.update(found)
        news = {name: _todays_names(columns, policy) for name, columns in found.items() if name not in forget}
        problem = _having_seen(problem, news)
        if problem == plan.problem:
            return plan


def plan_for_append(table: Table, policy: Policy) -> Plan:
    """Keep the stored plan, which all batches share, and check that it still meets the policy."""
    contents, problem = table.contents, problem_of(table.config, policy, table)
    stored = {*contents.encrypted, *(column for fragment in contents.fragments for column in fragment.columns)}
    if differing := sorted(stored.symmetric_difference(policy.stored)):
        raise UsageError(
            f"an append needs the table's own columns, and these are in only one of the two: {', '.join(differing)}. "
            "List a new column under `drop`, or replace the table with a run without --append."
        )
    current = _stored_fragments(table) or {}
    if faults := solver.check(problem, current):
        advice = "The stored table does not meet today's policy. `vsplit compact` moves it to a plan that does."
        raise PlanError("\n".join([*faults, advice]))
    appending.check_files_are_there(table)
    return Plan(policy, problem, solver.describe(problem, current, table.config.solver.method), current)


def check_nested_fields(plan: Plan, schema: pa.Schema) -> None:
    """A struct's field that is named like a column of the policy is taken to give that column away."""
    policy, rules = plan.policy, []
    for column in policy.clear:
        nested = set(nested_names(schema.field(column).type))
        alike = [name for name in policy.columns if name != column and match_name(name, nested)] if nested else []
        for name in (name for name in alike if name not in policy.clear):
            warn(
                "nested_field", f"{column!r} is stored in the clear, and has a field named like {name!r}, which is not."
            )
        if known := tuple(name for name in alike if name in policy.clear):
            rules.append(Implication((column,), known))
    if rules and (
        faults := solver.check(replace(plan.problem, implies=(*policy.implies, *rules)), plan.solution.fragments)
    ):
        lines = [f"  - {json.dumps({'from': rule.given, 'to': rule.known}, ensure_ascii=False)}" for rule in rules]
        advice = "That is through the fields of a nested column. Encrypt it, or plan around it with:\nimplies:"
        raise PlanError("\n".join([*faults, advice, *lines]))


@contextmanager
def solver_errors() -> Iterator[None]:
    try:
        yield
    except solver.NoPlan as error:
        raise PlanError(str(error)) from None
    except solver.Unsupported as error:
        raise UsageError(str(error)) from None


def _stored_fragments(table: Table | None) -> dict[str, tuple[str, ...]] | None:
    if not table or not table.exists:
        return None
    return {fragment.location: fragment.columns for fragment in table.fragments}


def _todays_names(seen: Sequence[str], policy: Policy) -> tuple[str, ...]:
    """A location that was sent `Age` has seen what the source now calls `age`."""
    known = set(policy.columns)
    names = (name for old in seen for name in ([old] if old in known else match_name(old, policy.columns) or [old]))
    return tuple(dict.fromkeys(names))


def _having_seen(problem: CoveringProblem, found: Mapping[str, Sequence[str]]) -> CoveringProblem:
    locations = (
        replace(p, seen=tuple(dict.fromkeys([*p.seen, *found.get(p.name, ())]))) for p in problem.locations or ()
    )
    return replace(problem, locations=tuple(locations))


def _found_at(table: Table, location: Location) -> tuple[str, ...]:
    folder = layout.table_folder(table.name)
    batches = {layout.batch_of(entry.key) for entry in location.store.entries(folder)}
    if any(batch and not is_own_batch(table.dataset.manifest.table_id, batch) for batch in batches):
        if table.dataset.vault.latest().number != table.dataset.head.number:
            raise table.dataset.overtaken()
        raise UsageError(
            f"{location.store.url_of(folder)} holds a table that this vault did not write, so there is no record "
            f"of what {location.name!r} has seen. "
            "Point `vault` at that table's, choose another `table`, or delete the folder."
        )
    pointer = read_pointer(location.store, table.name)
    return pointer.columns if pointer else ()
