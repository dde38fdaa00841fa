"""Keep the minimal forbidden sets and the maximal together sets, which allow exactly the same plans."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from vsplit.solver.problem import ColumnSet, CoveringProblem
from vsplit.solver.wording import at, cite

Needless = dict[int, int]  # It maps a redundant rule's position to that of the rule which makes it redundant.


def reduce_rules(problem: CoveringProblem) -> tuple[list[ColumnSet], list[ColumnSet], list[str]]:
    """Return the forbidden and together sets that matter, in order, and a sentence for each redundant one."""
    forbidden, together = problem.forbidden, [rule for rule in problem.together if rule.columns]
    wider, narrower = _supersets(forbidden), _subsets(together)
    sentences = list(_needless_forbidden(forbidden, wider)) + [
        f"together {cite(together[needless])} adds nothing: it lies within together {cite(together[kept])}."
        for needless, kept in sorted(narrower.items())
    ]
    return (
        [rule for position, rule in enumerate(forbidden) if position not in wider],
        [rule for position, rule in enumerate(together) if position not in narrower],
        sentences,
    )


def merge_overlapping(together: Sequence[ColumnSet]) -> list[ColumnSet]:
    """Without overlap, together sets that share a column share a fragment, and so act as one set."""
    holders: dict[str, list[int]] = {}
    for position, rule in enumerate(together):
        for column in rule.columns:
            holders.setdefault(column, []).append(position)
    merged, reached = [], set()
    for first in range(len(together)):
        if first in reached:
            continue
        group = [first]
        reached.add(first)
        for position in group:
            linked = {other for column in together[position].columns for other in holders.pop(column, ())} - reached
            reached |= linked
            group.extend(linked)
        merged.append(_joined([together[position] for position in sorted(group)]))
    return merged


def _joined(rules: Sequence[ColumnSet]) -> ColumnSet:
    columns = dict.fromkeys(column for rule in rules for column in rule.columns)
    return ColumnSet(tuple(columns), ", ".join(dict.fromkeys(rule.origin for rule in rules if rule.origin)))


def _needless_forbidden(rules: Sequence[ColumnSet], wider: Needless) -> Iterator[str]:
    """A rule that stands for several sets is redundant only if they all are."""
    settled = {rule.origin for position, rule in enumerate(rules) if position not in wider}
    for rule, kept in ((rules[needless], rules[kept]) for needless, kept in sorted(wider.items())):
        if len(rule.columns) > 1 and not (rule.is_choice and rule.origin in settled):
            settled.add(rule.origin)
            others = " Nor do the other sets of that rule." if rule.is_choice else ""
            yield f"forbidden {cite(rule)} adds nothing: {_already_forbidden(kept)}.{others}"


def _already_forbidden(rule: ColumnSet) -> str:
    if len(rule.columns) == 1:
        return f"{rule.columns[0]} is encrypted{at(rule.origin)}"
    return f"{cite(rule)} is already forbidden"


def _supersets(rules: Sequence[ColumnSet]) -> Needless:
    sets = [frozenset(rule.columns) for rule in rules]
    needless: Needless = {}
    smaller: dict[str, list[int]] = {}  # It lists each smaller kept set under its first column.
    for _, same_size in groupby(sorted(range(len(sets)), key=lambda i: len(sets[i])), key=lambda i: len(sets[i])):
        kept: dict[frozenset[str], int] = {}
        for i in same_size:
            within = [j for column in sets[i] for j in smaller.get(column, ()) if sets[j] < sets[i]] if smaller else []
            if within:
                needless[i] = min(within)
            elif kept.setdefault(sets[i], i) != i:
                needless[i] = kept[sets[i]]
        for columns, i in kept.items():
            if columns:
                smaller.setdefault(rules[i].columns[0], []).append(i)
    return needless


def _subsets(rules: Sequence[ColumnSet]) -> Needless:
    sets = [frozenset(rule.columns) for rule in rules]
    needless: Needless = {}
    holders: dict[str, int] = {}  # It maps a column to the bitset of the kept sets that contain it.
    for i in sorted(range(len(sets)), key=lambda i: -len(sets[i])):
        around = -1
        for column in sets[i]:
            around &= holders.get(column, 0)
        if around:
            needless[i] = (around & -around).bit_length() - 1
            continue
        for column in sets[i]:
            holders[column] = holders.get(column, 0) | 1 << i
    return needless
