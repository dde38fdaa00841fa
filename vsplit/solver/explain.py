"""Explain why there is no plan: find a minimal set of conflicting rules, and suggest fixes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.bitsets import bits
from vsplit.solver.model.graph import conflict_graph
from vsplit.solver.model.model import OPEN, Model, Unit
from vsplit.solver.problem import ColumnSet, CoveringProblem, Implication, LocationState
from vsplit.solver.search.contest import Contest
from vsplit.solver.search.fewest import fewest
from vsplit.solver.wording import at, cite, listed
from vsplit.wording import counted, forget_flag

_MOST_CONFLICTS = 5
_MOST_LINES = 25
_SECONDS_TO_EXPLAIN = 3.0
_FIT = "`vsplit plan --fit` finds the least to give up for the locations that you have."


@dataclass(frozen=True)
class UserRule:
    """One thing that the user could change. `subject` is None for overlap."""

    kind: Literal["exposure", "never", "overlap", "implies", "together", "forbidden"]
    subject: ColumnSet | Implication | LocationState | None = None


def impossible_units(model: Model) -> list[Unit]:
    """Return the units that break a rule even when they are alone in a fragment."""
    rules = model.rules
    return [
        unit
        for unit in model.units
        if unit.columns & ~model.stored
        or (unit.rivals & unit.knows if rules.pairwise else rules.extend(0, unit.knows) is None)
    ]


def conflicts(model: Model, units: Sequence[Unit]) -> str:
    """Explain how the policy's rules contradict each other."""
    blocks = dict.fromkeys(_conflict(model, unit) for unit in units[:_MOST_CONFLICTS])
    more = [f"There are {len(units) - _MOST_CONFLICTS} more to resolve."] if len(units) > _MOST_CONFLICTS else []
    fit = [_FIT] if model.problem.locations else []
    return "\n".join(["No plan is possible, with any number of locations.", *blocks, *more, *fit])


def shortage(model: Model, unlimited: Contest, clock: Clock) -> str:
    """Explain why the policy does not fit its locations. `unlimited` is its search on open locations."""
    problem, clock = model.problem, clock.share(1, _SECONDS_TO_EXPLAIN)
    have = len(problem.locations or ())
    rules = _rules(problem)
    if unlimited.lower > have:
        lines = _too_few(model, unlimited, have)
        rules = [rule for rule in rules if not isinstance(rule.subject, LocationState)]
    else:
        lines = [f"No plan fits the {counted(have, 'location')}{_extra_needed(model, clock.share(0.3))}."]
    rules, minimal = _shrink(rules, lambda kept: _does_not_fit(_only(problem, kept), clock))
    if not minimal:
        rules = [rule for rule in rules if isinstance(rule.subject, LocationState)]
    if rules:
        heading = "these cannot all hold" if minimal else "the rules cannot all hold, given"
        lines += [f"With {counted(have, 'location')}, {heading}:", *_describe(rules, model)]
    return "\n".join([*lines, _ways_out(rules, minimal), _FIT])


def _conflict(model: Model, unit: Unit) -> str:
    problem = model.problem
    known = {model.names[column] for column in unit.known}
    broken = min(
        (r for r in problem.forbidden if known.issuperset(r.columns)), key=lambda r: len(r.columns), default=None
    )
    if broken is None:
        absent = [model.names[column] for column in bits(unit.columns & ~model.stored)]
        return f"together {cite(unit.source)} names {listed(absent)}, which is not stored. Take it out of the set."
    columns = set(unit.source.columns)
    suspects = [
        *([] if problem.overlap else [UserRule("overlap")]),
        *(UserRule("implies", rule) for rule in problem.implies if known.issuperset(rule.given)),
        *(UserRule("together", rule) for rule in problem.together if columns.issuperset(rule.columns)),
    ]
    local = replace(problem, columns=tuple(column for column in problem.columns if column in known), locations=None)

    def broken_by(kept: Sequence[UserRule]) -> list[Unit]:
        smaller = Model(_only(local, [*kept, UserRule("forbidden", broken)]))
        return [unit for unit in smaller.units if not smaller.is_safe(unit.knows)]

    rules, _ = _shrink(suspects, lambda kept: bool(broken_by(kept)))
    lines = _describe([*rules, UserRule("forbidden", broken)], model)
    return "\n".join(_conflict_summary(broken_by(rules)[0].source, broken, rules, lines))


def _conflict_summary(held: ColumnSet, broken: ColumnSet, rules: Sequence[UserRule], lines: list[str]) -> list[str]:
    kinds = {rule.kind for rule in rules}
    encrypted = len(broken.columns) == 1
    what = f"{broken.columns[0]}, which is encrypted" if encrypted else f"the forbidden set {listed(broken.columns)}"
    verb = "know" if "implies" in kinds else "hold"
    ways = [
        "take a column out of the together set" if "together" in kinds else f"encrypt or drop {held.columns[0]}",
        *(["set overlap: true"] if "overlap" in kinds else []),
        *(["remove the implies rule if it is not true"] if "implies" in kinds else []),
        f"store {broken.columns[0]} in the clear" if encrypted else "remove or widen the forbidden set",
    ]
    return [
        f"Some location must hold {listed(held.columns)}, and would then {verb} {what}:",
        *lines,
        f"To resolve it, {', or '.join(ways)}.",
    ]


