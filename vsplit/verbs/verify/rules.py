"""Whether the columns that were found meet the policy. It needs no source, and shares no logic with the searches."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from vsplit.config import Config
from vsplit.config.policy import named_columns
from vsplit.results import Problem
from vsplit.solver import Implication, closure
from vsplit.verbs.verify.inventory import Inventory
from vsplit_connectors.names import match_name


@dataclass(frozen=True)
class Holdings:
    """The columns at one location."""

    fragment: set[str]  # in every current file
    inside: set[str]  # in any file of the table's folder
    anywhere: set[str]  # with those of stray files, and the nested fields of all files that are not current
    nested: set[str]  # the nested fields of current files

    @classmethod
    def of(cls, found: Inventory, current: Collection[str]) -> "Holdings":
        own = [found.inside[key] for key in current if key in found.inside and found.inside[key].columns]
        inside = {column for file in found.inside.values() for column in file.columns}
        others = [*(file for key, file in found.inside.items() if key not in current), *found.strays]
        foreign = {name for file in others for column, nested in file.columns.items() for name in (column, *nested)}
        nested = {name for file in own for names in file.columns.values() for name in names}
        return cls(
            set.intersection(*(set(file.columns) for file in own)) if own else set(), inside, inside | foreign, nested
        )


class PolicyCheck:
    def __init__(self, config: Config, columns: Sequence[str] | None, stored: Iterable[str]) -> None:
        """`columns` are the table's, if the manifest is open. `stored` are those found in current files."""
        self._config, self._named = config, named_columns(config)
        self._secret = [*config.encrypt, *(rule[0] for rule in config.forbidden if len(set(rule)) == 1)]
        self._columns = list(columns) if columns is not None else self._guess_columns(list(stored))
        others = set(self._named).difference(self._columns)
        self._columns += [name for name in self._named if name in others and not match_name(name, self._columns)]
        self._exact = set(self._columns)
        self._implies = [Implication(self._real(rule.given), self._real(rule.known)) for rule in config.implies]

    def check_location(self, name: str, held: Holdings, seen: Sequence[str]) -> Iterator[Problem]:
        config, direct = self._config, set(self._real(held.anywhere))
        clear = closure(direct, self._implies)
        secrets = {"encrypted_column": self._real(self._secret), "dropped_column": self._real(config.drop)}
        for kind, columns in secrets.items():
            for column in columns:
                if column in direct:
                    word = kind.removesuffix("_column")
                    yield Problem(kind, name, f"{name} holds {column} in the clear, and the policy has it {word}.")
                elif column in clear and kind == "encrypted_column":
                    yield Problem(kind, name, f"{name} can derive the encrypted column {column}, through `implies`.")
        for column in sorted(set(self._real(held.inside)).difference(self._real(self._named))):
            if config.other_columns != "anywhere":
                yield Problem(
                    "unnamed_column", name, f"{name} holds {column}, which the policy does not allow in the clear."
                )
        for column in self._real(config.locations[name].never if name in config.locations else ()):
            if column in clear:
                yield Problem("never", name, f"{name} holds or can derive {column}, which is under its `never`.")
        hidden = set().union(*secrets.values())
        yield from self._forbidden(name, direct | (set(self._real(held.nested)) - hidden), set(self._real(seen)))

    def check_table(self, holdings: Mapping[str, Holdings], *, with_key: bool) -> Iterator[Problem]:
        fragments = {name: set(self._real(held.fragment)) for name, held in holdings.items()}
        for index, rule in enumerate(self._config.together):
            if not any(fragment.issuperset(self._real(rule)) for fragment in fragments.values()):
                yield Problem(
                    "together_set", None, f"no fragment holds the together set {self._cite('together', index)}."
                )
        stored = set().union(*fragments.values())
        if not with_key:  # nothing else would notice a location that has lost all its files
            for column in sorted(
                set(self._real(self._named)) - stored - {*self._real([*self._secret, *self._config.drop])}
            ):
                yield Problem("missing_column", None, f"no fragment holds {column}.")
        for column in sorted(stored) if not self._config.overlap else ():
            if len(holders := [name for name, fragment in fragments.items() if column in fragment]) > 1:
                yield Problem("overlap", holders[-1], f"{' and '.join(holders)} hold {column}, but `overlap` is false.")

    def _forbidden(self, name: str, direct: set[str], seen: set[str]) -> Iterator[Problem]:
        known, ever = closure(direct, self._implies), closure(direct | seen, self._implies)
        for index, rule in enumerate(self._config.forbidden):
            columns = set(self._real(rule))
            if len(columns) > 1 and columns <= known:
                how = "holds" if columns <= direct else "can derive, through `implies`,"
                yield Problem(
                    "forbidden_set", name, f"{name} {how} the forbidden set {self._cite('forbidden', index)}."
                )
            elif len(columns) > 1 and columns <= ever:
                cited = self._cite("forbidden", index)
                yield Problem(
                    "exposure", name, f"with what it was sent before, {name} knows the forbidden set {cited}."
                )

    def _real(self, names: Iterable[str]) -> tuple[str, ...]:
        """A name that fits several columns stands for them all."""
        real = ([name] if name in self._exact else match_name(name, self._columns) or [name] for name in names)
        return tuple(dict.fromkeys(column for columns in real for column in columns))

    def _guess_columns(self, stored: list[str]) -> list[str]:
        """A secret `ID` is another column than a stored `id` only if the policy puts that very `id` in the clear."""
        cleared = {*self._config.anywhere, *(name for rule in self._config.together for name in rule)}
        hidden = [*self._secret, *self._config.drop]
        return [
            *stored,
            *(name for name in hidden if name not in stored and cleared.issuperset(match_name(name, stored))),
        ]

    def _cite(self, key: str, index: int) -> str:
        return f"[{', '.join(getattr(self._config, key)[index])}] ({self._config._origins.of((key, index))})"
