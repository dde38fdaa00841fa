"""Local search with numpy, for problems that are exactly the colouring of their conflict graph.

The searches use only whole numbers, so their steps are the same on every machine.
"""

from collections import deque
from random import Random

import numpy as np
from numpy.typing import NDArray

from vsplit.solver.search.contest import Contest, Searcher, groups_of

Colours = NDArray[np.intp]

_STEPS = 400  # A searcher takes this many steps in one turn.
_NEVER = 1 << 40


class Colouring:
    """The core of the conflict graph, with its vertices renumbered from 0."""

    def __init__(self, contest: Contest) -> None:
        self._contest = contest
        width = len(contest.graph) // 8 + 1
        rows = (np.frombuffer(contest.graph[unit].to_bytes(width, "little"), np.uint8) for unit in contest.core)
        core = np.array(contest.core)
        self.neighbours = [np.flatnonzero(np.unpackbits(row, bitorder="little")[core]) for row in rows]
        self.size = len(core)
        self.degree = sum(map(len, self.neighbours)) // self.size
        self._vertex = {unit: vertex for vertex, unit in enumerate(contest.core)}

    def start(self) -> tuple[int, Colours]:
        """Return the target k, and the best plan's k largest groups as colours. Colour k means uncoloured."""
        contest = self._contest
        assert contest.best is not None
        groups = sorted(groups_of(contest.model, contest.best, contest.core).values(), key=len, reverse=True)
        colours = np.full(self.size, contest.target)
        for colour, group in enumerate(groups[: contest.target]):
            colours[[self._vertex[unit] for unit in group]] = colour
        return contest.target, colours

    def offer(self, k: int, colours: Colours) -> None:
        core = self._contest.core
        self._contest.offer_groups((c, [core[v] for v in np.flatnonzero(colours == c)]) for c in range(k))


def evict(contest: Contest) -> Searcher:
    """Give each uncoloured vertex the colour that evicts the lightest neighbours. Evicted vertices gain weight."""
    graph, random = Colouring(contest), Random(1).random
    neighbours = graph.neighbours
    while True:
        k, colours = graph.start()
        weights = np.ones(graph.size)
        evictions = [0] * graph.size
        waiting = deque(np.flatnonzero(colours == k).tolist())
        steps = 0
        while waiting and k == contest.target:
            vertex = waiting.popleft()
            around = neighbours[vertex]
            theirs = colours[around]
            costs = np.bincount(theirs, weights[around], k + 1)[:k]
            colour = costs.argmin()
            if costs[colour]:
                for other in around[theirs == colour].tolist():
                    colours[other] = k
                    waiting.append(other)
            colours[vertex] = colour
            evictions[vertex] += 1
            weights[vertex] = int(64 * (1 + evictions[vertex]) * (1 + 0.3 * random()))
            steps += 1
            if steps % _STEPS == 0:
                yield _STEPS * (4 + graph.degree // 150)
        if not waiting:
            graph.offer(k, colours)
        yield 2 * graph.size


def tabu(contest: Contest) -> Searcher:
    """Run TabuCol: colour every vertex, then recolour those that clash. A move cannot be undone for a while."""
    graph, random = Colouring(contest), Random(2).random
    neighbours, everyone = graph.neighbours, np.arange(graph.size)
    while True:
        k, colours = graph.start()
        clashes = np.array([np.bincount(colours[around], minlength=k + 1)[:k] for around in neighbours])
        for vertex in np.flatnonzero(colours == k).tolist():
            colours[vertex] = clashes[vertex].argmin()
            clashes[neighbours[vertex], colours[vertex]] += 1
        by_colour, flat = list(clashes.T), clashes.reshape(-1)
        own = everyone * k + colours
        banned_until = np.zeros_like(clashes)
        banned_until[everyone, colours] = _NEVER
        step = 0
        while k == contest.target:
            current = flat[own]
            clashing = current.nonzero()[0]
            if not len(clashing):
                graph.offer(k, colours)
                break
            step += 1
            changes = clashes.take(clashing, 0)
            changes -= current[clashing][:, None]
            changes[banned_until.take(clashing, 0) > step] = _NEVER
            changes = changes.ravel()
            best = (changes == changes[changes.argmin()]).nonzero()[0]
            row, colour = divmod(int(best[int(random() * len(best))]), k)
            vertex = int(clashing[row])
            old, around = colours[vertex], neighbours[vertex]
            by_colour[old][around] -= 1
            by_colour[colour][around] += 1
            colours[vertex], own[vertex] = colour, vertex * k + colour
            banned_until[vertex, old] = step + int(10 * random() + 0.6 * len(clashing)) + 2
            banned_until[vertex, colour] = _NEVER
            if step % _STEPS == 0:
                yield _STEPS * (12 + graph.degree // 100 + changes.size // 400)
        yield 5 * graph.size
