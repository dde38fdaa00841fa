"""Checks the columns that were found against the policy. It needs no source, and shares no logic with the searches."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from vsplit.config import Config
from vsplit.config.policy import dropped_names, named_columns
from vsplit.config.renaming import Renames
from vsplit.format.pointer import Pointer
from vsplit.results import Problem
from vsplit.solver import Implication, closure
from vsplit.verbs.verify.files import Fault
from vsplit.verbs.verify.inventory import Inventory
from vsplit_connectors.names import match_name
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Holdings:
    """The columns at one location."""

    fragment: set[str]  # These columns are in every current part, but for those that are older than a column.
    inside: set[str]  # These are in any file of the table's folder.
    anywhere: set[str]  # This adds the columns of stray files, and the nested fields of files that are not current.
    nested: set[str]  # These are the nested fields of current parts.

    @classmethod
    def of(cls, found: Inventory, pointer: Pointer | None) -> "Holdings":
        """A part that is as its pointer says counts under today's names, which the pointer has too."""
        current = set(pointer.keys if pointer else ())
        names = {key: set(file.columns) for key, file in found.inside.items()}
        for key in current & names.keys():
            if pointer and tuple(found.inside[key].columns) == pointer.columns_of(key):
                names[key] = set(pointer.columns)
        own = [found.inside[key] for key in current if key in found.inside and found.inside[key].columns]
        inside = set[str]().union(*names.values())
        others = [*(file for key, file in found.inside.items() if key not in current), *found.strays]
        foreign = {name for file in others for column, nested in file.columns.items() for name in (column, *nested)}
        nested = {name for file in own for names in file.columns.values() for name in names}
        fragment = set.intersection(*(names[file.key] for file in own)) if own else set()
        return cls(fragment, inside, inside | foreign, nested)


