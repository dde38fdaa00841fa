"""What the solver is asked, and what it answers."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "exact", "groebner", "greedy", "heuristic"]


@dataclass(frozen=True)
class ColumnSet:
    """A forbidden or together set. `origin` says where it was written, such as "hospital.yaml:12"."""

    columns: tuple[str, ...]
    origin: str = ""


@dataclass(frozen=True)
class Implication:
    """Who knows all of `given` knows all of `known` as well."""

    given: tuple[str, ...]
    known: tuple[str, ...]
    origin: str = ""


@dataclass(frozen=True)
class LocationState:
    """A location, as far as the solver cares."""

    name: str
    never: tuple[str, ...] = ()
    seen: tuple[str, ...] = ()  # its exposure: every column it was ever sent, stored today or not
    holds: tuple[str, ...] = ()  # its fragment in the current plan
    origin: str = ""


@dataclass(frozen=True)
class CoveringProblem:
    """`columns` must each be stored in the clear. Rules may also name columns that are not stored."""

    columns: tuple[str, ...]
    forbidden: tuple[ColumnSet, ...] = ()
    together: tuple[ColumnSet, ...] = ()
    implies: tuple[Implication, ...] = ()
    overlap: bool = True
    locations: tuple[LocationState, ...] | None = None  # in order of preference; None: as many as needed


@dataclass(frozen=True)
class Solution:
    fragments: dict[str, tuple[str, ...]]  # by place name, in the locations' order; columns in the problem's order
    method: Method
    optimal: bool  # proved: no plan has fewer fragments
    lower_bound: int
    forcing: tuple[ColumnSet, ...] = ()  # sets of which no two can share a fragment, if they explain the count
    redundant: tuple[str, ...] = ()  # one sentence for each rule that another makes needless


class NoPlan(Exception):
    """No plan was found. The message names the rules at fault and the ways out."""


class Unsupported(Exception):
    """The chosen method cannot honour a rule of this problem. The message names one that can."""
