"""The policy of a whole dataset: its tables' policies and the rules across them, with columns as `table.column`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from vsplit.config.model import Config
from vsplit.config.names import all_qualified, own_names, qualified, split_name
from vsplit.config.origins import KeyPath
from vsplit.config.policy import Policy, refuse_conflicts
from vsplit.config.pseudonyms import named_pseudonyms
from vsplit.config.references import Key, Reference, linked, references_of, shortest_path
from vsplit.config.tables import table_configs
from vsplit.solver import ColumnSet, Implication
from vsplit_connectors.names import match_name


@dataclass(frozen=True)
class PseudonymNeed:
    """A location that holds a together set must also get the pseudonyms of these keys."""

    together: ColumnSet
    keys: tuple[Key, ...]


@dataclass(frozen=True)
class DatasetPolicy:
    """Its fields mean what those of `Policy` do."""

    tables: Mapping[str, Policy]  # Each is under its table's key, and has plain names.
    forbidden: tuple[ColumnSet, ...]
    together: tuple[ColumnSet, ...]
    implies: tuple[Implication, ...]
    overlap: bool
    references: tuple[Reference, ...]  # Their columns have today's names.
    needs: tuple[PseudonymNeed, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return self._all(lambda policy: policy.columns)

    @property
    def clear(self) -> tuple[str, ...]:
        return self._all(lambda policy: policy.clear)

    @property
    def encrypted(self) -> tuple[str, ...]:
        return self._all(lambda policy: policy.encrypted)

    @property
    def dropped(self) -> tuple[str, ...]:
        return self._all(lambda policy: policy.dropped)

    def never(self, location: str) -> tuple[str, ...]:
        return self._all(lambda policy: policy.never.get(location, ()))

    def todays_names(self, seen: Iterable[str]) -> tuple[str, ...]:
        """Respell the columns that a location has seen.

        A table that the config no longer lists may have come back under another name, so its columns count in all.
        """
        seen = list(seen)
        unlisted = [] if "" in self.tables else [name for name in seen if split_name(name)[0] not in self.tables]
        names = (
            name
            for key, own in self.tables.items()
            for name in all_qualified(key, own.todays_names(own_names(key, seen)))
        )
        return tuple(dict.fromkeys([*names, *unlisted, *self.in_any_table(split_name(name)[1] for name in unlisted)]))

    def in_any_table(self, plain: Iterable[str]) -> tuple[str, ...]:
        """Return the columns of all tables that have one of these plain names."""
        plain = list(plain)

        def own(policy: Policy) -> Iterable[str]:
            return filter({*policy.columns, *policy.real.values()}.__contains__, policy.todays_names(plain))

        return self._all(own) if plain else ()

    def root_of(self, key: Key) -> Key:
        """Return the same key for all keys that references make equal, directly or by a chain."""
        equal = linked(key, [{reference.child, reference.parent} for reference in self.references])
        return min(equal, key=lambda each: (each.table, each.columns))

    def _all(self, columns: Callable[[Policy], Iterable[str]]) -> tuple[str, ...]:
        return tuple(name for key, policy in self.tables.items() for name in all_qualified(key, columns(policy)))


def combine(config: Config, tables: Mapping[str, Policy]) -> DatasetPolicy:
    """`tables` has the policy of every table of `config`."""
    forbidden, together, implies = list[ColumnSet](), list[ColumnSet](), list[Implication]()
    needs: list[PseudonymNeed] = []
    for key, policy in tables.items():
        forbidden += (_qualified(key, rule) for rule in policy.forbidden)
        together += (_qualified(key, rule) for rule in policy.together)
        implies += (
            Implication(all_qualified(key, r.given), all_qualified(key, r.known), r.origin) for r in policy.implies
        )
        needs += (PseudonymNeed(_qualified(key, rule), (Key(key, columns),)) for rule, columns in policy.asked)
    across = _RulesAcross(config, tables)
    if config.tables:
        forbidden += across.forbidden()
        implies += across.implies()
        for need in across.together():
            together += [need.together] if need.together.columns else []
            needs += [need] if need.keys else []
    return DatasetPolicy(
        tables, tuple(forbidden), tuple(together), tuple(implies), config.overlap, across.references, tuple(needs)
    )


def _qualified(table: str, rule: ColumnSet) -> ColumnSet:
    return replace(rule, columns=all_qualified(table, rule.columns))


class _RulesAcross:
    """Binds the rules at the top of a dataset's config. A set within one table is in that table's policy already."""

    def __init__(self, config: Config, tables: Mapping[str, Policy]) -> None:
        self._config, self._tables, self._origin = config, tables, config._origins.of
        self.references = tuple(
            Reference(self._key(r.child), self._key(r.parent), r.path) for r in references_of(config)
        )

    def forbidden(self) -> Iterator[ColumnSet]:
        for members, path in self._spanning("forbidden"):
            yield ColumnSet(self._names(members), self._origin(path), self._config._origins.is_choice(path))

    def implies(self) -> Iterator[Implication]:
        for index, rule in enumerate(self._config.implies):
            given, known = (self._names(map(self._member, names)) for names in (rule.given, rule.known))
            yield Implication(given, known, self._origin(("implies", index)))

    def together(self) -> Iterator[PseudonymNeed]:
        configs, fates = table_configs(self._config), dict[str, tuple[str, str]]()
        for key, policy in self._tables.items():
            fates |= dict.fromkeys(all_qualified(key, policy.clear), ("anywhere", ""))
            fates |= dict.fromkeys(all_qualified(key, policy.dropped), ("drop", self._origin(("tables", key))))
            fates |= dict.fromkeys(all_qualified(key, policy.encrypted), ("encrypt", self._origin(("tables", key))))
        for members, path in self._spanning("together"):
            real = [(table, name) for table, name in members if name in self._tables[table].real]
            rule = ColumnSet(tuple(column for column in self._names(real) if column in fates), self._origin(path))
            refuse_conflicts([rule], fates)
            keys = [
                Key(table, named_pseudonyms(configs[table], self._tables[table].pseudonyms, [name])[name])
                for table, name in members
                if (table, name) not in real
            ]
            for pair in combinations(dict.fromkeys(table for table, _ in members), 2):
                keys += (end for step in shortest_path(self.references, *pair) for end in (step.child, step.parent))
            # A key that the source has lost can have no pseudonym.
            yield PseudonymNeed(
                rule, tuple(k for k in dict.fromkeys(keys) if k.columns in self._tables[k.table].pseudonyms)
            )

    def _spanning(self, key: str) -> Iterator[tuple[list[tuple[str, str]], KeyPath]]:
        for index, rule in enumerate(getattr(self._config, key)):
            members = list(map(self._member, rule))
            if len({table for table, _ in members}) > 1:
                yield members, (key, index)

    def _member(self, name: str) -> tuple[str, str]:
        table, column = split_name(name)
        return match_name(table, self._tables)[0], column

    def _names(self, members: Iterable[tuple[str, str]]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(qualified(table, self._tables[table].real[name]) for table, name in members))

    def _key(self, key: Key) -> Key:
        return Key(key.table, tuple(self._tables[key.table].real[name] for name in key.columns))
