"""The clauses that say: these units lie safely on at most so many of these sites."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from .bitsets import bits, mask_of, union
from .clock import Clock
from .model import Model, Plan, Site, all_open
from .sat import FALSE, TRUE, Sat

_MOST_SPARE = 2


def size(model: Model, slots: int) -> int:
    """Roughly how many clauses an encoding has."""
    return slots * (len(model.rules.forbidden) + len(model.rules.implies) + 4 * len(model.units))


class Encoding:
    """Forbidden sets are clauses over columns, not over pairs of units, so each costs one clause per site."""

    def __init__(
        self,
        sat: Sat,
        model: Model,
        sites: Sequence[Site],
        most: int,
        units: Sequence[int],
        clique: Sequence[int],
        clock: Clock,
    ) -> None:
        self.sat, self._model, self._sites, self._units = sat, model, sites, units
        self._open = all_open(sites)
        self.slots = _worth_trying(sites, most)
        self.stores: dict[int, list[int]] = {}  # site -> column -> literal
        self._takes: dict[int, dict[int, int]] = {}  # site -> unit -> literal
        self._columns = union(model.units[unit].columns for unit in units) | union(site.kept for site in sites)
        knowable = set(bits(model.rules.close(self._columns | union(site.known for site in sites))))
        self._forbidden = [columns for columns in model.rules.forbidden if knowable.issuperset(columns)]
        # Open sites are interchangeable, so the units of a clique may as well take the first ones.
        fixed = dict(zip(self.slots, clique, strict=False)) if self._open else {}
        for slot in self.slots:
            clock.check()
            self._fill(slot, fixed.get(slot))
        for unit in units:
            sat.add([self._takes[slot][unit] for slot in self.slots])
        self._order_twins([slot for slot in self.slots if slot not in fixed], clock)
        self.used = {} if self._open else {slot: self._in_use(slot) for slot in self.slots}
        self._more_than = sat.count(list(self.used.values()), most + 1)
        self._most = len(self.slots)
        self.limit(most)

    def limit(self, most: int) -> None:
        """From now on, allow at most this many fragments."""
        if self._open:
            for slot in self.slots[most : self._most]:
                for literal in self._takes[slot].values():
                    self.sat.add([-literal])
        elif most < len(self._more_than):
            self.sat.add([-self._more_than[most]])
        self._most = most

    def spread(self, clique: Sequence[int]) -> None:
        """Say that a clique leaves few open sites without a member. It follows, but SAT is bad at pigeonholes."""
        spare = self._most - len(clique)
        if not self._open or not 0 <= spare <= _MOST_SPARE:
            return
        missed = [self.sat.variable() for _ in range(self._most)]
        for slot, literal in zip(self.slots, missed, strict=False):
            self.sat.add([literal, *(self._takes[slot][unit] for unit in clique)])
        self.sat.add([-self.sat.count(missed, spare + 1)[spare]])

    def plan(self) -> Plan:
        """The latest model, with each unit on one site only."""
        plan = {slot: self._sites[slot].kept for slot in self.slots if self._sites[slot].pinned}
        for unit in self._units:
            slot = next(slot for slot in self.slots if self.sat.holds(self._takes[slot][unit]))
            plan[slot] = plan.get(slot, 0) | self._model.units[unit].columns
        return plan

    def fragment(self, slot: int) -> int:
        """All that the latest model stores on a site, whether a unit needs it there or not."""
        return mask_of(column for column, literal in enumerate(self.stores[slot]) if self.sat.holds(literal))

    def _fill(self, slot: int, fixed: int | None) -> None:
        sat, site = self.sat, self._sites[slot]
        stores = self.stores[slot] = [FALSE] * self._model.rules.width
        for column in bits(self._columns & ~site.barred & ~site.never):
            stores[column] = sat.variable()
        for column in bits(site.kept | (0 if fixed is None else self._model.units[fixed].columns)):
            sat.add([stores[column]])
        self._takes[slot] = {unit: self._all_of(stores, self._model.units[unit].columns) for unit in self._units}
        if fixed is not None:
            sat.add([self._takes[slot][fixed]])
        unknown = [-literal for literal in self._knowledge(stores, site.known)]
        for columns in self._forbidden:
            sat.add([unknown[column] for column in columns])
        for column in bits(site.never & ~site.known):
            sat.add([unknown[column]])
        if site.never & site.known:
            unaided = self._knowledge(stores, 0)
            for column in bits(site.never):
                sat.add([-unaided[column]])

    def _all_of(self, stores: Sequence[int], columns: int) -> int:
        if columns.bit_count() == 1:
            return stores[columns.bit_length() - 1]
        literal = self.sat.variable()
        for column in bits(columns):
            self.sat.add([-literal, stores[column]])
        return literal

    def _knowledge(self, stores: Sequence[int], given: int) -> list[int]:
        """For each column, a literal that is forced true if the site knows it."""
        implies, knows = self._model.rules.implies, list(stores)
        for column in bits(union(known for _, known in implies) & ~given):
            knows[column] = self.sat.variable()
            self.sat.add([-stores[column], knows[column]])
        for column in bits(given):
            knows[column] = TRUE
        for premises, known in implies:
            unmet = [-knows[column] for column in bits(premises)]
            for column in bits(known):
                self.sat.add([*unmet, knows[column]])
        return knows

    def _order_twins(self, slots: Sequence[int], clock: Clock) -> None:
        """Sort equal sites by the first unit that each takes, so that a plan is not refuted once per shuffle."""
        twins: dict[Site, list[int]] = {}
        for slot in slots:
            twins.setdefault(self._sites[slot], []).append(slot)
        for earlier, later in (pair for group in twins.values() for pair in pairwise(group)):
            clock.check()
            started = FALSE
            for unit in self._units:
                before, started = started, self.sat.variable()
                self.sat.add([-started, before, self._takes[earlier][unit]])
                self.sat.add([-self._takes[later][unit], started])

    def _in_use(self, slot: int) -> int:
        used = self.sat.variable()
        if self._sites[slot].pinned:
            self.sat.add([used])
        for literal in self._takes[slot].values():
            self.sat.add([-literal, used])
        return used


def _worth_trying(sites: Sequence[Site], most: int) -> list[int]:
    """Of equal sites, a plan needs only the first `most`."""
    alike: Counter[Site] = Counter()
    slots = []
    for position, site in enumerate(sites):
        alike[site] += 1
        if alike[site] <= most or site.pinned:
            slots.append(position)
    return slots