class PolicyCheck:
    def __init__(self, config: Config, columns: Sequence[str] | None, stored: Iterable[str]) -> None:
        """`columns` lists the table's columns if the manifest is open. `stored` lists those found in current parts."""
        self._config, self._named, self._renames = config, named_columns(config), Renames(config.renamed)
        self._dropped = dropped_names(config)
        self._secret = [*config.encrypt, *(rule[0] for rule in config.forbidden if len(set(rule)) == 1)]
        self._columns = list(columns) if columns is not None else self._guess_columns(list(stored))
        others = set(self._named).difference(self._columns)
        for name in (name for name in self._named if name in others):
            self._columns += [] if self._renames.match(name, self._columns) else [name]
        self._exact = set(self._columns)
        self._implies = [Implication(self._resolve(rule.given), self._resolve(rule.known)) for rule in config.implies]

    def check_location(self, name: str, held: Holdings, seen: Sequence[str]) -> Iterator[Fault]:
        config, direct = self._config, set(self._resolve(held.anywhere))
        clear = closure(direct, self._implies)
        secrets = {"encrypted_column": self._resolve(self._secret), "dropped_column": self._resolve(self._dropped)}
        for kind, columns in secrets.items():
            for column in columns:
                if column in direct:
                    word = kind.removesuffix("_column")
                    yield kind, f"{name} holds {column} in the clear, and the policy has it {word}."
                elif column in clear and kind == "encrypted_column":
                    yield kind, f"{name} can derive the encrypted column {column}, through `implies`."
        for column in sorted(set(self._resolve(held.inside)).difference(self._resolve(self._named))):
            if config.other_columns != "anywhere":
                yield "unnamed_column", f"{name} holds {column}, which the policy does not allow in the clear."
        for column in self._resolve(config.locations[name].never if name in config.locations else ()):
            if column in clear:
                yield "never", f"{name} holds or can derive {column}, which is under its `never`."
        allowed = {path.rpartition(".")[2] for path in config.clear_fields}
        for column in set(self._resolve(held.nested - allowed)).intersection(secrets["encrypted_column"]) - direct:
            yield "encrypted_column", f"{name} holds a nested field that is named like the encrypted column {column}."
        hidden = set().union(*secrets.values())
        yield from self._forbidden(name, direct | (set(self._resolve(held.nested)) - hidden), set(self._resolve(seen)))

    def check_neighbours(
        self, name: str, held: Holdings, seen: Sequence[str], neighbours: Mapping[str, Sequence[str]]
    ) -> Iterator[Fault]:
        """Check what other tables add. One that has only this table's columns is taken to be about the same people."""
        own = closure(self._resolve([*held.anywhere, *seen]), self._implies)
        columns = self._exact.union(own)
        twins = {table: theirs for table, theirs in neighbours.items() if columns.issuperset(self._resolve(theirs))}
        sets = {self._cite("forbidden", index): rule for index, rule in enumerate(self._config.forbidden)}
        sets |= {f"[{column}] (encrypted)": (column,) for column in self._config.encrypt}
        reported = {cited for cited, rule in sets.items() if own.issuperset(self._resolve(rule))}
        for tables in filter(None, (twins, neighbours)):
            known = closure(own.union(*map(self._resolve, tables.values())), self._implies)
            for cited, rule in sets.items():
                if cited not in reported and known.issuperset(self._resolve(rule)):
                    reported.add(cited)
                    message = (
                        f"with the other table(s) {', '.join(map(repr, tables))}, {name} has seen the forbidden set "
                        f"{cited}. If they are not about the same people, list them under `unrelated`."
                    )
                    if tables is twins:
                        yield "forbidden_set", message
                    else:
                        warn("other_table", message)

    def check_table(
        self, holdings: Mapping[str, Holdings], sent: Mapping[str, Sequence[str]], gone: Sequence[str] | None
    ) -> Iterator[Problem]:
        """`sent` has the columns that each location in use was sent before.

        `gone` has those that the source has lost, if the manifest is open.
        """
        before = {name: set(self._resolve(columns)) for name, columns in sent.items()}
        fragments = {name: set(self._resolve(held.fragment)) for name, held in holdings.items()}
        stored = set().union(*fragments.values())
        former = (set().union(*before.values()) if gone is None else set(self._resolve(gone))) - stored
        hidden = self._resolve([*self._secret, *self._dropped])
        missing = sorted(set(self._resolve(self._named)).difference(stored, hidden, former)) if gone is None else []
        if missing and self._config.hold_back:
            warn(
                "published_only",
                f"No fragment holds {', '.join(missing)}. Only the key tells whether they are waiting or lost.",
            )
            former, missing = former.union(missing), []
        for index, rule in enumerate(self._config.together):
            wanted = set(self._resolve(rule)) - former
            if not any(fragment.issuperset(wanted) for fragment in fragments.values()):
                cited = self._cite("together", index)
                yield Problem("together_set", None, f"no fragment holds the together set {cited}.")
        for column in missing:  # Without the manifest, only this notices a location that has lost all its files.
            yield Problem("missing_column", None, f"no fragment holds {column}.")
        for column in sorted(stored) if not self._config.overlap else ():
            if len(holders := [name for name, fragment in fragments.items() if column in fragment]) > 1:
                yield Problem("overlap", holders[-1], f"{' and '.join(holders)} hold {column}, but `overlap` is false.")
            elif earlier := [name for name in before if column in before[name] and name not in holders]:
                message = f"{holders[0]} holds {column} and {earlier[0]} was sent it before, but `overlap` is false."
                yield Problem("overlap", holders[0], message)

    def _forbidden(self, name: str, direct: set[str], seen: set[str]) -> Iterator[Fault]:
        known, ever = closure(direct, self._implies), closure(direct | seen, self._implies)
        for index, rule in enumerate(self._config.forbidden):
            columns = set(self._resolve(rule))
            if len(columns) > 1 and columns <= known:
                how = "holds" if columns <= direct else "can derive, through `implies`,"
                yield "forbidden_set", f"{name} {how} the forbidden set {self._cite('forbidden', index)}."
            elif len(columns) > 1 and columns <= ever:
                cited = self._cite("forbidden", index)
                yield "exposure", f"with what it was sent before, {name} knows the forbidden set {cited}."

    def _resolve(self, names: Iterable[str]) -> tuple[str, ...]:
        """Map names to the table's columns. A name that matches several columns stands for all of them."""
        matches = (
            [name] if name in self._exact else self._renames.match(name, self._columns) or [name] for name in names
        )
        return tuple(dict.fromkeys(column for columns in matches for column in columns))

    def _guess_columns(self, stored: list[str]) -> list[str]:
        """Guess the table's columns. A secret `ID` means a stored `id`, unless the policy puts `id` in the clear."""
        cleared = {*self._config.anywhere, *(name for rule in self._config.together for name in rule)}
        hidden = [*self._secret, *self._dropped]
        distinct = [name for name in hidden if name not in stored and cleared.issuperset(match_name(name, stored))]
        return stored + distinct

    def _cite(self, key: str, index: int) -> str:
        return f"[{', '.join(getattr(self._config, key)[index])}] ({self._config._origins.of((key, index))})"
