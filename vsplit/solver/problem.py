"""The solver's input, output and errors."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "exact", "groebner", "greedy", "heuristic"]


@dataclass(frozen=True)
class ColumnSet:
    """A forbidden or together set. `origin` says where it was written, such as "hospital.yaml:12"."""

    columns: tuple[str, ...]
    origin: str = ""
    is_choice: bool = False  # It is one of several sets that one rule stands for. They share their origin.


@dataclass(frozen=True)
class Implication:
    """Whoever knows all the columns in `given` also knows those in `known`."""

    given: tuple[str, ...]
    known: tuple[str, ...]
    origin: str = ""


@dataclass(frozen=True)
class LocationState:
    """A location's restrictions, exposure and current fragment."""

    name: str
    never: tuple[str, ...] = ()
    seen: tuple[str, ...] = ()  # This is its exposure: every column it was ever sent, even if no longer stored.
    holds: tuple[str, ...] = ()  # This is its fragment in the current plan.
    origin: str = ""


@dataclass(frozen=True)
class CoveringProblem:
    """`columns` must each be stored in the clear. Rules may also name columns that are not stored."""

    columns: tuple[str, ...]
    forbidden: tuple[ColumnSet, ...] = ()
    together: tuple[ColumnSet, ...] = ()
    implies: tuple[Implication, ...] = ()
    overlap: bool = True
    locations: tuple[LocationState, ...] | None = None  # The first is preferred. None allows as many as needed.
    growing: bool = False  # A plan that only adds to the current fragments wins, even over one with fewer.


@dataclass(frozen=True)
class Solution:
    fragments: dict[str, tuple[str, ...]]  # The keys are location names. Both keep the problem's order.
    method: Method
    optimal: bool  # It is proved that no plan has fewer fragments.
    lower_bound: int
    forcing: tuple[ColumnSet, ...] = ()  # No two of these sets can share a fragment, which explains the count.
    redundant: tuple[str, ...] = ()  # Each sentence names a rule that another rule makes unnecessary.


@dataclass(frozen=True)
class Sacrifice:
    """What a problem gives up to fit its locations."""

    not_together: tuple[int, ...]  # These are positions among the together sets.
    encrypt: tuple[str, ...]
    optimal: bool = False  # It is proved that no fewer sets will do and, with that many, no fewer columns.


class NoPlan(Exception):
    """No plan was found. The message names the rules at fault and the ways out."""


class Unsupported(Exception):
    """The chosen method cannot honour a rule of this problem. The message names one that can."""
