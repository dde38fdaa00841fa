"""Forbidden sets and implications over numbered columns, indexed so that growing a fragment is cheap."""

from collections.abc import Sequence

from vsplit.solver.model.bitsets import bits, mask_of, union


class BitRules:
    """The rules over `width` columns. A forbidden set is wide if it has three or more columns."""

    def __init__(self, width: int, forbidden: Sequence[tuple[int, ...]], implies: Sequence[tuple[int, int]]) -> None:
        self.width = width
        self.forbidden = forbidden
        self.implies = implies  # Each is a pair of bitsets: the given columns and the implied ones.
        self.joint = [given for given, _ in implies if given.bit_count() > 1]  # These have several premises.
        self.rivals = [0] * width  # Entry i has the columns forbidden with i, and i itself if it is forbidden alone.
        self.wide: list[list[int]] = [[] for _ in range(width)]  # Entry i has i's forbidden sets of three or more.
        for columns in forbidden:
            self._index(columns)
        self.pairwise = not self.joint and not any(self.wide)  # If so, sets that are safe in pairs are safe together.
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
        """Return the closure of `columns` and `closed` under the implications. `closed` must be its own closure."""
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
        """Return the closure of two closed sets, or None if it contains a forbidden set. `known` must be safe."""
        grown = self.close(more, known) if self.joint else known | more
        for column in bits(grown & ~known):
            if self.rivals[column] & grown:
                return None
            for forbidden in self.wide[column]:
                if forbidden & grown == forbidden:
                    return None
        return grown
