"""The time limit of the Gröbner method relies on sympy's internals. These tests fail if sympy changes them."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from sympy import GF, grevlex
from sympy.polys.groebnertools import groebner
from sympy.polys.rings import PolyRing

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.paper.groebner import timed_ring

NAMES = ["a", "b", "c", "d"]
CHANGED = "sympy has changed how it uses a monomial order: update timed_ring in vsplit/solver/paper/groebner.py"


def generators(ring):
    a, b, c, d = ring.gens
    return [a * b + c, b * c + d, a * d + b + c, *(x**2 + x for x in ring.gens)]


def test_sympy_checks_the_clock_throughout_a_basis_and_stops_when_it_expires():
    clock = SimpleNamespace(check=Mock())
    ring = timed_ring(NAMES, clock)
    ideal = generators(ring)
    clock.check = Mock()
    groebner(ideal, ring)
    checks = clock.check.call_count
    assert checks > 100, CHANGED
    clock.check = Mock(side_effect=[None] * (checks // 2) + [OutOfTime])
    try:
        groebner(ideal, ring)
    except OutOfTime:
        return
    pytest.fail(CHANGED)


def test_sympy_does_not_reuse_a_ring_with_an_earlier_clock():
    earlier, later = Mock(), Mock()
    timed_ring(NAMES, earlier)
    ring = timed_ring(NAMES, later)
    earlier.reset_mock()
    groebner(generators(ring), ring)
    assert later.check.called and not earlier.check.called, CHANGED


def test_the_timed_order_gives_the_same_basis_as_sympys_grevlex():
    timed, plain = timed_ring(NAMES, Clock(600)), PolyRing(NAMES, GF(2), grevlex)
    ours, theirs = ([p.monoms() for p in groebner(generators(ring), ring)] for ring in (timed, plain))
    assert ours == theirs, CHANGED
