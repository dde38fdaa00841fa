"""Decide which location holds which columns. Sets in, sets out: no I/O, and nothing else of vsplit."""

from .checker import check, closure
from .methods import all_optimal, solve
from .problem import ColumnSet, Implication, Method, NoPlan, Place, Problem, Solution, Unsupported

__all__ = [
    "ColumnSet",
    "Implication",
    "Method",
    "NoPlan",
    "Place",
    "Problem",
    "Solution",
    "Unsupported",
    "all_optimal",
    "check",
    "closure",
    "solve",
]
