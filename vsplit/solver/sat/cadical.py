"""Run CaDiCaL in short slices, so that time limits and signals work. This also adds cardinality constraints."""

import threading
from collections.abc import Iterable, Sequence

from vsplit.solver.clock import Clock, OutOfTime

TRUE, FALSE = 1, -1
_SLICE = 60_000  # A slice aims to take this many units of work.


class Sat:
    def __init__(self, clock: Clock, allowance: float = float("inf")) -> None:
        from pysat.solvers import Cadical195

        self._solver = Cadical195()  # The release is fixed, so that upgrading python-sat does not change plans.
        self._clock = clock
        self._allowance = allowance
        self._variables = TRUE
        self._conflicts = 200
        self._assignment: list[int] = []
        self.work = 0
        self.add = self._solver.add_clause
        self.add([TRUE])

    def variable(self) -> int:
        self._variables += 1
        return self._variables

    def holds(self, literal: int) -> bool:
        """Return whether the latest satisfying assignment makes this literal true."""
        if abs(literal) > len(self._assignment):
            return literal < 0
        return self._assignment[abs(literal) - 1] == literal

    def step(self, assumptions: Sequence[int] = ()) -> bool | None:
        """Search for one slice, and return None if undecided. CaDiCaL cannot be interrupted, so it gets a budget."""
        self._clock.check()
        if self.work > self._allowance:
            raise OutOfTime
        before = self._effort()
        self._solver.conf_budget(self._conflicts)
        answer = self._solve(assumptions)
        spent = self._effort() - before + 150 + len(assumptions) + self._variables // 50
        self.work += spent
        if answer:
            self._assignment = self._solver.get_model()
        elif answer is None:
            self._conflicts = max(50, min(2 * self._conflicts, self._conflicts * _SLICE // spent))
        return answer

    def decide(self, assumptions: Sequence[int] = ()) -> bool:
        while (answer := self.step(assumptions)) is None:
            pass
        return answer

    def prefer(self, literal: int) -> bool:
        """Fix the literal as true if some assignment allows that, and otherwise as false. Return its value."""
        possible = self.holds(literal) or self.decide([literal])
        self.add([literal if possible else -literal])
        return possible

    def count(self, literals: Sequence[int], cap: int) -> list[int]:
        """Build a totalizer: output i, for i below `cap`, is forced true when more than i of the literals are true."""
        if len(literals) <= 1:
            return list(literals)
        self._clock.check()
        half = len(literals) // 2
        left, right = self.count(literals[:half], cap), self.count(literals[half:], cap)
        outputs = [self.variable() for _ in range(min(cap, len(literals)))]
        for i, enough_left in enumerate([TRUE, *left]):
            for j, enough_right in enumerate([TRUE, *right][: len(outputs) - i + 1]):
                if i + j:
                    self.add([-enough_left, -enough_right, outputs[i + j - 1]])
        self.work += len(left) * len(right)
        return outputs

    def minimise(self, counters: Iterable[Sequence[int]]) -> None:
        """Minimise the number of true literals among these totalizer outputs, and keep that minimum as a constraint.

        This is the OLL algorithm: it allows one true literal in each unsatisfiable core, and counts any further ones.
        """
        guards = {counter[0]: counter[1:] for counter in counters if counter}
        while not self.decide([-literal for literal in guards]):
            core = [-literal for literal in self._solver.get_core()]
            relaxed = [guards.pop(literal) for literal in core] + [self.count(core, len(core))[1:]]
            guards.update((counter[0], counter[1:]) for counter in relaxed if counter)
        for literal in guards:
            self.add([-literal])

    def _effort(self) -> int:
        statistics = self._solver.accum_stats()
        return int(statistics["propagations"] // 6 + statistics["conflicts"] * 15)

    def _solve(self, assumptions: Sequence[int]) -> bool | None:
        # On the main thread python-sat installs a SIGINT handler of its own, which turns Ctrl-C into another
        # error and leaves the signal blocked for good. On any other thread it leaves signals alone.
        solver = self._solver
        outcome: list[bool | BaseException | None] = []

        def search() -> None:
            try:
                outcome.append(solver.solve_limited(list(assumptions)))
            except BaseException as error:
                outcome.append(error)

        thread = threading.Thread(target=search)
        thread.start()
        thread.join()
        if isinstance(outcome[0], BaseException):
            raise outcome[0]
        return outcome[0]
