"""What makes one valid plan better than another."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .bitsets import bits
from .model import Plan, Site


class Rank(NamedTuple):
    """The aims, the weightiest first. Less is better."""

    fragments: int
    stored: int
    copies: int  # of the column that has most
    locations: list[int]
    unseen: int  # columns that are new to their place


def rank(plan: Plan, sites: Sequence[Site]) -> Rank:
    copies = Counter(column for columns in plan.values() for column in bits(columns))
    unseen = sum((columns & ~sites[slot].seen).bit_count() for slot, columns in plan.items())
    return Rank(len(plan), copies.total(), max(copies.values(), default=0), sorted(plan), unseen)
