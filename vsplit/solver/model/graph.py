"""The conflict graph, which joins two units if they cannot share a fragment. A clique in it is a lower bound."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
from random import Random

from vsplit.solver.model.bitsets import bits, mask_of, union
from vsplit.solver.model.model import Model, Unit

Graph = Sequence[int]  # Entry i is the bitset of unit i's neighbours.

_COVERS = 4


def conflict_graph(model: Model) -> Graph:
    rules, knowers = model.rules, model.knowers
    enemies = [union(map(knowers.__getitem__, bits(rivals))) for rivals in rules.rivals]
    graph = [union(map(enemies.__getitem__, unit.known)) for unit in model.units]
    if not rules.pairwise:
        for index, unit in enumerate(model.units):
            graph[index] |= _wider_conflicts(model, unit, graph[index])
    return graph


def _wider_conflicts(model: Model, unit: Unit, found: int) -> int:
    rules = model.rules
    for forbidden in {forbidden for column in unit.known for forbidden in rules.wide[column]}:
        found |= _knowing(model, forbidden & ~unit.knows)
    parts = (given & ~unit.knows for given in rules.joint if given & unit.knows)
    suspects = union(_knowing(model, missing) for missing in parts if missing) & ~found
    return found | mask_of(i for i in bits(suspects) if rules.extend(unit.knows, model.units[i].knows) is None)


def _knowing(model: Model, columns: int) -> int:
    units = -1
    while columns and units:
        column = columns.bit_length() - 1
        columns ^= 1 << column
        units &= model.knowers[column]
    return units


def greedy_clique(graph: Graph) -> list[int]:
    clique, candidates = [], -1
    for vertex in _by_degree(graph):
        if candidates >> vertex & 1:
            clique.append(vertex)
            candidates &= graph[vertex]
    return clique


def wander_cliques(graph: Graph) -> Iterator[list[int]]:
    """Yield cliques without end. Each step adds a vertex, or swaps one in, or restarts from another vertex."""
    random = Random(0).random
    everyone = (1 << len(graph)) - 1
    for start in cycle(_by_degree(graph)):
        clique, visited = [start], 1 << start
        for _ in range(4 * len(graph)):
            yield clique
            fitting, nearly = everyone, 0
            for vertex in clique:
                nearly = nearly & graph[vertex] | fitting
                fitting &= graph[vertex]
            choices = fitting or nearly & ~visited
            if not choices or visited.bit_count() > 6 * len(clique):
                break
            vertex = max(
                (_near(choices, int(random() * len(graph))) for _ in range(3)),
                key=lambda vertex: (graph[vertex] & choices).bit_count(),
            )
            clique = [other for other in clique if graph[vertex] >> other & 1] + [vertex]
            visited |= 1 << vertex


def varied(cliques: Iterable[int], within: int) -> list[list[int]]:
    """Choose cliques, largest first. Skip a clique if each of its vertices is in `_COVERS` chosen ones already."""
    chosen, covered = [], Counter[int]()
    for clique in sorted({clique & within for clique in cliques}, key=lambda clique: (-clique.bit_count(), clique)):
        members = bits(clique)
        if len(members) > 2 and any(covered[vertex] < _COVERS for vertex in members):
            chosen.append(members)
            covered.update(members)
    return chosen


def peel(graph: Graph, colours: int, keep: int) -> tuple[list[int], list[int]]:
    """Split the vertices into a core and a rest that first fit can add, in order, to any colouring of the core.

    A vertex leaves the core if it has fewer than `colours` neighbours, or if another vertex has all its neighbours.
    """
    alive = (1 << len(graph)) - 1
    waiting: list[int] = []
    suspects = alive
    while suspects:
        touched = 0
        for vertex in bits(suspects & ~keep):
            if (graph[vertex] & alive).bit_count() < colours or _dominated(graph, vertex, alive):
                alive ^= 1 << vertex
                touched |= graph[vertex]
                waiting.append(vertex)
        suspects = touched & alive
    return bits(alive), waiting[::-1]


def _dominated(graph: Graph, vertex: int, alive: int) -> bool:
    others, neighbours = alive ^ 1 << vertex, graph[vertex] & alive
    while neighbours and others:
        neighbour = neighbours.bit_length() - 1
        neighbours ^= 1 << neighbour
        others &= graph[neighbour]
    return bool(others)


def _by_degree(graph: Graph) -> list[int]:
    return sorted(range(len(graph)), key=lambda vertex: -graph[vertex].bit_count())


def _near(choices: int, position: int) -> int:
    """Return the greatest member of `choices` below `position`, or the greatest of all if there is none."""
    return (choices & (1 << position) - 1 or choices).bit_length() - 1
