"""Format rules and lists of columns for messages."""

from collections.abc import Sequence

from vsplit.solver.problem import ColumnSet

_LONGEST_LIST = 30


def listed(columns: Sequence[str]) -> str:
    more = f", and {len(columns) - _LONGEST_LIST} more" if len(columns) > _LONGEST_LIST else ""
    return f"[{', '.join(columns[:_LONGEST_LIST])}{more}]"


def at(origin: str) -> str:
    return f" ({origin})" if origin else ""


def cite(rule: ColumnSet) -> str:
    return listed(rule.columns) + at(rule.origin)
