"""Proposes the changes to a config that remove a finding. The solver checks that a plan still exists."""

import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from vsplit import solver
from vsplit.config import Policy
from vsplit.config.quoting import yaml_list
from vsplit.solver import ColumnSet, CoveringProblem, Implication, closure
from vsplit.table import arrival
from vsplit.verbs.audit.subject import Subject
from vsplit.verbs.audit.wording import and_list
from vsplit_connectors.names import match_name

_SECONDS = 2.0  # Each search gets this long. It need not find the best plan.
_TIME_STEP = (
    "That protects later changes. What a location has already seen stays a finding, until its provider has destroyed "
    "its old files and you run `vsplit compact CONFIG --forget-exposure LOCATION`."
)


@dataclass(frozen=True)
class Remedy:
    implies: tuple[Implication, ...] = ()
    encrypt: tuple[str, ...] = ()
    spread: tuple[str, ...] = ()

    def __add__(self, other: "Remedy") -> "Remedy":
        return Remedy(self.implies + other.implies, self.encrypt + other.encrypt, self.spread + other.spread)


@dataclass(frozen=True)
class Fix:
    yaml: str  # It has whole keys, since a config may not repeat one. It is empty if no change is needed.
    next_step: str


def fix_for(subject: Subject, remedy: Remedy) -> Fix:
    """Prefer declaring an inference, which keeps its columns readable. Encrypt them if that leaves no plan."""
    policy = _repaired(subject.policy, remedy)
    if remedy.implies and not _has_plan(subject, policy, forgetting=subject.config.locations):
        hidden = Remedy(encrypt=(*remedy.encrypt, *(rule.given[0] for rule in remedy.implies)))
        if _has_plan(subject, other := _repaired(subject.policy, hidden), forgetting=subject.config.locations):
            policy = other
    hold_back = arrival.advice(subject.config, remedy.spread) if remedy.spread else ""
    next_step = _TIME_STEP if remedy.spread and remedy == Remedy(spread=remedy.spread) else _next_step(subject, policy)
    return Fix(_changed_keys(subject, policy) + hold_back, next_step)


def _repaired(policy: Policy, remedy: Remedy) -> Policy:
    """Apply `remedy`, then encrypt columns and shrink together sets until no rule conflicts with it."""
    implies = (*policy.implies, *remedy.implies)
    forbidden, clear, newly = list(policy.forbidden), list(policy.clear), set(remedy.encrypt)

    def is_unsafe(columns: Iterable[str]) -> bool:
        known = closure(columns, implies)
        return any(known.issuperset(rule.columns) for rule in forbidden)

    givers = {name for rule in implies for name in rule.given}
    while hidden := [name for name in clear if name in newly or (name in givers and is_unsafe([name]))]:
        clear = [name for name in clear if name not in hidden]
        forbidden += [ColumnSet((name,)) for name in hidden]
    readable = set(clear)
    encrypted = tuple(name for name in policy.stored if name not in readable)

    together = []
    culprits = {name for rule in remedy.implies for name in rule.given}
    for rule in policy.together:
        kept: list[str] = []
        for name in sorted(rule.columns, key=culprits.__contains__):
            kept += [] if is_unsafe([*kept, name]) else [name]
        if len(kept) == len(rule.columns) or len(kept) > 1:
            together.append(ColumnSet(tuple(name for name in rule.columns if name in kept)))
    needed = (rule for rule in remedy.implies if not set(rule.given).intersection(encrypted))
    return replace(
        policy,
        clear=tuple(clear),
        encrypted=encrypted,
        forbidden=tuple(forbidden),
        together=tuple(together),
        implies=(*policy.implies, *needed),
    )


def _has_plan(subject: Subject, policy: Policy, forgetting: Iterable[str] = ()) -> bool:
    forgotten, states = set(forgetting), subject.problem.locations
    if states:
        states = tuple(replace(state, seen=(), holds=()) if state.name in forgotten else state for state in states)
    problem = CoveringProblem(policy.clear, policy.forbidden, policy.together, policy.implies, policy.overlap, states)
    for method in ("greedy", "auto"):
        with suppress(solver.NoPlan, solver.Unsupported):
            solver.solve(problem, method, _SECONDS)
            return True
    return False


def _next_step(subject: Subject, policy: Policy) -> str:
    command = "vsplit compact CONFIG" if subject.kind == "table" else "vsplit run CONFIG"
    if _has_plan(subject, policy):
        return f"Run `{command}`." if subject.kind == "table" else "Audit again: the plan may change."
    seen = {state.name: closure(state.seen, policy.implies) for state in subject.problem.locations or () if state.seen}
    spoilt = [name for name, known in seen.items() if any(known.issuperset(r.columns) for r in policy.forbidden)]
    for names in (spoilt, list(seen)):
        if names and _has_plan(subject, policy, forgetting=names):
            flags = " ".join(f"--forget-exposure {shlex.quote(name)}" for name in names)
            return (
                f"What was sent to {and_list(names)} cannot be taken back. "
                f"Add {'a location' if len(names) == 1 else 'a location for each,'} and run `{command}`. "
                f"Or, if you trust that every copy there will be destroyed, run `{command} {flags}`."
            )
    return "These rules leave no plan with today's locations. `vsplit plan CONFIG` shows the ways out."


def _changed_keys(subject: Subject, new: Policy) -> str:
    old, config, lines = subject.policy, subject.config, []
    hidden = [name for name in new.encrypted if name not in old.encrypted]
    if hidden:
        lines.append(f"encrypt: {yaml_list([*config.encrypt, *hidden])}")
    together = [rule.columns for rule in new.together]
    if together != [rule.columns for rule in old.together]:
        lines += _block("together", list(map(yaml_list, together)))
        lines += [f"  # no longer together: {yaml_list(r.columns)}" for r in old.together if r.columns not in together]
    if new.implies != old.implies:
        lines += _block("implies", [f"{{from: {yaml_list(r.given)}, to: {yaml_list(r.known)}}}" for r in new.implies])
    # A column that leaves its together set must still be named somewhere.
    others = set(old.columns).difference(hidden)
    anywhere = [name for name in config.anywhere if name in others or others.issuperset(match_name(name, old.columns))]
    named = {name for rule in (*new.together, *new.forbidden) for name in rule.columns}
    named.update(name for rule in new.implies for name in (*rule.given, *rule.known))
    left = dict.fromkeys(name for rule in old.together for name in rule.columns if name not in named)
    anywhere += [name for name in left if name not in anywhere]
    if anywhere != list(config.anywhere):
        lines.append(f"anywhere: {yaml_list(anywhere)}")
    return "".join(f"{line}\n" for line in lines)


def _block(key: str, items: Sequence[str]) -> list[str]:
    return [f"{key}:", *(f"  - {item}" for item in items)] if items else [f"{key}: []"]
