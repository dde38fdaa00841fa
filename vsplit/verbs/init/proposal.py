"""Turns guesses about columns into the rules of a policy."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from vsplit.config.policy import RESERVED_PREFIX
from vsplit.verbs.init.identifiers import Suggestion
from vsplit.verbs.init.twins import SURE, Tells
from vsplit.verbs.init.vocabulary import Role

_APART: dict[tuple[Role, Role], str] = {
    ("birth", "place"): "an age and a place narrow down who it is",
    ("birth", "date"): "an age and a date narrow down who it is",
    ("place", "date"): "a place and a date show who was where",
    ("trait", "place"): "a trait may be rare in a place",
    ("birth", "sensitive"): "something private, with an age",
    ("place", "sensitive"): "something private, with a place",
    ("trait", "sensitive"): "something private, with a trait",
}
# Three locations satisfy those rules, as long as no column tells one that belongs at another.
_LOCATION: dict[Role, int] = {"birth": 0, "trait": 0, "place": 1, "date": 2, "sensitive": 2}
_MOST_PER_GROUP = 20  # The audit measures each set that a rule stands for, and they grow with the square of this.
RESERVED = "this name is reserved: rename the column to keep it"


@dataclass
class Proposal:
    encrypt: dict[str, str] = field(default_factory=dict)  # Each column maps to the reason.
    groups: dict[Role, dict[str, str]] = field(default_factory=dict)  # So it does in each group.
    forbidden: dict[tuple[Role, Role], str] = field(default_factory=dict)  # So does each pair of groups.
    implies: dict[str, list[str]] = field(default_factory=dict)
    anywhere: dict[str, str] = field(default_factory=dict)  # Each column maps to a remark, which may be empty.


def is_reserved(name: str) -> bool:
    return name.lower().startswith(RESERVED_PREFIX)


def propose(roles: Mapping[str, Suggestion | None], tells: Tells) -> Proposal:
    """Give each column exactly one place: under `encrypt`, in a group, or under `anywhere`."""
    secret, counts = dict[str, str](), Counter[Role]()
    for name, guess in ((name, found) for name, found in roles.items() if found):
        counts[guess.role] += 1
        if guess.role == "direct":
            secret[name] = guess.reason
        elif counts[guess.role] > _MOST_PER_GROUP:
            secret[name] = f"{guess.reason}, and one of too many for a group"
    implies = _implications(roles, tells)
    while more := _unplaceable({name: found for name, found in roles.items() if name not in secret}, implies):
        secret |= more
    clear = {name: found for name, found in roles.items() if name not in secret}
    proposal = Proposal({name: secret[name] for name in roles if name in secret}, forbidden=_rules(clear.values()))
    proposal.implies = {name: known for name, known in implies.items() if name in clear}
    for name, found in clear.items():
        if found and any(found.role in pair for pair in proposal.forbidden):
            proposal.groups.setdefault(found.role, {})[name] = found.reason
        else:
            proposal.anywhere[name] = found.reason if found else ""
    return proposal


def _implications(roles: Mapping[str, Suggestion | None], tells: Tells) -> dict[str, list[str]]:
    """Twins tell each other. One way is enough if a column that seemed harmless tells one that a rule is about."""

    def matters(name: str, other: str) -> bool:
        found = roles[other]
        return name in tells[other] or (roles[name] is None and found is not None and found.role != "direct")

    implies = {n: [o for o, score in own.items() if score >= SURE and matters(n, o)] for n, own in tells.items()}
    return {name: known for name, known in implies.items() if known}


def _rules(found: Iterable[Suggestion | None]) -> dict[tuple[Role, Role], str]:
    present = {each.role for each in found if each}
    return {pair: reason for pair, reason in _APART.items() if present.issuperset(pair)}


def _unplaceable(clear: Mapping[str, Suggestion | None], implies: Mapping[str, list[str]]) -> dict[str, str]:
    """Map the next columns that must be encrypted to the reason."""
    paired = {role for pair in _rules(clear.values()) for role in pair}
    at = {name: _LOCATION[found.role] for name, found in clear.items() if found and found.role in paired}
    rules = {name: known for name, known in implies.items() if name in clear}
    if telling := [name for name, known in rules.items() if not all(other in clear for other in known)]:
        return dict.fromkeys(telling, "it gives an encrypted column away")
    # A column with no role of its own goes where the columns that it tells do.
    while more := {n: at[o] for n, known in rules.items() if n not in at for o in known if o in at}:
        at |= more
    if torn := next((n for n, known in rules.items() if any(o in at and at[o] != at[n] for o in known)), None):
        return {torn: "it gives away a column that must be kept apart from it"}
    alone = ((name, found) for name, found in clear.items() if found and found.safe_harbor and found.role not in paired)
    return {name: f"{found.reason}, and no rule would limit it" for name, found in alone}
