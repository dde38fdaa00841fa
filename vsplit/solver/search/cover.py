"""Solve set cover over all maximal fragments. Lagrangian prices give a lower bound, then guide a local search.

Each unit has a price. A fragment's pay is the sum of its units' prices, and it is overpaid if that exceeds its cost.
All arithmetic is on whole numbers, so the bound is exact and the steps are the same on every machine.
"""

from collections.abc import Generator, Sequence
from itertools import count
from random import Random

import numpy as np
from numpy.typing import NDArray

from vsplit.solver.search.contest import Contest, Searcher

Integers = NDArray[np.int64]

_FRAGMENT = 1 << 20  # This is the cost of one fragment, on the scale of the prices.
_ROUNDS, _STEPS_PER_ROUND = 20, 50
_SWAPS = 200  # The searcher makes this many swaps in one turn.
_YOUNGEST = (1 << 30) - 1  # A score's low bits hold its fragment's age, which breaks ties.
_WEIGHT = _YOUNGEST + 1
_CELLS = 1 << 22  # This many bits are unpacked at a time.


def search(contest: Contest, fragments: Sequence[int]) -> Searcher:
    """Search among the best paid fragments first, then for longer among more of them."""
    table = yield from _table(contest, fragments)
    prices = yield from _price(contest, table)
    random = Random(5)
    for each in count(2):
        cover = _Cover(_shortlist(table, prices, each), len(contest.core))
        yield table.size // 50 + 10 * each * len(contest.core)
        patience = 25 * each
        while patience:
            patience -= 1
            for _ in range(_SWAPS):
                if cover.missing:
                    cover.swap(contest.target, random.random())
                    continue
                if len(cover.losses) <= contest.target:
                    contest.offer_groups(enumerate(cover.groups(contest.core)))
                    patience = 25 * each
                if contest.settled:
                    return
                cover.drop()
            yield _SWAPS * (25 + 2 * len(cover.missing))


def _table(contest: Contest, fragments: Sequence[int]) -> Generator[int, None, Integers]:
    """Build a row for each fragment: its units' positions in the core, padded with the size of the core."""
    table = np.full((len(fragments), max(map(int.bit_count, fragments))), len(contest.core), np.int64)
    width, core = len(contest.graph) // 8 + 1, np.array(contest.core)
    batch = _CELLS // (8 * width) + 1
    for start in range(0, len(fragments), batch):
        packed = b"".join(units.to_bytes(width, "little") for units in fragments[start : start + batch])
        flags = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(-1, width), axis=1, bitorder="little")
        rows, units = flags.take(core, 1).view(bool).nonzero()
        table[start + rows, _rank_among_equals(rows)] = units
        yield flags.size // 200
    return table