def _too_few(model: Model, unlimited: Contest, have: int) -> list[str]:
    need = f"{'' if unlimited.settled else 'at least '}{counted(unlimited.lower, 'location')}"
    enough = "" if unlimited.settled else f" ({unlimited.target + 1} are enough)"
    lines = [f"Too few locations: the policy needs {need}{enough}, and has {have}."]
    if len(unlimited.clique) > max(have, 1):
        lines.append(f"No two of these {len(unlimited.clique)} can share a fragment:")
        lines += _indented([cite(model.units[unit].source) for unit in sorted(unlimited.clique)])
    return lines


def _extra_needed(model: Model, clock: Clock) -> str:
    graph = conflict_graph(model)
    for extra in range(1, len(model.units) + 1):
        contest = fewest(model, graph, model.locations + [OPEN] * extra, "exact", clock)
        if contest.best is not None:
            return f": it takes {counted(extra, 'new location')} as well"
        if not contest.settled:
            break
    return ""


def _ways_out(rules: Sequence[UserRule], minimal: bool) -> str:
    exposed = [
        rule.subject.name for rule in rules if rule.kind == "exposure" and isinstance(rule.subject, LocationState)
    ]
    relaxable = minimal and any(rule.kind != "exposure" for rule in rules)
    advice = f"To resolve it, add a new location, or relax {'one of these rules' if relaxable else 'the policy'}."
    if exposed:
        options = " or ".join(map(forget_flag, exposed))
        advice += f"\nIf you are sure that a location has destroyed all that it was sent, run with {options}."
    return advice


def _rules(problem: CoveringProblem) -> list[UserRule]:
    """List the rules in the order that `_shrink` drops them. Exposure is first, so it is blamed only if it matters."""
    locations = problem.locations or ()
    return [
        *(UserRule("exposure", location) for location in locations if location.seen),
        *(UserRule("never", location) for location in locations if location.never),
        *([] if problem.overlap else [UserRule("overlap")]),
        *(UserRule("implies", rule) for rule in problem.implies),
        *(UserRule("together", rule) for rule in problem.together),
        *(UserRule("forbidden", rule) for rule in problem.forbidden),
    ]


def _only(problem: CoveringProblem, rules: Sequence[UserRule]) -> CoveringProblem:
    """Return the problem with only these rules."""
    limits = {(rule.kind, rule.subject.name) for rule in rules if isinstance(rule.subject, LocationState)}
    sets = [(rule.kind, rule.subject) for rule in rules if isinstance(rule.subject, ColumnSet)]
    locations = problem.locations and tuple(
        LocationState(
            location.name,
            never=location.never if ("never", location.name) in limits else (),
            seen=location.seen if ("exposure", location.name) in limits else (),
        )
        for location in problem.locations
    )
    return CoveringProblem(
        problem.columns,
        forbidden=tuple(subject for kind, subject in sets if kind == "forbidden"),
        together=tuple(subject for kind, subject in sets if kind == "together"),
        implies=tuple(rule.subject for rule in rules if isinstance(rule.subject, Implication)),
        overlap=all(rule.kind != "overlap" for rule in rules),
        locations=locations,
    )


def _does_not_fit(problem: CoveringProblem, clock: Clock) -> bool:
    clock.check()
    model = Model(problem)
    # The lower bound is set to the number of locations, so that the search stops at the first plan.
    contest = fewest(model, conflict_graph(model), model.locations, "exact", clock, floor=len(model.locations))
    if not contest.settled:
        raise OutOfTime
    return contest.best is None


def _shrink(rules: list[UserRule], still_fails: Callable[[Sequence[UserRule]], bool]) -> tuple[list[UserRule], bool]:
    """Drop ever shorter runs of rules while the rest still fail. Return the rest, and whether it is minimal."""
    with suppress(OutOfTime):
        run = max(1, sum(rule.kind == "exposure" for rule in rules))
        if rules and rules[0].kind == "exposure" and still_fails(rules[run:]):
            rules = rules[run:]
        run = max(1, len(rules) // 2)
        while True:
            before, start = len(rules), 0
            while start < len(rules):
                rest = rules[:start] + rules[start + run :]
                if still_fails(rest):
                    rules = rest
                else:
                    start += run
            if run == 1 and len(rules) == before:
                return rules, True
            run = max(1, run // 2)
    return rules, False


def _describe(rules: Sequence[UserRule], model: Model) -> list[str]:
    return _indented([_sentence(rule, model) for rule in rules])


def _sentence(rule: UserRule, model: Model) -> str:
    subject = rule.subject
    if isinstance(subject, LocationState) and rule.kind == "never":
        return f"{subject.name} must never get {listed(subject.never)}{at(subject.origin)}"
    if isinstance(subject, LocationState):
        free = set(model.free)
        seen = listed(sorted(subject.seen, key=free.__contains__))
        spent = "" if subject in model.states else ", which already gives away a forbidden set or an encrypted column"
        return f"exposure: {subject.name}{at(subject.origin)} has already seen {seen}{spent}"
    if isinstance(subject, Implication):
        return f"{listed(subject.given)} implies {listed(subject.known)}{at(subject.origin)}"
    if subject is None:
        return "overlap: false"
    if rule.kind == "forbidden" and len(subject.columns) == 1:
        return f"{subject.columns[0]} is encrypted{at(subject.origin)}"
    return f"{rule.kind} {cite(subject)}"


def _indented(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return [f"  {line}" for line in [*lines[:_MOST_LINES], *more]]
