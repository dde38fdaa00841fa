"""Turns guesses about columns into the rules of a policy."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from vsplit.config.policy import RESERVED_PREFIX
from vsplit.verbs.init.identifiers import Role, Suggestion, guess

# Three locations always satisfy these: one for birth and traits, one for places, and one for dates and the sensitive.
_APART: dict[tuple[Role, Role], str] = {
    ("birth", "place"): "an age and a place narrow down who it is",
    ("birth", "date"): "an age and a date narrow down who it is",
    ("place", "date"): "a place and a date show who was where",
    ("trait", "place"): "a trait may be rare in a place",
    ("birth", "sensitive"): "something private, with an age",
    ("place", "sensitive"): "something private, with a place",
    ("trait", "sensitive"): "something private, with a trait",
}
MOST_PER_ROLE = 20  # The number of rules grows with the square of this.
RESERVED = "this name is reserved: rename the column to keep it"


@dataclass
class Proposal:
    encrypt: dict[str, str] = field(default_factory=dict)  # Each column maps to the reason.
    forbidden: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # The pairs are grouped by reason.
    anywhere: dict[str, str] = field(default_factory=dict)  # Each column maps to a remark, which may be empty.
    drop: dict[str, str] = field(default_factory=dict)
    dates: list[str] = field(default_factory=list)  # These are in forbidden sets, and a row's arrival may tell them.


def propose(sample: Mapping[str, Sequence[str]]) -> Proposal:
    proposal = rules_for({name: guess(name, values) for name, values in sample.items() if not is_reserved(name)})
    proposal.drop = dict.fromkeys(filter(is_reserved, sample), RESERVED)
    return proposal


def is_reserved(name: str) -> bool:
    return name.lower().startswith(RESERVED_PREFIX)


def rules_for(roles: Mapping[str, Suggestion | None], most_per_role: int = MOST_PER_ROLE) -> Proposal:
    proposal = Proposal()
    having: dict[Role, list[str]] = defaultdict(list)
    for name, found in roles.items():
        if not found:
            proposal.anywhere[name] = ""
        elif found.role == "direct":
            proposal.encrypt[name] = found.reason
        elif len(having[found.role]) == most_per_role:
            proposal.encrypt[name] = f"{found.reason}, and one of too many to list in pairs"
        else:
            having[found.role].append(name)
            proposal.anywhere[name] = found.reason
    for (one, other), reason in _APART.items():
        if pairs := [(first, second) for first in having[one] for second in having[other]]:
            proposal.forbidden[reason] = pairs
            for name in (*having[one], *having[other]):
                proposal.anywhere.pop(name, None)
    proposal.dates = [name for name in having["date"] if name not in proposal.anywhere]
    return proposal
