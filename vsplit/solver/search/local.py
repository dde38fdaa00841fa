"""Local search for any problem: forbidden sets of every size, implications, and locations that differ."""

from collections import deque
from collections.abc import Callable
from random import Random

from vsplit.solver.model.bitsets import bits, mask_of, union
from vsplit.solver.model.model import Bin
from vsplit.solver.paper.greedy import first_fit
from vsplit.solver.search.contest import Contest, Searcher, groups_of

_STEPS = 50  # The searcher takes this many steps in one turn.
_NEVER = 1 << 60


def iterated_greedy(contest: Contest) -> Searcher:
    """Run first fit again with each fragment's units kept adjacent. On open locations that never adds a fragment."""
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
        plan = first_fit(model, (unit for group in reversed(groups) for unit in group), contest.locations)
        contest.offer(plan)
        yield len(contest.core) * (5 + len(groups) // 10 if model.rules.pairwise else 10 + len(groups))


def evict(contest: Contest) -> Searcher:
    """Put each waiting unit where it evicts the least weight. A unit gains weight each time that it moves."""
    random = Random(4).random
    patience = 200 * len(contest.core)
    while True:
        target, packing = contest.target, _Packing(contest, random)
        for step in range(patience):
            if not packing.waiting or target != contest.target or not packing.insert_next():
                break
            if step % _STEPS == 0:
                yield packing.work
                packing.work = 0
        else:
            patience *= 2  # Restart, because a different choice of locations may work.
        if not packing.waiting:
            contest.offer_groups((position, bits(members)) for position, members in packing.members.items())
        yield packing.work


class _Packing:
    """A partial plan: safe fragments in the target number of locations, and a queue of the unassigned units."""

    def __init__(self, contest: Contest, random: Callable[[], float]) -> None:
        model, locations = contest.model, contest.locations
        self._model, self._graph, self._locations, self._random = model, contest.graph, locations, random
        groups = groups_of(model, contest.best or {}, contest.core)
        positions = sorted(
            range(len(locations)),
            key=lambda position: (not locations[position].pinned, -(len(groups.get(position, ())) + 1) * random()),
        )[: contest.target]
        self._empty = {position: Bin(model, locations[position]) for position in positions}
        self.members = {position: mask_of(groups.get(position, ())) for position in positions}
        self._known = {position: self._knowledge(position) for position in positions}
        self.waiting = deque(bits(mask_of(contest.core) & ~union(self.members.values())))
        self._weights = [1] * len(model.units)
        self._moves = [0] * len(model.units)
        self._options: dict[int, tuple[list[int], list[int]]] = {}
        self.work = len(locations) + 10 * len(contest.core)

    def insert_next(self) -> bool:
        """Insert the first waiting unit. Return False if it fits none of these locations, even when they are empty."""
        unit = self.waiting[0]
        positions, rests = self._options.get(unit) or self._find_options(unit)
        if not positions:
            return False
        least, home, evicted = _NEVER, positions[0], 0
        for position in positions:
            cost, leaving = self._evictions(unit, rests, position, least)
            if cost < least:
                least, home, evicted = cost, position, leaving
        self.waiting.popleft()
        self._move(unit, home, evicted)
        self._moves[unit] += 1
        self._weights[unit] = int(64 * (1 + self._moves[unit]) * (1 + 0.3 * self._random()))
        self.work += 10 + len(positions) * (1 + len(rests) // 16)
        return True

    def _find_options(self, index: int) -> tuple[list[int], list[int]]:
        """Return the locations that could take a unit, and the other columns of each wide forbidden set it meets."""
        unit, wide = self._model.units[index], self._model.rules.wide
        positions = [position for position, empty in self._empty.items() if empty.fits(unit.columns, unit.knows)]
        rests = sorted({forbidden & ~unit.knows for column in unit.known for forbidden in wide[column]})
        self._options[index] = positions, rests
        self.work += 3 * len(self._empty) + len(rests)
        return positions, rests

    def _evictions(self, unit: int, rests: list[int], position: int, limit: int) -> tuple[int, int]:
        """Return the weight and bitset of the units to evict so that this unit fits. Stop early at `limit`."""
        members, known, knowers = self.members[position], self._known[position], self._model.knowers
        leaving = members & self._graph[unit]
        cost = self._weight(leaving)
        if cost >= limit:
            return cost, leaving
        for rest in [rest for rest in rests if rest & known == rest]:
            bringers = (knowers[column] & members & ~leaving for column in bits(rest & ~self._empty[position].known))
            lightest = min(bringers, key=self._weight)
            cost, leaving = cost + self._weight(lightest), leaving | lightest
            if cost >= limit:
                break
        return cost, leaving

    def _weight(self, units: int) -> int:
        return sum(map(self._weights.__getitem__, bits(units))) if units else 0

    def _move(self, unit: int, position: int, evicted: int) -> None:
        model = self._model
        if model.rules.joint:
            evicted |= self._misfits(unit, position, self.members[position] & ~evicted)
        members = self.members[position] = self.members[position] & ~evicted | 1 << unit
        leaving = bits(evicted)
        self.waiting.extend(leaving)
        doubtful = union(model.units[other].knows for other in leaving) & ~self._empty[position].known
        lost = mask_of(column for column in bits(doubtful) if not model.knowers[column] & members)
        self._known[position] = self._known[position] & ~lost | model.units[unit].knows

    def _misfits(self, unit: int, position: int, staying: int) -> int:
        """Refill the location, heaviest unit first, and return the misfits. `_evictions` ignores joint implications."""
        fragment, misfits = Bin(self._model, self._locations[position]), 0
        for index in [unit, *sorted(bits(staying), key=lambda other: -self._weights[other])]:
            member = self._model.units[index]
            if fragment.fits(member.columns, member.knows):
                fragment.add(member)
            else:
                misfits |= 1 << index
        self.work += 6 * staying.bit_count()
        return misfits

    def _knowledge(self, position: int) -> int:
        return self._empty[position].known | union(
            self._model.units[unit].knows for unit in bits(self.members[position])
        )
