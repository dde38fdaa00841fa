"""Reads rules as the config has them, at the top or under a table, and writes changed ones as YAML."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from vsplit.config.model import TableKeys
from vsplit.config.names import own_names, qualified
from vsplit.config.quoting import yaml_list
from vsplit.solver import ColumnSet, Implication
from vsplit.verbs.audit.subject import Subject
from vsplit_connectors.names import match_name

_TOP = ""  # It stands for the top of the config, beside the keys of the tables.


@dataclass(frozen=True)
class Together:
    under: str  # It is the table under which the set is written, or `_TOP`.
    members: tuple[str, ...]  # Beside the next two, they may name columns that the table once had.
    columns: tuple[str, ...]
    pseudonyms: tuple[str, ...]

    def only(self, columns: Collection[str]) -> "Together | None":
        """Drop the other columns. A column that is left alone is no set, since that would mark it as accepted."""
        kept = tuple(name for name in self.columns if name in columns)
        if kept != self.columns and len(kept) < 2 and not self.pseudonyms:
            return None
        return replace(self, members=tuple(n for n in self.members if n in kept or n not in self.columns), columns=kept)


@dataclass(frozen=True)
class NewRules:
    clear: tuple[str, ...]
    hidden: tuple[str, ...]  # These columns become encrypted.
    forbidden: tuple[ColumnSet, ...]
    together: tuple[tuple[Together, Together | None], ...]  # Each pair has a set, and what is left of it.
    implies: tuple[Implication, ...]  # These are added.


def together_sets(subject: Subject) -> Iterator[Together]:
    columns = set(subject.policy.columns)
    for under, keys in _sections(subject).items():
        for rule in keys.together:
            bound = dict(_bound(subject, under, name) for name in rule)
            own = tuple(name for name in bound if name in columns)
            yield Together(under, tuple(bound), own, tuple(name for name, is_column in bound.items() if not is_column))


def changed_keys(subject: Subject, new: NewRules) -> tuple[str, dict[str, str]]:
    """Return the YAML for the top of the config, and that for each table whose own rules must change."""
    config, lines = subject.config, {under: list[str]() for under in _sections(subject)}
    if new.hidden:
        lines[_TOP].append(f"encrypt: {yaml_list([*config.encrypt, *new.hidden])}")
    for under, own in lines.items():
        own += _together(under, [pair for pair in new.together if pair[0].under == under])
    if new.implies:
        rules = [[[_bound(subject, _TOP, n)[0] for n in side] for side in (r.given, r.known)] for r in config.implies]
        rules += [[list(rule.given), list(rule.known)] for rule in new.implies]
        lines[_TOP] += _block(
            "implies", [f"{{from: {yaml_list(one)}, to: {yaml_list(other)}}}" for one, other in rules]
        )
    for under, keys in _sections(subject).items():
        anywhere = [name for name in keys.anywhere if _bound(subject, under, name)[0] not in new.hidden]
        if under == _TOP:
            anywhere += [name for name in _left_unnamed(subject, new) if name not in anywhere]
        if anywhere != list(keys.anywhere):
            lines[under].append(f"anywhere: {yaml_list(anywhere)}")
    texts = {under: "".join(f"{line}\n" for line in own) for under, own in lines.items() if own}
    return texts.pop(_TOP, ""), texts


def _sections(subject: Subject) -> dict[str, TableKeys]:
    return {_TOP: subject.config, **subject.config.tables}


def _bound(subject: Subject, under: str, name: str) -> tuple[str, bool]:
    """Return the dataset's name for a name in a rule, and whether it means a column and not a pseudonym."""
    table, plain = subject.split(name) if under == _TOP else (under, name)
    table = table and match_name(table, subject.policy.tables)[0]
    real = subject.policy.tables[table].real
    return qualified(table, real.get(plain, plain)), plain in real


def _together(under: str, pairs: Sequence[tuple[Together, Together | None]]) -> list[str]:
    changed = [old for old, new in pairs if new != old]
    lines = _block("together", [yaml_list(own_names(under, new.members)) for _, new in pairs if new])
    lines += [f"  # no longer together: {yaml_list(own_names(under, old.members))}" for old in changed]
    return lines if changed else []


def _left_unnamed(subject: Subject, new: NewRules) -> list[str]:
    """A column that leaves its together set must still be named somewhere."""
    named = {name for _, rule in new.together if rule for name in rule.columns}
    named.update(name for rule in new.forbidden for name in rule.columns)
    named.update(name for rule in (*subject.policy.implies, *new.implies) for name in (*rule.given, *rule.known))
    return list(dict.fromkeys(name for rule, _ in new.together for name in rule.columns if name not in named))


def _block(key: str, items: Sequence[str]) -> list[str]:
    return [f"{key}:", *(f"  - {item}" for item in items)] if items else [f"{key}: []"]
