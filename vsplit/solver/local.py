"""Local search for any problem: forbidden sets of every size, implications, and sites that differ."""

from collections import deque
from collections.abc import Callable
from random import Random

from .bitsets import bits, mask_of, union
from .contest import Contest, Engine, groups_of
from .greedy import first_fit
from .model import Bin

_STEPS = 50  # between turns
_NEVER = 1 << 60


def iterated_greedy(contest: Contest) -> Engine:
    """Run first fit again with each fragment's units kept adjacent. On open sites that never adds a fragment."""
    model, random = contest.model, Random(3).random
    plan = contest.best
    while True:
        if plan is None or len(plan) > contest.target + 1:
            plan = contest.best
        groups = list(groups_of(model, plan, contest.core).values()) if plan else [[unit] for unit in contest.core]
        choice = random()
        if choice < 0.4:
            groups.sort(key=len)
        elif choice < 0.6 or not plan:
            groups.sort(key=lambda _: random())
        plan = first_fit(model, (unit for group in reversed(groups) for unit in group), contest.sites)
        contest.offer(plan)
        yield len(contest.core) * (5 + len(groups) // 10 if model.rules.pairwise else 10 + len(groups))


def evict(contest: Contest) -> Engine:
    """Put a waiting unit where it evicts the least weight. A unit grows heavier each time that it has to move."""
    random = Random(4).random
    patience = 200 * len(contest.core)
    while True:
        target, packing = contest.target, _Packing(contest, random)
        for step in range(patience):
            if not packing.waiting or target != contest.target or not packing.place_next():
                break
            if step % _STEPS == 0:
                yield packing.work
                packing.work = 0
        else:
            patience *= 2  # start again, since other sites may be the ones to use
        if not packing.waiting:
            contest.offer_groups((slot, bits(members)) for slot, members in packing.members.items())
        yield packing.work


class _Packing:
    """Safe fragments on as many sites as the target allows, and a queue of the units that they lack."""

    def __init__(self, contest: Contest, random: Callable[[], float]) -> None:
        model, sites = contest.model, contest.sites
        self._model, self._graph, self._sites, self._random = model, contest.graph, sites, random
        groups = groups_of(model, contest.best or {}, contest.core)
        slots = sorted(
            range(len(sites)), key=lambda slot: (not sites[slot].pinned, -(len(groups.get(slot, ())) + 1) * random())
        )[: contest.target]
        self._empty = {slot: Bin(model, sites[slot]) for slot in slots}
        self.members = {slot: mask_of(groups.get(slot, ())) for slot in slots}
        self._known = {slot: self._knowledge(slot) for slot in slots}
        self.waiting = deque(bits(mask_of(contest.core) & ~union(self.members.values())))
        self._weights = [1] * len(model.units)
        self._moves = [0] * len(model.units)
        self._options: dict[int, tuple[list[int], list[int]]] = {}
        self.work = len(sites) + 10 * len(contest.core)

    def place_next(self) -> bool:
        """False if none of these sites can take the unit at all."""
        unit = self.waiting[0]
        slots, rests = self._options.get(unit) or self._survey(unit)
        if not slots:
            return False
        least, home, evicted = _NEVER, slots[0], 0
        for slot in slots:
            cost, leaving = self._evictions(unit, rests, slot, least)
            if cost < least:
                least, home, evicted = cost, slot, leaving
        self.waiting.popleft()
        self._move(unit, home, evicted)
        self._moves[unit] += 1
        self._weights[unit] = int(64 * (1 + self._moves[unit]) * (1 + 0.3 * self._random()))
        self.work += 10 + len(slots) * (1 + len(rests) // 16)
        return True

    def _survey(self, index: int) -> tuple[list[int], list[int]]:
        """The sites that could take a unit, and what it lacks of each wide forbidden set that it meets."""
        unit, wide = self._model.units[index], self._model.rules.wide
        slots = [slot for slot, empty in self._empty.items() if empty.fits(unit.columns, unit.knows)]
        rests = sorted({forbidden & ~unit.knows for column in unit.known for forbidden in wide[column]})
        self._options[index] = slots, rests
        self.work += 3 * len(self._empty) + len(rests)
        return slots, rests

    def _evictions(self, unit: int, rests: list[int], slot: int, limit: int) -> tuple[int, int]:
        """The weight that must leave a site for the unit to enter, and who leaves. Gives up at `limit`."""
        members, known, knowers = self.members[slot], self._known[slot], self._model.knowers
        leaving = members & self._graph[unit]
        cost = self._weight(leaving)
        if cost >= limit:
            return cost, leaving
        for rest in [rest for rest in rests if rest & known == rest]:
            bringers = (knowers[column] & members & ~leaving for column in bits(rest & ~self._empty[slot].known))
            lightest = min(bringers, key=self._weight)
            cost, leaving = cost + self._weight(lightest), leaving | lightest
            if cost >= limit:
                break
        return cost, leaving

    def _weight(self, units: int) -> int:
        return sum(map(self._weights.__getitem__, bits(units))) if units else 0

    def _move(self, unit: int, slot: int, evicted: int) -> None:
        model = self._model
        if model.rules.joint:
            evicted |= self._misfits(unit, slot, self.members[slot] & ~evicted)
        members = self.members[slot] = self.members[slot] & ~evicted | 1 << unit
        leaving = bits(evicted)
        self.waiting.extend(leaving)
        doubtful = union(model.units[other].knows for other in leaving) & ~self._empty[slot].known
        lost = mask_of(column for column in bits(doubtful) if not model.knowers[column] & members)
        self._known[slot] = self._known[slot] & ~lost | model.units[unit].knows

    def _misfits(self, unit: int, slot: int, staying: int) -> int:
        """The costs overlook what units imply jointly, so refill the site, heaviest first, and see who is left."""
        fragment, misfits = Bin(self._model, self._sites[slot]), 0
        for index in [unit, *sorted(bits(staying), key=lambda other: -self._weights[other])]:
            member = self._model.units[index]
            if fragment.fits(member.columns, member.knows):
                fragment.add(member)
            else:
                misfits |= 1 << index
        self.work += 6 * staying.bit_count()
        return misfits

    def _knowledge(self, slot: int) -> int:
        return self._empty[slot].known | union(self._model.units[unit].knows for unit in bits(self.members[slot]))
