"""Proposes the changes to a config that remove a finding. The solver checks that a plan still exists."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from vsplit import solver
from vsplit.config.rewriting import NewRules, changed_keys, together_sets
from vsplit.solver import ColumnSet, CoveringProblem, Implication, closure
from vsplit.table import arrival
from vsplit.verbs.audit.subject import Subject
from vsplit.verbs.audit.wording import and_list
from vsplit.wording import forget_flag

_SECONDS = 2.0  # Each search gets this long. It need not find the best plan.
_DATE_STEP = "Name a date or a timestamp in `spread`. If the source has it as text or a number, declare it in `types`."


@dataclass(frozen=True)
class Remedy:
    implies: tuple[Implication, ...] = ()
    encrypt: tuple[str, ...] = ()
    spread: tuple[str, ...] = ()
    needs_a_date: bool = False  # Only the user can say which column has the day, or how it is written.
    harmed: tuple[str, ...] = ()  # Time has already given a column away to these locations, which no key undoes.

    def __add__(self, other: "Remedy") -> "Remedy":
        rules = self.implies + other.implies, self.encrypt + other.encrypt, self.spread + other.spread
        return Remedy(*rules, self.needs_a_date or other.needs_a_date, self.harmed + other.harmed)


@dataclass(frozen=True)
class Fix:
    yaml: str  # It has whole keys, since a config may not repeat one. It is empty if none at the top need change.
    next_step: str
    tables: dict[str, str]  # Each YAML has whole keys for one table, whose own rules no key at the top can undo.


def fix_for(subject: Subject, remedy: Remedy) -> Fix:
    """Prefer declaring an inference, which keeps its columns readable. Encrypt them if that leaves no plan."""
    rules = _repaired(subject, remedy)
    if remedy.implies and not _has_plan(subject, rules, forgetting=subject.config.locations):
        hidden = Remedy(encrypt=(*remedy.encrypt, *(rule.given[0] for rule in remedy.implies)))
        if _has_plan(subject, other := _repaired(subject, hidden), forgetting=subject.config.locations):
            rules = other
    hold_back = arrival.advice(subject.config, remedy.spread) if remedy.spread else ""
    steps = _time_steps(remedy)
    if remedy.implies or remedy.encrypt or not steps:
        steps.append(_next_step(subject, rules))
    next_step = " ".join(steps)
    top, tables = changed_keys(subject.config, subject.policy, rules)
    if tables:
        where = and_list([f"tables.{table}" for table in tables])
        next_step = f"Rules under {where} have to change, since no key at the top can undo them. {next_step}"
    return Fix(top + hold_back, next_step, tables)


def _time_steps(remedy: Remedy) -> list[str]:
    steps = [_DATE_STEP] * remedy.needs_a_date + ["The new `hold_back` protects later changes."] * bool(remedy.spread)
    if names := list(dict.fromkeys(remedy.harmed)):
        steps.append(
            f"No change to the config takes back what time has shown to {and_list(names)}. That stays a finding until "
            f"the old files there are destroyed, and you run `vsplit compact CONFIG {_forgetting(names)}`."
        )
    return steps


def _forgetting(names: Iterable[str]) -> str:
    return " ".join(map(forget_flag, names))


def _repaired(subject: Subject, remedy: Remedy) -> NewRules:
    """Apply `remedy`, then encrypt columns and shrink together sets until no rule conflicts with it."""
    policy = subject.policy
    implies = (*policy.implies, *remedy.implies)
    forbidden, clear, newly = list(policy.forbidden), list(policy.clear), set(remedy.encrypt)

    def is_unsafe(columns: Iterable[str]) -> bool:
        known = closure(columns, implies)
        return any(known.issuperset(rule.columns) for rule in forbidden)

    givers = {name for rule in implies for name in rule.given}
    while hidden := [name for name in clear if name in newly or (name in givers and is_unsafe([name]))]:
        clear = [name for name in clear if name not in hidden]
        forbidden += [ColumnSet((name,)) for name in hidden]
    hidden = subject.ordered(set(policy.clear).difference(clear))

    together = []
    culprits = {name for rule in remedy.implies for name in rule.given}
    for rule in together_sets(subject.config, policy):
        kept: list[str] = []
        for name in sorted(rule.columns, key=culprits.__contains__):
            kept += [] if is_unsafe([*kept, name]) else [name]
        together.append((rule, rule.only(kept)))
    needed = tuple(rule for rule in remedy.implies if {*policy.encrypted, *hidden}.isdisjoint(rule.given))
    return NewRules(tuple(clear), tuple(hidden), tuple(forbidden), tuple(together), needed)


def _has_plan(subject: Subject, rules: NewRules, forgetting: Iterable[str] = ()) -> bool:
    forgotten, states = set(forgetting), subject.problem.locations
    if states:
        states = tuple(replace(state, seen=(), holds=()) if state.name in forgotten else state for state in states)
    together = tuple(ColumnSet(new.columns) for _, new in rules.together if new and new.columns)
    implies = (*subject.policy.implies, *rules.implies)
    problem = CoveringProblem(rules.clear, rules.forbidden, together, implies, subject.policy.overlap, states)
    for method in ("greedy", "auto"):
        with suppress(solver.NoPlan, solver.Unsupported):
            solver.solve(problem, method, _SECONDS)
            return True
    return False


def _next_step(subject: Subject, rules: NewRules) -> str:
    command = "vsplit compact CONFIG" if subject.kind == "table" else "vsplit run CONFIG"
    if _has_plan(subject, rules):
        return f"Run `{command}`." if subject.kind == "table" else "Audit again: the plan may change."
    implies = (*subject.policy.implies, *rules.implies)
    seen = {state.name: closure(state.seen, implies) for state in subject.problem.locations or () if state.seen}
    spoilt = [name for name, known in seen.items() if any(known.issuperset(r.columns) for r in rules.forbidden)]
    for names in (spoilt, list(seen)):
        if names and _has_plan(subject, rules, forgetting=names):
            return (
                f"What was sent to {and_list(names)} cannot be taken back. "
                f"Add {'a location' if len(names) == 1 else 'a location for each,'} and run `{command}`. "
                f"Or, if you trust that every copy there will be destroyed, run `{command} {_forgetting(names)}`."
            )
    return "These rules leave no plan with today's locations. `vsplit plan CONFIG` shows the ways out."
