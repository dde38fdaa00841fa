"""The paper's algebraic method: coverings are the roots of an ideal over GF(2), read off its Gröbner basis.

Variable x(i, j) is 1 if fragment j holds column i. Since x² = x, a monomial is a set of variables, held as bits,
and a polynomial is a set of monomials.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.bitsets import bits, mask_of, union
from vsplit.solver.model.model import Family, Model

Polynomial = frozenset[int]
ONE: Polynomial = frozenset({0})

# Above these sizes, sympy spends seconds and gigabytes in steps that the clock cannot interrupt.
_MOST_VARIABLES = 600
_MOST_TERMS = 20_000


class TooLarge(OutOfTime):
    """The ideal is too large to attempt."""


class Ideal:
    """The ideal for k fragments. Fragments are unordered, so unit j of the clique can be fixed in fragment j."""

    def __init__(self, model: Model, forbidden: Sequence[int], k: int, clique: Sequence[int], clock: Clock) -> None:
        self._model, self.k, self._clock = model, k, clock
        self._width = model.stored.bit_count()
        self._ones = union(self._in(j, model.units[unit].columns) for j, unit in enumerate(clique))
        safety = {monomial & ~self._ones for monomial in self._unsafe_monomials(forbidden)}
        self._zeros = union(monomial for monomial in safety if monomial.bit_count() == 1)
        self._unknowns = bits((1 << k * self._width) - 1 & ~self._ones & ~self._zeros)
        if len(self._unknowns) > _MOST_VARIABLES:
            raise TooLarge
        generators = [frozenset({monomial}) for monomial in sorted(safety) if not monomial & self._zeros]
        generators += [self._somewhere(unit.columns) for unit in model.units]
        self.basis = _basis([generator for generator in generators if generator], clock)

    def families(self, worthwhile: Callable[[int], bool] = lambda stored: True) -> Iterator[Family]:
        """Yield each family among the roots once. `worthwhile` prunes the search by the number of stored columns."""
        met: set[Family] = set()
        for root in self._roots(worthwhile):
            family = frozenset(root >> j * self._width & self._model.stored for j in range(self.k))
            if family not in met:
                met.add(family)
                yield family

    def _roots(self, worthwhile: Callable[[int], bool]) -> Iterator[int]:
        decided_by: dict[int, list[Polynomial]] = {}
        for polynomial in self.basis:
            decided_by.setdefault(union(polynomial).bit_length() - 1, []).append(polynomial)
        stack = [(0, self._ones)]
        while stack:
            self._clock.check()
            depth, point = stack.pop()
            if not worthwhile(point.bit_count()):
                continue
            if depth == len(self._unknowns):
                yield point
                continue
            variable = self._unknowns[depth]
            for option in (point | 1 << variable, point):
                if not any(_value(polynomial, option) for polynomial in decided_by.get(variable, ())):
                    stack.append((depth + 1, option))

    def _in(self, fragment: int, columns: int) -> int:
        return columns << fragment * self._width

    def _unsafe_monomials(self, forbidden: Sequence[int]) -> Iterator[int]:
        """Yield the paper's G1. Without overlap, also yield the product of each two copies of a column."""
        for j in range(self.k):
            self._clock.check()
            yield from (self._in(j, columns) for columns in forbidden)
        if not self._model.problem.overlap:
            for first, second in combinations(range(self.k), 2):
                self._clock.check()
                yield from (self._in(first, 1 << i) | self._in(second, 1 << i) for i in range(self._width))

    def _somewhere(self, columns: int) -> Polynomial:
        """Return the polynomial of the paper's G2 that is zero exactly if some fragment holds all these columns."""
        factors = [self._in(j, columns) & ~self._ones for j in range(self.k)]
        if 0 in factors:
            return frozenset()
        terms = [0]
        for monomial in factors:
            if not monomial & self._zeros:
                terms += [term | monomial for term in terms]
            if len(terms) > _MOST_TERMS:
                raise TooLarge
        self._clock.check()
        return frozenset(terms)


def smallest_ideal(model: Model, clique: Sequence[int], clock: Clock) -> Ideal:
    """Return the ideal for the smallest k that has a covering. The unit ideal proves that its k is too small."""
    forbidden = _revealing_sets(model, clock)
    k = len(clique)
    while ONE in (ideal := Ideal(model, forbidden, k, clique, clock)).basis:
        k += 1
    return ideal


def _revealing_sets(model: Model, clock: Clock) -> list[int]:
    """Return the sets of stored columns that reveal a forbidden set, by applying the implications backwards."""
    found = [mask_of(columns) for columns in model.rules.forbidden]
    for columns in found:
        for given, known in model.rules.implies:
            clock.check()
            cause = columns & ~known | given
            if columns & known and not any(other & cause == other for other in found):
                found.append(cause)
    return [columns for columns in found if not columns & ~model.stored]


def _value(polynomial: Polynomial, point: int) -> int:
    return sum(monomial & point == monomial for monomial in polynomial) & 1


def _basis(generators: Sequence[Polynomial], clock: Clock) -> list[Polynomial]:
    if not generators or ONE in generators:
        return list(generators)
    from sympy.polys.groebnertools import groebner

    variables = bits(union(map(union, generators)))
    ring = timed_ring([f"x{variable}" for variable in variables], clock)

    def exponents(monomial: int) -> tuple[int, ...]:
        clock.check()
        return tuple(monomial >> variable & 1 for variable in variables)

    ideal = [ring.from_dict({exponents(term): 1 for term in sorted(generator)}) for generator in generators]
    basis = []
    for polynomial in groebner(ideal + [x**2 + x for x in ring.gens], ring):
        terms: set[int] = set()
        for powers in polynomial:
            terms ^= {mask_of(variable for variable, power in zip(variables, powers, strict=True) if power)}
        if terms:
            basis.append(frozenset(terms))
    return basis


def timed_ring(names: Sequence[str], clock: Clock) -> Any:
    """Return a polynomial ring over GF(2), in grevlex order, whose computations stop when the clock expires.

    sympy has no time limit. This relies on its internals: it calls the monomial order at every step, on any thread.
    """
    from sympy.polys import domains, orderings, rings

    class TimedGrevlex(orderings.MonomialOrder):  # type: ignore[misc]
        alias = "grevlex"
        is_global = True

        def __call__(self, monomial: tuple[int, ...]) -> tuple[int, list[int]]:
            clock.check()
            return sum(monomial), [-power for power in reversed(monomial)]

    return rings.PolyRing(names, domains.GF(2), TimedGrevlex())
