"""Checks the columns that were found against the policy. It needs no source, and shares no logic with the searches."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from vsplit.config import Config
from vsplit.config.model import TableKeys
from vsplit.config.names import all_qualified, qualified, split_name
from vsplit.config.origins import KeyPath
from vsplit.config.pseudonyms import is_named_like_a_pseudonym
from vsplit.format.layout import table_folder
from vsplit.format.pointer import Pointer
from vsplit.results import Problem
from vsplit.solver import Implication, closure
from vsplit.verbs.verify.files import Fault
from vsplit.verbs.verify.inventory import Inventory
from vsplit.verbs.verify.naming import Naming
from vsplit_connectors.warnings import warn

_NO_TABLE = "?"  # It stands for the table of a file that lies in no table's folder. No table can have this name.


@dataclass(frozen=True)
class Holdings:
    """The columns at one location, as `table.column`."""

    fragment: set[str]  # These are in every current part of their table, but for parts that are older than a column.
    inside: set[str]  # These are in any file of the dataset's folder.
    anywhere: set[str]  # This adds the columns of stray files, and the nested fields of files that are not current.
    nested: set[str]  # These are the nested fields of current parts.
    pseudonyms: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, found: Inventory, pointers: Mapping[str, Pointer]) -> "Holdings":
        """A part that is as its pointer says counts under today's names, which the pointer has too."""

        def named(key: str, columns: Iterable[str]) -> set[str]:
            table = next((t for t, path in found.paths.items() if key.startswith(table_folder(path))), _NO_TABLE)
            return set(all_qualified("" if "" in found.paths else table, columns))

        names = {key: named(key, file.columns) for key, file in found.inside.items()}
        fragment, nested, current = set[str](), set[str](), set[str]()
        for pointer in pointers.values():
            current.update(keys := pointer.keys)
            own = [found.inside[key] for key in keys if key in found.inside and found.inside[key].columns]
            for file in own:
                nested |= named(file.key, set[str]().union(*file.columns.values()))
                if tuple(file.columns) == pointer.columns_of(file.key):
                    names[file.key] = named(file.key, pointer.columns)
            fragment |= set.intersection(*(names[file.key] for file in own)) if own else set()
        inside = set[str]().union(*names.values())
        others = [*(file for key, file in found.inside.items() if key not in current), *found.strays]
        foreign = (named(file.key, (column, *fields)) for file in others for column, fields in file.columns.items())
        told = (qualified(table, name) for table, pointer in pointers.items() for name in pointer.pseudonyms)
        return cls(fragment, inside, inside.union(*foreign), nested, set(filter(is_named_like_a_pseudonym, told)))


