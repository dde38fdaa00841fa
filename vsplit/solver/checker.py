"""Check a plan with plain sets. The checker shares no logic with the searches, so it does not share their bugs."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

from vsplit.solver.problem import ColumnSet, CoveringProblem, Implication, LocationState


def closure(columns: Iterable[str], implies: Iterable[Implication]) -> frozenset[str]:
    """Return `columns` and every column that the implications derive from them."""
    known = set(columns)
    waiting = list(implies)
    while True:
        blocked = []
        for rule in waiting:
            if known.issuperset(rule.given):
                known.update(rule.known)
            else:
                blocked.append(rule)
        if len(blocked) == len(waiting):
            return frozenset(known)
        waiting = blocked


def check(problem: CoveringProblem, fragments: Mapping[str, Collection[str]]) -> list[str]:
    """Return one sentence for each rule that `fragments`, keyed by location name, breaks."""
    held = {name: frozenset(columns) for name, columns in fragments.items() if columns}
    return [*_storage(problem, held), *_together(problem, held), *_knowledge(problem, held)]


def _storage(problem: CoveringProblem, held: Mapping[str, frozenset[str]]) -> Iterator[str]:
    stored = set(problem.columns)
    for name, columns in held.items():
        for column in sorted(columns - stored):
            yield f"{name} holds {column}, which is not to be stored in the clear."
    copies = Counter(column for columns in held.values() for column in columns)
    for column in problem.columns:
        if not copies[column]:
            yield f"No fragment holds {column}."
        elif copies[column] > 1 and not problem.overlap:
            yield f"{column} is in {copies[column]} fragments, but overlap is false."


def _together(problem: CoveringProblem, held: Mapping[str, frozenset[str]]) -> Iterator[str]:
    holding: dict[str, list[frozenset[str]]] = {}
    for columns in held.values():
        for column in columns:
            holding.setdefault(column, []).append(columns)
    for rule in problem.together:
        if rule.columns and not any(map(frozenset(rule.columns).issubset, holding.get(rule.columns[0], ()))):
            yield f"No fragment holds all of the together set {_cite(rule)}."


def _knowledge(problem: CoveringProblem, held: Mapping[str, frozenset[str]]) -> Iterator[str]:
    locations = {location.name: location for location in problem.locations or ()}
    starting_with: dict[tuple[str, ...], list[ColumnSet]] = {}
    for rule in problem.forbidden:
        starting_with.setdefault(rule.columns[:1], []).append(rule)
    for name, columns in held.items():
        if problem.locations is not None and name not in locations:
            yield f"{name} is not one of the locations."
        location = locations.get(name, LocationState(name))
        known = closure(columns.union(location.seen), problem.implies)
        for start in [(), *((column,) for column in sorted(known))]:
            for rule in starting_with.get(start, ()):
                if known.issuperset(rule.columns):
                    how = "holds" if columns.issuperset(rule.columns) else "knows, through exposure or implies,"
                    yield f"{name} {how} all of the forbidden set {_cite(rule)}."
        if location.never:
            learnt = closure(columns, problem.implies) | (known - closure(location.seen, problem.implies))
            for column in sorted(learnt.intersection(location.never)):
                yield f"{name} {'holds' if column in columns else 'can derive'} {column}, which it must never get."


def _cite(rule: ColumnSet) -> str:
    return f"[{', '.join(rule.columns)}]" + (f" ({rule.origin})" if rule.origin else "")
