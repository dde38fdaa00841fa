"""Proposes primary keys and references from names and values.

A wrong reference makes `erase` delete other people's rows, so it takes both a telling name and matching values. A
missed one leaves a key readable, so either is enough for a doubt, which gets the columns encrypted.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from vsplit.config.references import Key
from vsplit.verbs.init import names
from vsplit.verbs.init.study import SAMPLE, Study

ROLE = "it plays a role, so the rows may be other people's"

_ENOUGH = 0.8  # This share of a column's values must be among the keys. Exports often have a few orphans.
_MANY = 20  # In fewer rows, it says little that a column does not repeat.


@dataclass(frozen=True)
class Guess:
    child: Key
    parent: Key | None  # It is None if the column looks like a key, but nothing tells whose.
    doubt: str = ""
    rank: tuple[float, ...] = ()  # It has how well the names fit, and then the share of values that do.


def primary_key_of(study: Study, studies: Mapping[str, Study]) -> str | None:
    """Choose among the unique columns one that is the table's own, and not another's that happens not to repeat."""
    title, unique = study.member.title, [key[0] for key in study.unique if len(key) == 1 and names.is_keylike(key[0])]
    others = [other.member.title for other in studies.values() if other is not study]
    has_people = any(map(names.is_of_people, others))
    choices = (
        [name for name in unique if names.compact(name) == "id"],
        [name for name in unique if names.names_table(name, title)],
        [name for name in unique if names.is_of_people(title) and names.is_personal(name)],
        [
            name
            for name in unique
            if not names.is_generic(name)
            and not (has_people and names.is_personal(name))
            and not any(names.names_table(name, other) for other in others)
            and (name == study.columns[0] or (study.rows >= _MANY and names.is_id(name) and name in study.columns[:4]))
        ],
        [name for name in unique if names.is_generic(name) and names.is_id(name)],
    )
    return next((each[0] for each in choices if each), None)


def guesses(studies: Mapping[str, Study], primary: Mapping[str, tuple[str, ...]]) -> Iterator[Guess]:
    """Yield the best guess for each column that may refer to a key."""
    samples = [sample for study in studies.values() for sample in study.samples.values()]
    wanted = np.unique(np.concatenate([np.zeros(0, np.uint64), *samples]))
    keys = [(table, key[0]) for table, study in studies.items() for key in study.unique if len(key) == 1]
    held = {(table, key): studies[table].holds(key, wanted) for table, key in keys}
    found = defaultdict[Key, list[Guess]](list)
    for table, study in studies.items():
        for column, sample in study.samples.items():
            for parent, key in (each for each in keys if each != (table, column)):
                share = _share(sample, held[parent, key]) if len(sample) and studies[parent].rows else None
                pair = _Pair(study, column, studies[parent], key, share, primary[parent] == (key,))
                if guess := pair.judged(Key(table, (column,)), Key(parent, (key,)), primary[table] == (column,)):
                    found[guess.child].append(guess)
    sure = {(guess.child, guess.parent) for own in found.values() for guess in own if not guess.doubt}
    for child, own in found.items():
        # Of two keys that both fit, one may itself refer to the other.
        parents = [guess.parent for guess in own if (child, guess.parent) in sure]
        yield _best([guess for guess in own if not any((guess.parent, other) in sure for other in parents)] or own)


def _share(sample: np.ndarray, held: np.ndarray) -> float:
    return float((held[np.searchsorted(held, sample).clip(max=len(held) - 1)] == sample).mean()) if len(held) else 0.0


def _best(found: list[Guess]) -> Guess:
    """Values cannot choose between parents that are named alike, such as two clinics that both count from 1."""
    best, *others = sorted(found, key=lambda guess: (not guess.doubt, guess.rank), reverse=True)
    rivals = [each for each in others if each.rank[:-1] == best.rank[:-1] and (each.rank[-1] or not each.doubt)]
    return Guess(best.child, best.parent, f"{rivals[0].parent} may fit as well") if rivals and not best.doubt else best


@dataclass(frozen=True)
class _Pair:
    """A column, and a unique column that it may refer to."""

    child: Study
    column: str
    parent: Study
    key: str
    share: float | None  # This share of the column's values are keys. It is None if either has no values.
    is_primary: bool

    def judged(self, child: Key, parent: Key, is_own_key: bool) -> Guess | None:
        title, fits = self.parent.member.title, self.share is None or self.share >= _ENOUGH
        is_same, is_same_table = names.compact(self.column) == names.compact(self.key), self.child is self.parent
        if is_same and (self.column,) in self.child.unique and not self._parent_owns_the_name():
            return None
        by_table = self.is_primary and (names.names_table(self.column, title) or names.names_row(self.column, title))
        by_key = is_same and names.is_keylike(self.key) and not names.is_generic(self.key)
        exact = names.names_key(self.column, title, self.key) or (by_key and self._is_named(self.parent, self.key))
        if (exact or by_table or by_key) and not is_same_table:
            if self.share == 0 and (not names.is_keylike(self.column) or (is_own_key and is_same)):
                return None
            doubt = self._doubt(exact or by_table) if fits else f"only {self.share:.0%} of its values are found there"
            return Guess(child, parent, doubt, (2 + (exact or by_table), exact, self.share or 0))
        if self.is_primary and names.has_role(self.column, title, self.key) and self.share != 0:
            return Guess(child, parent, ROLE, (1, self.share or 0))
        if not self.share or not fits or (names.is_generic(self.key) and not self.is_primary):
            return None
        if self.is_primary and names.is_personal(self.column) and names.is_of_people(title) and not is_same_table:
            return Guess(child, parent, "it may be another numbering of the same people", (1, self.share))
        is_own_number = (is_own_key or names.is_generic(self.column)) and self.parent.is_counter(self.key)
        if self.parent.is_distinctive(self.key) and not is_own_number:
            return Guess(child, parent, "the values fit, but the names do not", (0, self.share, self.is_primary))
        return Guess(child, None, "it is named like a key", (-1,)) if names.may_point(self.column) else None

    def _doubt(self, is_named: bool) -> str:
        """Return why a column whose name and values both fit may still be no reference, if there is a reason."""
        is_owned = self.is_primary or (names.is_personal(self.key) and names.is_of_people(self.parent.member.title))
        if not is_named and not (is_owned and self.parent.rows):
            return "that column may be unique only by chance"
        if self.share is None:
            return "" if names.is_keylike(self.column) else "there are no values to compare"
        is_counter = self.parent.is_counter(self.key)
        if not is_named and is_counter and (self.column,) in self.child.unique and not names.is_personal(self.key):
            return "each table may just number its own rows"
        is_low = not self.parent.is_distinctive(self.key)
        has_few = 2 * len(self.child.samples[self.column]) < min(self.parent.rows, SAMPLE)
        return "such small numbers may be a count" if is_low and has_few and not names.is_id(self.column) else ""

    def _parent_owns_the_name(self) -> bool:
        """Where a name is unique in two tables, only one of them can be the parent."""

        def claim(study: Study, column: str) -> tuple[object, ...]:
            member = study.member
            return self._is_named(study, column), study.rows, -len(study.unique), member.title, member.group

        return claim(self.parent, self.key) > claim(self.child, self.column)

    @staticmethod
    def _is_named(study: Study, key: str) -> bool:
        title = study.member.title
        is_personal = names.is_of_people(title) and names.is_personal(key)
        return is_personal or names.names_table(key, title) or names.names_number(key, title)
