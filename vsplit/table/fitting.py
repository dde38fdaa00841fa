"""Relaxes a config until it has a plan on its own locations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from vsplit import solver
from vsplit.config import Config
from vsplit.config.dataset_policy import DatasetPolicy
from vsplit.config.rewriting import NewRules, changed_config, together_sets
from vsplit.dataset.dataset import Dataset
from vsplit.solver import ColumnSet, CoveringProblem
from vsplit.table import planning
from vsplit.table.surroundings import Surroundings


@dataclass(frozen=True)
class Fitted:
    config: Config  # It has the new rules.
    rules: NewRules
    optimal: bool


def fit_config(
    config: Config, policy: DatasetPolicy, dataset: Dataset | None, bound: Callable[[Config], DatasetPolicy]
) -> Fitted:
    """Any stored column may move. `bound` gives the policy of each config that is made from this one."""
    problem = planning.problem_of(config, policy, dataset, {})
    while True:
        fitted = _fitted(config, policy, problem)
        if dataset is None:
            return fitted
        # The locations that the plan would use may have seen more than the problem tells, through other tables.
        relaxed = bound(fitted.config)
        rest = replace(planning.problem_of(fitted.config, relaxed, dataset, {}), locations=problem.locations)
        stricter = Surroundings(dataset, relaxed, writing=False).tightened(rest, planning.solve(config, rest).fragments)
        if stricter == rest:
            return fitted
        problem = replace(problem, locations=stricter.locations)


def _fitted(config: Config, policy: DatasetPolicy, problem: CoveringProblem) -> Fitted:
    sets = list(together_sets(config, policy))
    binding = [index for index, rule in enumerate(sets) if rule.columns]
    together = tuple(ColumnSet(sets[index].columns) for index in binding)
    with planning.solver_errors():
        sacrifice = solver.fit(replace(problem, together=together), config.solver.time_limit)
    given_up = {binding[position] for position in sacrifice.not_together}
    rules = NewRules(
        clear=tuple(name for name in policy.clear if name not in sacrifice.encrypt),
        hidden=sacrifice.encrypt,
        forbidden=(*policy.forbidden, *(ColumnSet((name,)) for name in sacrifice.encrypt)),
        together=tuple((rule, None if index in given_up else rule) for index, rule in enumerate(sets)),
        implies=(),
    )
    return Fitted(changed_config(config, policy, rules), rules, sacrifice.optimal)
