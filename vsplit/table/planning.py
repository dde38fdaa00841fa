"""From the tables' policies, and what the locations have seen, to a checked plan for all of them."""

import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from vsplit import solver
from vsplit.config import Config, Policy, bind
from vsplit.config.dataset_policy import DatasetPolicy, combine
from vsplit.config.names import all_qualified, own_names
from vsplit.config.quoting import yaml_list
from vsplit.dataset import exposure
from vsplit.dataset.dataset import Dataset
from vsplit.errors import InternalError, PlanError, UsageError, about
from vsplit.solver import CoveringProblem, LocationState, Solution
from vsplit.table.plans import DatasetPlan, Fragments
from vsplit.table.pseudonyms import place_pseudonyms
from vsplit.table.surroundings import Surroundings
from vsplit.table.table import Table, listed_tables
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Request:
    """What a plan may do with one table. Stored columns stay put unless it `moves`, and one that `stays` gains none."""

    policy: Policy
    published: Table | None = None  # It is None if the table is not stored, or if the vault is not at hand.
    freedom: Literal["moves", "grows", "stays"] = "moves"

    @property
    def fragments(self) -> Fragments:
        """The stored fragments. A waiting replace may lack some of their columns."""
        fragments = self.published.fragments if self.published else ()
        known, keeps_all = set(self.policy.columns), self.freedom != "stays"
        return {f.location: tuple(c for c in f.columns if keeps_all or c in known) for f in fragments}


Requests = Mapping[str, Request]  # It has each table of the config, by its key.


def policy_of(
    config: Config, columns: Sequence[str] | None, table: Table | None, given: Sequence[str] | None = None
) -> Policy:
    had = (*table.contents.source_columns, *table.contents.gone) if table and table.exists else ()
    policy = bind(config, columns, ever_seen(table) if table else (), had, given)
    if table and table.key and table.exists:
        check_still_encrypted(table, policy)
    return policy


def check_still_encrypted(table: Table, policy: Policy) -> None:
    """Refuse to expose a column by default. Its rule may have left with a reference, or when the source lost it."""
    if exposed := _exposed_by_default(table, policy):
        raise UsageError(
            f"{yaml_list(exposed)} is stored encrypted, and no rule or reference names it any more, so "
            "`other_columns: anywhere` would send it in the clear. List it under this table's `encrypt` or, only if it "
            "is harmless, `anywhere`. Nothing was changed."
        )


def _exposed_by_default(table: Table, policy: Policy) -> list[str]:
    by_default = set(policy.unnamed).intersection(policy.clear)
    return [column for column in policy.todays_names(table.secret) if column in by_default]


def _warn_of_exposed(requests: Requests) -> None:
    """A single table's replace or compaction may do this, since that is how release 1.0 changes a policy."""
    for each in requests.values():
        if each.published and (exposed := _exposed_by_default(each.published, each.policy)):
            warn(
                "no_longer_encrypted",
                f"{yaml_list(exposed)} was stored encrypted, and no rule names it any more, so `other_columns: "
                "anywhere` puts it in the clear with any replace or `compact`, this command included if it is one. If "
                "that is not meant, list it under `encrypt` again. If it has been sent by then, also run `vsplit "
                "compact`. Its location has seen it, so that may need a new one.",
            )


def present_policy(dataset: Dataset) -> DatasetPolicy:
    """Bind the config to the columns that the tables have now."""
    policies = {}
    for key, table in listed_tables(dataset).items():
        with about(key):
            policies[key] = policy_of(table.config, table.contents.source_columns if table.exists else None, table)
    return combine(dataset.config, policies)


def ever_seen(table: Table) -> tuple[str, ...]:
    return own_names(table.key, exposure.ever_seen(table.dataset))


def problem_of(
    config: Config, policy: DatasetPolicy, dataset: Dataset | None, holds: Fragments, forget: Collection[str] = ()
) -> CoveringProblem:
    def state_of(name: str) -> LocationState:
        seen = (
            exposure.seen_by(dataset, name, dataset.locations[name].address) if dataset and name not in forget else ()
        )
        origin = config._origins.of(("locations", name))
        return LocationState(
            name, policy.never(name), policy.todays_names(seen), policy.todays_names(holds.get(name, ())), origin
        )

    locations = tuple(map(state_of, config.locations)) or None
    return CoveringProblem(policy.clear, policy.forbidden, policy.together, policy.implies, policy.overlap, locations)


