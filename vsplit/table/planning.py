"""From a policy, and what the locations have seen, to a checked plan."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from vsplit import solver
from vsplit.config import Config, Policy, bind
from vsplit.dataset import exposure
from vsplit.errors import InternalError, PlanError, UsageError
from vsplit.format.manifest import DERIVED, Contents, FragmentRecord
from vsplit.format.schema import TableSchema
from vsplit.format.sections import with_schema
from vsplit.solver import CoveringProblem, LocationState, Solution
from vsplit.table.surroundings import Surroundings
from vsplit.table.table import Table


@dataclass(frozen=True)
class Plan:
    policy: Policy
    problem: CoveringProblem
    solution: Solution
    before: Mapping[str, tuple[str, ...]] | None  # The stored table's fragments, if there is one.
    seen: Mapping[str, Sequence[str]] = field(default_factory=dict)  # What this table has shown its locations so far.

    def fragments(self, table: Table) -> tuple[FragmentRecord, ...]:
        return tuple(
            FragmentRecord(location=name, address=table.dataset.locations[name].address, columns=columns)
            for name, columns in self.solution.fragments.items()
        )

    def contents(self, table: Table, schema: TableSchema, base: Contents | None = None) -> Contents:
        """Describe the table under this plan. It keeps the batches of `base`, and all that is known about them."""
        arrow_schema, categories = schema.to_bytes()
        fields: dict[str, Any] = {
            "source_columns": self.policy.columns,
            "categories": categories,
            "fragments": self.fragments(table),
            "encrypted": self.policy.encrypted,
            "gone": self.policy.absent,
        }
        return with_schema(base, arrow_schema).but(**fields) if base else Contents(arrow_schema=arrow_schema, **fields)

    def sent(self, table: Table) -> tuple[FragmentRecord, ...]:
        """Return the exposure to record: what each location gets, was found to hold, and can derive from all that."""
        records, on_record = [], exposure.sent_by_location(table.dataset)
        for name, location in table.dataset.locations.items():
            recorded = set(self.policy.todays_names(exposure.seen_by(table.dataset, name, location.address)))
            found = [column for column in self.seen.get(name, ()) if column not in recorded]
            columns = [*found, *self.solution.fragments.get(name, ())]
            direct = self.policy.todays_names([*on_record[name], *columns])
            derived = solver.closure([*direct, *recorded], self.policy.implies).difference(direct, recorded)
            if columns or derived:
                columns += [DERIVED + column for column in sorted(derived)]
                records.append(FragmentRecord(location=name, address=location.address, columns=tuple(columns)))
        return tuple(records)


def policy_of(
    config: Config, columns: Sequence[str] | None, table: Table | None, given: Sequence[str] | None = None
) -> Policy:
    had = (*table.contents.source_columns, *table.contents.gone) if table and table.exists else ()
    return bind(config, columns, exposure.ever_seen(table.dataset) if table else (), had, given)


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
        return LocationState(
            name, policy.never[name], policy.todays_names(seen), policy.todays_names(holds.get(name, ())), origin
        )

    locations = tuple(map(state_of, config.locations)) or None
    return CoveringProblem(policy.clear, policy.forbidden, policy.together, policy.implies, policy.overlap, locations)


def solve(config: Config, policy: Policy, problem: CoveringProblem, table: Table | None) -> Plan:
    with solver_errors():
        solution = solver.solve(problem, config.solver.method, config.solver.time_limit)
    if faults := solver.check(problem, solution.fragments):
        raise InternalError(f"the solver's plan is unsafe, and was not used. Please report this: {faults[0]}")
    return Plan(policy, problem, solution, _stored_fragments(table))


def plan_table(
    config: Config,
    policy: Policy,
    table: Table | None,
    forget: Collection[str] = (),
    *,
    writing: bool = False,
    growing: bool = False,
) -> Plan:
    """Plan a new layout. Each chosen location is inspected, since it may have seen more than the exposure tells."""
    problem = replace(problem_of(config, policy, table, forget), growing=growing)
    plan = solve(config, policy, problem, table)
    if not table:
        return plan
    surroundings = Surroundings(table, policy, forget, writing=writing)
    while (problem := surroundings.tightened(problem, plan.solution.fragments)) != plan.problem:
        try:
            plan = solve(config, policy, problem, table)
        except PlanError as error:
            raise PlanError("\n".join([str(error), *dict.fromkeys(surroundings.reasons)])) from None
    surroundings.warn_of_harm_done(plan.solution.fragments)
    return replace(plan, seen={name: surroundings.seen(name) for name in plan.solution.fragments})


def plan_for_writing(table: Table, policy: Policy, forget: Collection[str] = ()) -> Plan:
    if not policy.stored:
        raise UsageError("the config drops every column, so there is nothing to store.")
    exposure.check_known(table.dataset, forget)
    return plan_table(table.config, policy, table, forget, writing=True)


def plan_for_append(table: Table, policy: Policy, *, writing: bool = True) -> Plan:
    """Keep the stored plan, which all batches share and which must still meet the policy. Add any new columns to it."""
    config, stored, current = table.config, set(table.schema.names), _stored_fragments(table) or {}
    problem = problem_of(config, policy, table)
    together = tuple(rule for rule in problem.together if stored.issuperset(rule.columns))
    before = replace(problem, columns=tuple(c for c in problem.columns if c in stored), together=together)
    if faults := solver.check(before, current):
        advice = "The stored table does not meet today's policy. `vsplit compact` moves it to a plan that does."
        raise PlanError("\n".join([*faults, advice]))
    if before.columns != problem.columns:
        return _with_new_columns(table, policy, current, writing)
    Surroundings(table, policy, writing=False).warn_of_harm_done(current)
    return Plan(policy, problem, solver.describe(problem, current, config.solver.method), current)


def _with_new_columns(table: Table, policy: Policy, current: Mapping[str, tuple[str, ...]], writing: bool) -> Plan:
    """New fragments, and a fragment's new columns, go after the stored ones, whose positions are their IDs."""
    new = ", ".join(column for column in policy.clear if column not in table.schema.names)
    problem = f"no location can take the new column(s) {new} beside what it holds and has seen."
    advice = "Add a location, or list the new column(s) under `encrypt` or `drop`. Nothing was changed."
    try:
        plan = plan_table(table.config, policy, table, writing=writing, growing=True)
    except PlanError as error:
        raise PlanError(f"{problem} {advice}\n{error}") from None
    planned = plan.solution.fragments
    if not all(set(planned.get(name, ())).issuperset(held) for name, held in current.items()):
        raise PlanError(f"{problem} {advice}")
    fragments = {
        name: tuple(dict.fromkeys([*current.get(name, ()), *planned[name]])) for name in {**current, **planned}
    }
    return replace(plan, solution=replace(plan.solution, fragments=fragments))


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