def _price(contest: Contest, table: Integers) -> Generator[int, None, Integers]:
    """Tune the prices by subgradient steps. The sum of the prices minus all overpayment is always a lower bound."""
    size, stride = len(contest.core), _FRAGMENT // table.shape[1]
    prices = np.append(np.full(size, stride), 0)
    direction = np.zeros_like(prices)
    for _ in range(_ROUNDS):
        short = _shortlist(table, prices, 6)
        best, best_prices = 0, prices
        for _ in range(_STEPS_PER_ROUND):
            excess = prices[short].sum(1) - _FRAGMENT
            overpaid = excess > 0
            if (value := int(prices.sum() - excess[overpaid].sum())) > best:
                best, best_prices = value, prices
            lacking = 1 - np.bincount(short[overpaid].ravel(), minlength=size + 1)
            direction += (lacking * 256 - direction) // 4
            prices = np.maximum(prices + direction * stride // 1024, 0)
            prices[size] = 0
            yield 30 + short.size // 300
        stride = stride * 13 // 16
        # Only the whole table gives a proof: the shortlist may leave out a fragment that is overpaid.
        cost = int(best_prices.sum() - np.maximum(best_prices[table].sum(1) - _FRAGMENT, 0).sum())
        contest.refute((cost - 1) // _FRAGMENT)
        yield table.size // 100
    return best_prices


def _shortlist(table: Integers, prices: Integers, each: int) -> Integers:
    """Return the best paid fragments, `each` per unit, and add more for any unit that is in fewer than `each`."""
    size = len(prices) - 1
    if len(table) <= each * size:
        return table
    pay = prices[table].sum(1) * len(table) + np.arange(len(table))  # This breaks ties, so that all sorts agree.
    chosen = pay >= np.partition(pay, -each * size)[-each * size]
    scarce = np.bincount(table[chosen].ravel(), minlength=size + 1) < each
    scarce[size] = False
    rows, cells = scarce[table].nonzero()
    units = table[rows, cells]
    order = np.lexsort((-pay[rows], units))
    chosen[rows[order][_rank_among_equals(units[order]) < each]] = True
    return table.compress(chosen, 0)


def _rank_among_equals(ascending: Integers) -> Integers:
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


class _Cover:
    """A partial cover: the chosen fragments and the units that they miss. A unit gains weight while it is missing."""

    def __init__(self, table: Integers, size: int) -> None:
        self._members = [[unit for unit in row if unit < size] for row in table.tolist()]
        holders: list[list[int]] = [[] for _ in range(size)]
        for fragment, units in enumerate(self._members):
            for unit in units:
                holders[unit].append(fragment)
        self._holders = [np.array(fragments) for fragments in holders]
        self._weights, self._copies = [1] * size, [0] * size
        self._owners = [0] * size  # Entry i is the xor of the chosen fragments that hold unit i.
        # A fragment's score is the weight of the missing units that it holds.
        self._scores = (table < size).sum(1, dtype=np.int64) * _WEIGHT + _YOUNGEST
        self._step = 0
        self.losses: dict[int, int] = {}  # It maps each chosen fragment, oldest first, to the weight only it covers.
        self.missing = list(range(size))

    def swap(self, most: int, chance: float) -> None:
        """Drop fragments until fewer than `most` remain, then take the best one that holds a random missing unit."""
        dropped = -1
        while len(self.losses) >= most:
            dropped = self.drop()
        options = self._holders[self.missing[int(chance * len(self.missing))]]
        scores = self._scores[options]
        scores[options == dropped] = -1
        self._take(int(options[scores.argmax()]))
        if dropped >= 0:
            for unit in self.missing:
                self._weights[unit] += 1
                self._scores[self._holders[unit]] += _WEIGHT

    def drop(self) -> int:
        """Drop the fragment whose loss is smallest, but spare the newest if there is another."""
        losses = self.losses
        newest, its_loss = losses.popitem()
        dropped = min(losses, key=losses.__getitem__, default=newest)
        losses[newest] = its_loss
        del losses[dropped]
        self._step += 1
        self._scores[dropped] = _YOUNGEST - self._step & _YOUNGEST  # A chosen fragment held no missing unit.
        for unit in self._members[dropped]:
            self._copies[unit] -= 1
            self._owners[unit] ^= dropped
            if self._copies[unit] == 1:
                losses[self._owners[unit]] += self._weights[unit]
            elif not self._copies[unit]:
                self.missing.append(unit)
                self._scores[self._holders[unit]] += self._weights[unit] * _WEIGHT
        return dropped

    def groups(self, names: Sequence[int]) -> list[list[int]]:
        """Return the units of each chosen fragment, with every unit listed only once."""
        home = {unit: fragment for fragment in self.losses for unit in self._members[fragment]}
        return [[names[unit] for unit in self._members[chosen] if home[unit] == chosen] for chosen in self.losses]

    def _take(self, fragment: int) -> None:
        losses = self.losses
        losses[fragment] = 0
        for unit in self._members[fragment]:
            if self._copies[unit] == 1:
                losses[self._owners[unit]] -= self._weights[unit]
            elif not self._copies[unit]:
                self.missing.remove(unit)
                losses[fragment] += self._weights[unit]
                self._scores[self._holders[unit]] -= self._weights[unit] * _WEIGHT
            self._copies[unit] += 1
            self._owners[unit] ^= fragment
