"""Rank valid plans by the solver's aims."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from vsplit.solver.model.bitsets import bits
from vsplit.solver.model.model import BitLocation, BitPlan


class Rank(NamedTuple):
    """A plan's score on each aim, with the most important first. Lower is better. All but the first are secondary."""

    fragments: int
    stored: int
    copies: int  # This counts the copies of the most copied column.
    locations: list[int]
    unseen: int  # This counts the columns sent to a location that has not seen them.


def rank(plan: BitPlan, locations: Sequence[BitLocation]) -> Rank:
    copies = Counter(column for columns in plan.values() for column in bits(columns))
    unseen = sum((columns & ~locations[position].seen).bit_count() for position, columns in plan.items())
    return Rank(len(plan), copies.total(), max(copies.values(), default=0), sorted(plan), unseen)
