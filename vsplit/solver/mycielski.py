"""A lower bound that goes past the largest clique: Mycielski's construction, found inside the conflict graph.

Take a subgraph that needs k colours. Suppose that each of its vertices has a twin, joined to all the same
neighbours, and that one hub is joined to every twin. With k colours, each vertex of the hub's colour could take
its twin's instead, which would leave the subgraph with k - 1. So the whole needs k + 1, and may be grown again.
"""

from .bitsets import bits, mask_of, union
from .contest import Contest, Engine
from .graph import Graph

Subgraph = dict[int, int]  # vertex -> its neighbours in the subgraph

_MOST_CLIQUES = 100
_MOST_VERTICES = 600


def engine(contest: Contest) -> Engine:
    """Grow each of the largest known cliques as far as it goes."""
    graph, core = contest.graph, mask_of(contest.core)
    for clique in [contest.clique, *contest.cliques[:_MOST_CLIQUES]]:
        whole = mask_of(clique)
        subgraph: Subgraph | None = {vertex: whole ^ 1 << vertex for vertex in clique}
        needs = len(clique)
        while subgraph and len(subgraph) <= _MOST_VERTICES:
            contest.refute(needs - 1)
            yield 10 + sum(map(int.bit_count, subgraph.values())) // 2
            subgraph, needs = _grown(graph, subgraph, core), needs + 1


def _grown(graph: Graph, subgraph: Subgraph, core: int) -> Subgraph | None:
    twins, hubs = {}, core
    for vertex, neighbours in subgraph.items():
        twins[vertex] = core
        for neighbour in bits(neighbours):
            twins[vertex] &= graph[neighbour]
        hubs &= union(graph[twin] for twin in bits(twins[vertex]))
        if not hubs:
            return None
    hub, grown = bits(hubs)[0], dict(subgraph)
    for vertex, neighbours in subgraph.items():
        twin = bits(twins[vertex] & graph[hub])[0]
        for other in [hub, *bits(neighbours)]:
            grown[twin] = grown.get(twin, 0) | 1 << other
            grown[other] = grown.get(other, 0) | 1 << twin
    return grown