class PolicyCheck:
    def __init__(self, config: Config, columns: Mapping[str, Sequence[str]], stored: Iterable[str]) -> None:
        """`columns` lists each table's columns if the manifest is open. `stored` lists those found in current parts."""
        self._config, self._names = config, Naming(config, columns, list(stored))
        self._resolve = self._names.resolve
        self._implies = [
            Implication(self._resolve(all_qualified(table, r.given)), self._resolve(all_qualified(table, r.known)))
            for table, _, keys in self._sections()
            for r in keys.implies
        ]

    def check_location(self, name: str, held: Holdings, seen: Sequence[str]) -> Iterator[Fault]:
        config, direct = self._config, set(self._resolve(held.anywhere))
        clear = closure(direct, self._implies)
        secrets = {"encrypted_column": self._names.secret, "dropped_column": self._names.dropped}
        for kind, columns in secrets.items():
            for column in columns:
                if column in direct:
                    word = kind.removesuffix("_column")
                    yield kind, f"{name} holds {column} in the clear, and the policy has it {word}."
                elif column in clear and kind == "encrypted_column":
                    yield kind, f"{name} can derive the encrypted column {column}, through `implies`."
        for column in sorted(set(self._resolve(held.inside - held.pseudonyms)).difference(self._names.named)):
            if not self._allows_unnamed(column):
                yield "unnamed_column", f"{name} holds {column}, which the policy does not allow in the clear."
        for column in self._resolve(config.locations[name].never if name in config.locations else ()):
            if column in clear:
                yield "never", f"{name} holds or can derive {column}, which is under its `never`."
        allowed = {
            qualified(key, path.rpartition(".")[2])
            for key, own in self._names.tables.items()
            for path in own.config.clear_fields
        }
        for column in set(self._resolve(held.nested - allowed)).intersection(secrets["encrypted_column"]) - direct:
            yield "encrypted_column", f"{name} holds a nested field that is named like the encrypted column {column}."
        hidden = set().union(*secrets.values())
        yield from self._forbidden(name, direct | (set(self._resolve(held.nested)) - hidden), set(self._resolve(seen)))

    def check_neighbours(
        self, name: str, held: Holdings, seen: Sequence[str], neighbours: Mapping[str, Sequence[str]]
    ) -> Iterator[Fault]:
        """Check what other tables add. One that has only this table's columns is taken to be about the same people."""
        own = closure(self._resolve([*held.anywhere, *seen]), self._implies)
        columns, outside = self._names.exact.union(own), _NO_TABLE if self._config.tables else ""
        neighbours = {table: all_qualified(outside, theirs) for table, theirs in neighbours.items()}
        twins = {table: theirs for table, theirs in neighbours.items() if columns.issuperset(self._resolve(theirs))}
        encrypted = (c for key, each in self._names.tables.items() for c in all_qualified(key, each.config.encrypt))
        sets = self._sets("forbidden") | {f"[{column}] (encrypted)": (column,) for column in encrypted}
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

        `gone` has those that the source has lost or that are not published yet, if the manifest is open.
        """
        before = {name: set(self._resolve(columns)) for name, columns in sent.items()}
        fragments = {name: set(self._resolve(held.fragment)) for name, held in holdings.items()}
        stored = set().union(*fragments.values())
        former = (set().union(*before.values()) if gone is None else set(self._resolve(gone))) - stored
        hidden = [*self._names.secret, *self._names.dropped]
        missing = sorted(set(self._names.named).difference(stored, hidden, former)) if gone is None else []
        if missing and self._config.hold_back:
            warn(
                "published_only",
                f"No fragment holds {', '.join(missing)}. Only the key tells whether they are waiting or lost, "
                "or were never loaded.",
            )
            former, missing = former.union(missing), []
        for cited, rule in self._sets("together").items():
            if not any(fragment.issuperset(set(rule) - former) for fragment in fragments.values()):
                yield Problem("together_set", None, f"no fragment holds the together set {cited}.")
        for column in missing:  # Without the manifest, only this notices a location that has lost all its files.
            yield Problem("missing_column", None, f"no fragment holds {column}.")
        pseudonyms = self._resolve(name for held in holdings.values() for name in held.pseudonyms)
        for column in sorted(stored.difference(pseudonyms)) if not self._config.overlap else ():
            if len(holders := [name for name, fragment in fragments.items() if column in fragment]) > 1:
                yield Problem("overlap", holders[-1], f"{' and '.join(holders)} hold {column}, but `overlap` is false.")
            elif earlier := [name for name in before if column in before[name] and name not in holders]:
                message = f"{holders[0]} holds {column} and {earlier[0]} was sent it before, but `overlap` is false."
                yield Problem("overlap", holders[0], message)

    def _forbidden(self, name: str, direct: set[str], seen: set[str]) -> Iterator[Fault]:
        known, ever = closure(direct, self._implies), closure(direct | seen, self._implies)
        for cited, rule in self._sets("forbidden").items():
            columns = set(rule)
            if len(columns) > 1 and columns <= known:
                how = "holds" if columns <= direct else "can derive, through `implies`,"
                yield "forbidden_set", f"{name} {how} the forbidden set {cited}."
            elif len(columns) > 1 and columns <= ever:
                yield "exposure", f"with what it was sent before, {name} knows the forbidden set {cited}."

    def _sections(self) -> Iterator[tuple[str, KeyPath, TableKeys]]:
        """Yield the top of the config, and then each of its tables."""
        yield "", (), self._config
        yield from ((name, ("tables", name), keys) for name, keys in self._config.tables.items())

    def _sets(self, key: str) -> dict[str, tuple[str, ...]]:
        """Map the words that cite each forbidden or together set to its columns."""
        rules = (
            (all_qualified(table, rule), self._config._origins.of((*path, key, index)))
            for table, path, keys in self._sections()
            for index, rule in enumerate(getattr(keys, key))
        )
        return {f"[{', '.join(rule)}] ({origin})": self._resolve(rule) for rule, origin in rules}

    def _allows_unnamed(self, column: str) -> bool:
        """A stored table that the config no longer lists has no rules to break."""
        table = self._names.table_of(column)
        return table.config.other_columns == "anywhere" if table else split_name(column)[0] != _NO_TABLE