def solve(config: Config, problem: CoveringProblem) -> Solution:
    with solver_errors():
        solution = solver.solve(problem, config.solver.method, config.solver.time_limit)
    if faults := solver.check(problem, solution.fragments):
        raise InternalError(f"the solver's plan is unsafe, and was not used. Please report this: {faults[0]}")
    return solution


def plan_dataset(
    config: Config, dataset: Dataset | None, requests: Requests, forget: Collection[str] = (), *, writing: bool = False
) -> DatasetPlan:
    """Plan for all tables at once. With `writing`, each chosen location is inspected for what is not on record."""
    if dataset and writing:
        _check_writable(dataset, requests, forget)
    _warn_of_exposed(requests)
    policy, before = combine(config, {key: each.policy for key, each in requests.items()}), stored_fragments(requests)
    problem = problem_of(config, policy, dataset, before, forget)
    kept = {key: request for key, request in requests.items() if request.freedom != "moves"}
    planner = _Planner(config, Surroundings(dataset, policy, forget, writing=writing) if dataset else None)
    if not kept:
        problem, solution = planner.solved(problem)
    elif faults := faults_of(problem, kept):
        advice = "The stored table does not meet today's policy. `vsplit compact` moves it to a plan that does."
        raise PlanError("\n".join([*faults, advice]))
    elif _stored_columns(kept).issuperset(problem.columns):  # All batches share the stored plan, and it still holds.
        planner = _Planner(config, Surroundings(dataset, policy, writing=False) if dataset else None)
        solution = solver.describe(problem, dict(stored_fragments(kept)), config.solver.method)
    else:
        problem, solution = planner.grown(problem, requests)

    stored = {key: each.published for key, each in requests.items() if each.published}
    staying = [key for key, each in kept.items() if each.freedom == "stays"]
    pseudonyms = place_pseudonyms(policy, solution.fragments, stored, staying)
    held = {key: _share(key, each, solution.fragments, pseudonyms[key]) for key, each in requests.items()}
    plan = DatasetPlan(policy, problem, solution, before if stored else None, held, pseudonyms)
    if not dataset or not planner.surroundings:
        return plan
    planner.surroundings.warn_of_harm_done(solution.fragments)
    seen = {name: planner.surroundings.seen(name) for name in solution.fragments}
    return replace(plan, seen=seen, exposure=exposure.sent_by_location(dataset))


def stored_fragments(requests: Requests) -> Fragments:
    """Return the columns of all these tables that each location holds."""
    fragments: dict[str, tuple[str, ...]] = {}
    for key, request in requests.items():
        for name, columns in request.fragments.items():
            fragments[name] = (*fragments.get(name, ()), *all_qualified(key, columns))
    return {name: columns for name, columns in fragments.items() if columns}


def faults_of(problem: CoveringProblem, requests: Requests) -> list[str]:
    """Check the stored fragments of these tables. Columns that they do not have yet are left out."""
    stored = _stored_columns(requests)
    together = tuple(rule for rule in problem.together if stored.issuperset(rule.columns))
    before = replace(problem, columns=tuple(c for c in problem.columns if c in stored), together=together)
    return solver.check(before, stored_fragments(requests))


@contextmanager
def solver_errors() -> Iterator[None]:
    try:
        yield
    except solver.NoPlan as error:
        raise PlanError(str(error)) from None
    except solver.Unsupported as error:
        raise UsageError(str(error)) from None


