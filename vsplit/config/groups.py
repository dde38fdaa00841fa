"""A member of a forbidden set may be a group, which means any one of its columns.

Such a rule is expanded as it is read, so all other code sees plain sets. Each remembers the rule, for messages.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

MAX_SETS = 50_000

Grouped = tuple[tuple[str, ...], ...]  # A member that is one name counts as a group of one.


class Choice(tuple[str, ...]):
    """A forbidden set: one column from each member of a rule."""

    rule: Grouped
    position: int  # The rule has this position in the config's list.


def has_groups(rules: object) -> bool:
    lists = (list, tuple)
    members = (each for rule in rules if isinstance(rule, lists) for each in rule) if isinstance(rules, lists) else ()
    return any(isinstance(member, lists) for member in members)


def expanded(rules: Sequence[Grouped]) -> tuple[Choice, ...]:
    if sum(prod(map(len, rule)) for rule in rules) > MAX_SETS:
        raise ValueError(
            f"stands for over {MAX_SETS:,} sets, one for each choice of columns from a rule's groups. "
            "Use smaller groups, or encrypt some of their columns and take them out of the groups"
        )
    return tuple(_choices(rules))


def _choices(rules: Sequence[Grouped]) -> Iterator[Choice]:
    for position, rule in enumerate(rules):
        for choice in map(Choice, product(*rule)):
            choice.rule, choice.position = rule, position
            yield choice
