"""Decide which location holds which columns. The solver works on sets of names and does no I/O.

`problem` defines the input and output, `methods` solves, `checker` validates, and `explain` says why no plan exists.
`fitting` finds the least to give up so that one does.
`search` builds on `sat` and `paper`, and all three use `model`. All share `clock`, and messages use `wording`.
"""

from vsplit.solver.checker import check, closure
from vsplit.solver.fitting import fit
from vsplit.solver.methods import all_optimal, describe, solve
from vsplit.solver.problem import (
    ColumnSet,
    CoveringProblem,
    Implication,
    LocationState,
    Method,
    NoPlan,
    Sacrifice,
    Solution,
    Unsupported,
)

__all__ = [
    "ColumnSet",
    "CoveringProblem",
    "Implication",
    "LocationState",
    "Method",
    "NoPlan",
    "Sacrifice",
    "Solution",
    "Unsupported",
    "all_optimal",
    "check",
    "closure",
    "describe",
    "fit",
    "solve",
]
