"""Find the fewest together sets to give up, and then the fewest columns to encrypt, so that a problem has a plan."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

from vsplit.solver.checker import check
from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.bitsets import bits
from vsplit.solver.model.model import BitLocation, Model
from vsplit.solver.problem import ColumnSet, CoveringProblem, NoPlan, Sacrifice
from vsplit.solver.sat.cadical import FALSE, Sat
from vsplit.solver.sat.clauses import all_of, break_symmetry, keep_safe

_Fragments = dict[str, frozenset[str]]


def fit(problem: CoveringProblem, time_limit: float = 10.0) -> Sacrifice:
    """Return the least sacrifice that is found within `time_limit` seconds. The problem must have locations."""
    if problem.locations is None:
        raise ValueError("only a problem with locations can be fitted to them")
    search, optimal = _Search(problem, Clock(time_limit)), False
    with suppress(OutOfTime):
        search.encode()
        # Each proof follows a quick answer, which stands if the time runs out.
        search.keep_what_fits([*search.given_up, *search.encrypted])
        search.minimise(search.given_up)
        search.keep_what_fits(search.encrypted)
        search.minimise(search.encrypted)
        optimal = True
        search.keep_what_fits([*search.given_up, *search.encrypted])  # Among equal answers, the first sets stay.
    if search.best is None:
        raise NoPlan("Time ran out before anything was found to fit the locations. Raise --time-limit.")
    sacrifice = replace(_sacrifice(problem, search.best), optimal=optimal)
    if violations := check(_without(problem, sacrifice), search.best):
        raise AssertionError(f"the plan that was fitted breaks the policy: {violations[0]}")
    return sacrifice


class _Search:
    """Each literal of `given_up` stands for a together set, and each of `encrypted` for a column."""

    def __init__(self, problem: CoveringProblem, clock: Clock) -> None:
        self._problem, self._clock, self._sat = problem, clock, Sat(clock)
        # With a together set for each column, the model numbers them all. It would merge and drop the real sets.
        self._model = model = Model(replace(problem, together=tuple(ColumnSet((name,)) for name in problem.columns)))
        rivals, wide = model.rules.rivals, model.rules.wide
        self._columns = sorted(bits(model.stored), key=lambda column: rivals[column].bit_count() + len(wide[column]))
        self._stores: list[list[int]] = []
        self.given_up = [self._sat.variable() for _ in problem.together]
        self.encrypted = [self._sat.variable() for _ in self._columns]
        self.best: _Fragments | None = None

    def encode(self) -> None:
        sat, model = self._sat, self._model
        self._stores = [self._fill(location) for location in model.locations]
        for column, encrypted in zip(self._columns, self.encrypted, strict=True):
            holders = [stores[column] for stores in self._stores]
            sat.add([encrypted, *holders])
            for one, other in () if self._problem.overlap else combinations(holders, 2):
                sat.add([-one, -other])
        for rule, given_up in zip(self._problem.together, self.given_up, strict=True):
            sat.add([given_up, *(all_of(sat, stores, model.mask(rule.columns)) for stores in self._stores)])
        hardest_first = ([stores[column] for column in reversed(self._columns)] for stores in self._stores)
        break_symmetry(sat, zip(model.locations, hardest_first, strict=True), self._clock)

    def keep_what_fits(self, literals: Sequence[int]) -> None:
        """Make each literal false in turn, if a short search can do so without undoing those before it."""
        self._sat.decide()
        kept: list[int] = []
        try:
            for literal in literals:
                if self._sat.holds(-literal) or self._sat.step([*kept, -literal]):
                    kept.append(-literal)
        finally:
            self._offer()

    def minimise(self, literals: Sequence[int]) -> None:
        self._sat.minimise([literal] for literal in literals)
        self._offer()

    def _fill(self, location: BitLocation) -> list[int]:
        self._clock.check()
        sat, model = self._sat, self._model
        stores = [sat.variable() if model.stored >> column & 1 else FALSE for column in range(model.rules.width)]
        knows, used = keep_safe(sat, model.rules, location, stores, model.rules.forbidden), sat.variable()
        for column, encrypted in zip(self._columns, self.encrypted, strict=True):
            sat.add([-stores[column], used])
            sat.add([-used, -encrypted, -knows[column]])  # A location that has seen the column can only stay unused.
        return stores

    def _offer(self) -> None:
        """Keep the latest assignment, unless an earlier one gave up less."""
        names, holds = self._model.names, self._sat.holds
        fragments = {
            state.name: frozenset(names[column] for column in self._columns if holds(stores[column]))
            for state, stores in zip(self._model.states, self._stores, strict=True)
        }
        if self.best is None or self._cost(fragments) <= self._cost(self.best):
            self.best = fragments

    def _cost(self, fragments: _Fragments) -> tuple[int, int]:
        sacrifice = _sacrifice(self._problem, fragments)
        return len(sacrifice.not_together), len(sacrifice.encrypt)


def _sacrifice(problem: CoveringProblem, fragments: _Fragments) -> Sacrifice:
    held = fragments.values()
    split = (i for i, rule in enumerate(problem.together) if not any(own.issuperset(rule.columns) for own in held))
    return Sacrifice(tuple(split), tuple(name for name in problem.columns if not any(name in own for own in held)))


def _without(problem: CoveringProblem, sacrifice: Sacrifice) -> CoveringProblem:
    return replace(
        problem,
        columns=tuple(name for name in problem.columns if name not in sacrifice.encrypt),
        forbidden=(*problem.forbidden, *(ColumnSet((name,)) for name in sacrifice.encrypt)),
        together=tuple(rule for index, rule in enumerate(problem.together) if index not in sacrifice.not_together),
    )
