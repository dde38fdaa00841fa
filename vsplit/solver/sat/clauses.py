"""The clauses that all encodings share. `stores` has a literal for each column, true if a location holds it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from vsplit.solver.clock import Clock
from vsplit.solver.model.bitsets import bits, union
from vsplit.solver.model.model import BitLocation
from vsplit.solver.model.rules import BitRules
from vsplit.solver.sat.cadical import FALSE, TRUE, Sat


def keep_safe(
    sat: Sat, rules: BitRules, location: BitLocation, stores: Sequence[int], forbidden: Iterable[Sequence[int]]
) -> list[int]:
    """Keep `forbidden` and its `never` columns from a location. Return a literal for each column that it knows."""
    knows = _knowledge(sat, rules, stores, location.known)
    for columns in forbidden:
        sat.add([-knows[column] for column in columns])
    for column in bits(location.never & ~location.known):
        sat.add([-knows[column]])
    if location.never & location.known:
        unaided = _knowledge(sat, rules, stores, 0)
        for column in bits(location.never):
            sat.add([-unaided[column]])
    return knows


def all_of(sat: Sat, stores: Sequence[int], columns: int) -> int:
    """Return a literal that can be true only if the location holds all of `columns`."""
    if columns.bit_count() == 1:
        return stores[columns.bit_length() - 1]
    literal = sat.variable()
    for column in bits(columns):
        sat.add([-literal, stores[column]])
    return literal


def break_symmetry(sat: Sat, takes: Iterable[tuple[BitLocation, Sequence[int]]], clock: Clock) -> None:
    """Order equal locations by their first true literal, so that SAT need not refute every permutation of a plan."""
    equal: dict[BitLocation, list[Sequence[int]]] = {}
    for location, literals in takes:
        equal.setdefault(location, []).append(literals)
    for earlier, later in (pair for group in equal.values() for pair in pairwise(group)):
        clock.check()
        started = FALSE
        for first, second in zip(earlier, later, strict=True):
            before, started = started, sat.variable()
            sat.add([-started, before, first])
            sat.add([-second, started])


def _knowledge(sat: Sat, rules: BitRules, stores: Sequence[int], given: int) -> list[int]:
    """Return, for each column, a literal that is forced true if the location knows the column."""
    knows = list(stores)
    for column in bits(union(known for _, known in rules.implies) & ~given):
        knows[column] = sat.variable()
        sat.add([-stores[column], knows[column]])
    for column in bits(given):
        knows[column] = TRUE
    for premises, known in rules.implies:
        unmet = [-knows[column] for column in bits(premises)]
        for column in bits(known):
            sat.add([*unmet, knows[column]])
    return knows
