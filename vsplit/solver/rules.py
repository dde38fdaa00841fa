"""Forbidden sets and implications over numbered columns, indexed so that growing a fragment is cheap."""

from collections.abc import Sequence

from .bitsets import bits, mask_of, union


class Rules:
    def __init__(self, width: int, forbidden: Sequence[tuple[int, ...]], implies: Sequence[tuple[int, int]]) -> None:
        self.width = width
        self.forbidden = forbidden
        self.implies = implies  # (given, known)
        self.joint = [given for given, _ in implies if given.bit_count() > 1]  # can fire when two safe sets meet
        self.rivals = [0] * width  # the other half of each forbidden pair; a column forbidden alone is its own
        self.wide: list[list[int]] = [[] for _ in range(width)]  # forbidden sets of three or more
        for columns in forbidden:
            self._index(columns)
        self.pairwise = not self.joint and not any(self.wide)  # then sets that are safe in pairs are safe together
        self._axioms = union(known for given, known in implies if not given)
        self._premises = union(given for given, _ in implies)
        self._triggers: list[list[tuple[int, int]]] = [[] for _ in range(width)]
        for rule in implies:
            for column in bits(rule[0]):
                self._triggers[column].append(rule)

    def _index(self, columns: tuple[int, ...]) -> None:
        if len(columns) > 2:
            mask = mask_of(columns)
            for column in columns:
                self.wide[column].append(mask)
        else:
            self.rivals[columns[0]] |= 1 << columns[-1]
            self.rivals[columns[-1]] |= 1 << columns[0]

    def close(self, columns: int, closed: int = 0) -> int:
        """All that follows from `columns` and from `closed`, to which the implications add nothing."""
        known = closed | columns | self._axioms
        fresh = known & ~closed & self._premises
        while fresh:
            before = known
            for column in bits(fresh):
                for given, implied in self._triggers[column]:
                    if given & known == given:
                        known |= implied
            fresh = known & ~before & self._premises
        return known

    def extend(self, known: int, more: int) -> int | None:
        """What is known once the closed set `more` joins the closed, safe set `known`. None if that is unsafe."""
        grown = self.close(more, known) if self.joint else known | more
        for column in bits(grown & ~known):
            if self.rivals[column] & grown:
                return None
            for forbidden in self.wide[column]:
                if forbidden & grown == forbidden:
                    return None
        return grown
