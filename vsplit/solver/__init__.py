"""Decide which location holds which columns. Sets in, sets out: no I/O, and nothing else of vsplit."""

from .checker import check, closure
from .methods import all_optimal, solve
from .problem import ColumnSet, CoveringProblem, Implication, LocationState, Method, NoPlan, Solution, Unsupported

__all__ = [
    "ColumnSet",
    "CoveringProblem",
    "Implication",
    "LocationState",
    "Method",
    "NoPlan",
    "Solution",
    "Unsupported",
    "all_optimal",
    "check",
    "closure",
    "solve",
]