@dataclass(frozen=True)
class _Planner:
    config: Config
    surroundings: Surroundings | None

    def solved(self, problem: CoveringProblem) -> tuple[CoveringProblem, Solution]:
        """Solve again for as long as a chosen location turns out to have seen more than the problem tells."""
        solution = solve(self.config, problem)
        while self.surroundings and (stricter := self.surroundings.tightened(problem, solution.fragments)) != problem:
            try:
                problem, solution = stricter, solve(self.config, stricter)
            except PlanError as error:
                raise PlanError("\n".join([str(error), *dict.fromkeys(self.surroundings.reasons)])) from None
        return problem, solution

    def grown(self, problem: CoveringProblem, requests: Requests) -> tuple[CoveringProblem, Solution]:
        """Place more columns beside those that must stay. The other tables move only if that is the only way."""
        kept = {key: each for key, each in requests.items() if each.freedom != "moves"}
        staying = {key: each for key, each in kept.items() if each.freedom == "stays"}
        required, fixed = stored_fragments(kept), _stored_columns(staying).intersection(problem.columns)

        def pinned(state: LocationState, holds: Collection[str]) -> LocationState:
            barred = fixed - solver.closure([*state.seen, *holds], problem.implies)
            return replace(state, never=(*state.never, *sorted(barred)), holds=tuple(holds))

        reason = ""
        for holds in dict.fromkeys(tuple(each.items()) for each in (stored_fragments(requests), required)):
            states = tuple(pinned(state, dict(holds).get(state.name, ())) for state in problem.locations or ())
            try:
                solved, solution = self.solved(replace(problem, locations=states, growing=True))
            except PlanError as error:
                reason = "" if staying else f"\n{error}"  # The solver would blame a `never` that nobody wrote.
                continue
            planned = solution.fragments
            is_kept = all(set(planned.get(name, ())).issuperset(own) for name, own in required.items())
            if is_kept and not any(
                fixed.intersection(own).difference(required.get(n, ())) for n, own in planned.items()
            ):
                fragments = {
                    n: tuple(dict.fromkeys([*required.get(n, ()), *planned[n]])) for n in {**required, **planned}
                }
                return solved, replace(solution, fragments=fragments)
        raise PlanError(_no_room(problem, requests) + reason)


def _no_room(problem: CoveringProblem, requests: Requests) -> str:
    stored = _stored_columns({key: each for key, each in requests.items() if each.freedom != "moves"})
    if len(requests) == 1:
        new = ", ".join(column for column in problem.columns if column not in stored)
        return (
            f"no location can take the new column(s) {new} beside what it holds and has seen. "
            "Add a location, or list the new column(s) under `encrypt` or `drop`. Nothing was changed."
        )
    kept = ", ".join(key for key, each in requests.items() if each.freedom != "moves")
    fault = f"no plan leaves the stored columns of {kept} where they are, and only a table that is replaced can move. "
    if staying := [key for key, each in requests.items() if each.freedom == "stays"]:
        # A table with new columns that are waiting is the likely cause, and `compact` makes no room for those.
        growing = [key for key in staying if not stored.issuperset(all_qualified(key, requests[key].policy.clear))]
        flags = " ".join(f"--table {shlex.quote(key)}" for key in growing or staying)
        fault += (
            "No location can get another column of a table that this command leaves out, so try it with "
            f"{flags} as well. With `publish`, that also sends those tables' waiting rows. "
        )
    return fault + (
        "If the rules have changed, run `vsplit compact` first. If columns are new, add a location, or list them "
        "under `encrypt` or `drop`. `vsplit plan` shows whether any plan exists. Nothing was changed."
    )


def _stored_columns(requests: Requests) -> set[str]:
    return {
        name for each in requests.values() if (own := each.published) for name in own.all_qualified(own.schema.names)
    }


def _share(key: str, request: Request, fragments: Fragments, with_pseudonyms: Collection[str]) -> Fragments:
    """A kept table's new fragments go after the stored ones, whose positions are their IDs."""
    names = {**(request.fragments if request.freedom != "moves" else {}), **fragments}
    own = {name: own_names(key, fragments.get(name, ())) for name in names}
    return {name: columns for name, columns in own.items() if columns or name in with_pseudonyms}


def _check_writable(dataset: Dataset, requests: Requests, forget: Collection[str]) -> None:
    exposure.check_known(dataset, forget)
    if forget and any(key not in requests or requests[key].freedom != "moves" for key in dataset.manifest.tables):
        raise UsageError(
            "--forget-exposure changes the plan of all tables, so the config must list them all, and a run must "
            "replace them all. Otherwise use it with `vsplit compact`."
        )
    exposure.warn_of_moves(dataset, forget)
