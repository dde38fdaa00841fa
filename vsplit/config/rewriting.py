"""Reads rules as the config has them, at the top or under a table, and writes changed ones as YAML."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from vsplit.config.dataset_policy import DatasetPolicy
from vsplit.config.model import Config, TableKeys
from vsplit.config.names import own_names, qualified, split_name
from vsplit.config.quoting import yaml_list
from vsplit.solver import ColumnSet, Implication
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


def together_sets(config: Config, policy: DatasetPolicy) -> Iterator[Together]:
    columns = set(policy.columns)
    for under, keys in _sections(config).items():
        for rule in keys.together:
            bound = dict(_bound(policy, under, name) for name in rule)
            own = tuple(name for name in bound if name in columns)
            yield Together(under, tuple(bound), own, tuple(name for name, is_column in bound.items() if not is_column))


def changed_keys(config: Config, policy: DatasetPolicy, new: NewRules) -> tuple[str, dict[str, str]]:
    """Return the YAML for the top of the config, and that for each table whose own rules must change."""
    lines = {under: list[str]() for under in _sections(config)}
    if new.hidden:
        lines[_TOP].append(f"encrypt: {yaml_list([*config.encrypt, *new.hidden])}")
    for under, own in lines.items():
        own += _together(under, [pair for pair in new.together if pair[0].under == under])
    if new.implies:
        rules = [[[_bound(policy, _TOP, n)[0] for n in side] for side in (r.given, r.known)] for r in config.implies]
        rules += [[list(rule.given), list(rule.known)] for rule in new.implies]
        lines[_TOP] += _block(
            "implies", [f"{{from: {yaml_list(one)}, to: {yaml_list(other)}}}" for one, other in rules]
        )
    for under, keys in _sections(config).items():
        if (anywhere := _anywhere(policy, under, keys, new)) != keys.anywhere:
            lines[under].append(f"anywhere: {yaml_list(anywhere)}")
    texts = {under: "".join(f"{line}\n" for line in own) for under, own in lines.items() if own}
    return texts.pop(_TOP, ""), texts


def changed_config(config: Config, policy: DatasetPolicy, new: NewRules) -> Config:
    """Return the config as it is once `changed_keys` is pasted. `new` must add no implication."""

    def changes(under: str, keys: TableKeys) -> dict[str, object]:
        # An empty set takes the place of one that is gone, so that messages cite the right lines for the others.
        sets = (own_names(under, rest.members) if rest else () for rule, rest in new.together if rule.under == under)
        return {"together": tuple(sets), "anywhere": _anywhere(policy, under, keys, new)}

    tables = {name: keys.model_copy(update=changes(name, keys)) for name, keys in config.tables.items()}
    return config.model_copy(update=changes(_TOP, config) | {"encrypt": config.encrypt + new.hidden, "tables": tables})


def _anywhere(policy: DatasetPolicy, under: str, keys: TableKeys, new: NewRules) -> tuple[str, ...]:
    kept = tuple(name for name in keys.anywhere if _bound(policy, under, name)[0] not in new.hidden)
    return (*kept, *(name for name in _left_unnamed(policy, new) if name not in kept)) if under == _TOP else kept


def _sections(config: Config) -> dict[str, TableKeys]:
    return {_TOP: config, **config.tables}


def _bound(policy: DatasetPolicy, under: str, name: str) -> tuple[str, bool]:
    """Return the dataset's name for a name in a rule, and whether it means a column and not a pseudonym."""
    table, plain = split_name(name) if under == _TOP and "" not in policy.tables else (under, name)
    table = table and match_name(table, policy.tables)[0]
    real = policy.tables[table].real
    return qualified(table, real.get(plain, plain)), plain in real


def _together(under: str, pairs: Sequence[tuple[Together, Together | None]]) -> list[str]:
    changed = [old for old, new in pairs if new != old]
    lines = _block("together", [yaml_list(own_names(under, new.members)) for _, new in pairs if new])
    lines += [f"  # no longer together: {yaml_list(own_names(under, old.members))}" for old in changed]
    return lines if changed else []


def _left_unnamed(policy: DatasetPolicy, new: NewRules) -> list[str]:
    """A column that leaves its together set must still be named somewhere."""
    named = {name for _, rule in new.together if rule for name in rule.columns}
    named.update(name for rule in new.forbidden for name in rule.columns)
    named.update(name for rule in (*policy.implies, *new.implies) for name in (*rule.given, *rule.known))
    return list(dict.fromkeys(name for rule, _ in new.together for name in rule.columns if name not in named))


def _block(key: str, items: Sequence[str]) -> list[str]:
    return [f"{key}:", *(f"  - {item}" for item in items)] if items else [f"{key}: []"]
