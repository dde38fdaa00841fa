"""Colour a folder of DIMACS graphs with the solver and with GCol, and print the results as Markdown.

    python benchmarks/colouring.py FOLDER [--time-limit 10] [--no-gcol] [--only NAME ...]

A graph is a policy with a column for each vertex and a forbidden pair for each edge. If FOLDER has a
best_known.csv, with the columns `instance` and `best_known`, the results are scored against it.
Exits with 1 if a lower bound exceeds a colouring that is known to exist.
"""

import argparse
import csv
import random
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vsplit.solver import ColumnSet, CoveringProblem, solve

GCOL_ITERATIONS = 10_000
GCOL_TABU = 2


@dataclass(frozen=True)
class DimacsGraph:
    name: str
    vertices: list[int]
    edges: list[tuple[int, int]]


@dataclass(frozen=True)
class ColouringRun:
    colours: int
    seconds: float


@dataclass(frozen=True)
class GraphResult:
    graph: DimacsGraph
    best_known: int | None
    ours: ColouringRun
    lower_bound: int
    peers: list[ColouringRun]

    @property
    def false_bound(self) -> bool:
        return any(self.lower_bound > k for k in [self.best_known, *(run.colours for run in self.peers)] if k)


def read_graph(path: Path) -> DimacsGraph:
    size, edges = 0, set()
    for words in map(str.split, path.read_text(encoding="latin-1").splitlines()):
        if words[:1] == ["p"]:
            size = int(words[2])
        elif words[:1] == ["e"] and words[1] != words[2]:
            first, second = sorted(map(int, words[1:3]))
            edges.add((first, second))
    return DimacsGraph(path.stem, list(range(1, size + 1)), sorted(edges))


def read_best_known(folder: Path) -> dict[str, int]:
    path = folder / "best_known.csv"
    if not path.exists():
        return {}
    return {row["instance"]: int(row["best_known"]) for row in csv.DictReader(path.read_text().splitlines())}


def count_colours(graph: DimacsGraph, colour: Mapping[int, object]) -> int:
    if any(colour[first] == colour[second] for first, second in graph.edges):
        raise SystemExit(f"{graph.name}: two neighbours have one colour")
    return len({colour[vertex] for vertex in graph.vertices})


def run_vsplit(graph: DimacsGraph, time_limit: float) -> tuple[ColouringRun, int]:
    problem = CoveringProblem(
        tuple(map(str, graph.vertices)), tuple(ColumnSet((str(a), str(b))) for a, b in graph.edges)
    )
    start = time.perf_counter()
    solution = solve(problem, "auto", time_limit)
    seconds = time.perf_counter() - start
    colour = {int(column): name for name, columns in solution.fragments.items() for column in columns}
    return ColouringRun(count_colours(graph, colour), seconds), solution.lower_bound


def run_gcol(graph: DimacsGraph, iterations: int) -> ColouringRun:
    import gcol  # type: ignore[import-untyped]
    import networkx  # type: ignore[import-untyped]

    network = networkx.Graph()
    network.add_nodes_from(graph.vertices)
    network.add_edges_from(graph.edges)
    random.seed(0)
    start = time.perf_counter()
    colour = gcol.node_coloring(network, opt_alg=GCOL_TABU, it_limit=iterations)
    seconds = time.perf_counter() - start
    return ColouringRun(count_colours(graph, colour), seconds)


def run_peers(graph: DimacsGraph, time_limit: float, enough: int) -> list[ColouringRun]:
    """GCol has no time limit, so a short run sets how many iterations fill ours. It stops at `enough` colours."""
    short = run_gcol(graph, GCOL_ITERATIONS)
    if short.colours <= enough or short.seconds >= time_limit:
        return [short, short]
    return [short, run_gcol(graph, int(GCOL_ITERATIONS * time_limit / short.seconds))]


def measure(graph: DimacsGraph, best_known: int | None, time_limit: float, with_gcol: bool) -> GraphResult:
    ours, lower_bound = run_vsplit(graph, time_limit)
    peers = run_peers(graph, time_limit, best_known or lower_bound) if with_gcol else []
    return GraphResult(graph, best_known, ours, lower_bound, peers)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def summarise(results: Sequence[GraphResult], names: Sequence[str]) -> None:
    header(f"of {len(results)} graphs", "matches best known", "proved optimal", "colours in all", "seconds in all")
    for position, name in enumerate(names):
        runs = [[result.ours, *result.peers][position] for result in results]
        row(
            name,
            sum(run.colours <= (result.best_known or 0) for run, result in zip(runs, results, strict=True)),
            sum(result.ours.colours == result.lower_bound for result in results) if position == 0 else "",
            sum(run.colours for run in runs),
            f"{sum(run.seconds for run in runs):.0f}",
        )
    print(f"\nFalse bounds: {sum(result.false_bound for result in results)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each graph")
    parser.add_argument("--no-gcol", action="store_true", help="run vsplit alone")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="graphs to run, without .col")
    options = parser.parse_args()
    paths = [path for path in sorted(options.folder.glob("*.col")) if not options.only or path.stem in options.only]
    if not paths:
        parser.error(f"no such .col files in {options.folder}")
    best_known = read_best_known(options.folder)
    peers = [] if options.no_gcol else [f"GCol, {GCOL_ITERATIONS:,} iterations", "GCol, equal time"]
    header("graph", "vertices", "edges", "best known", "lower bound", "vsplit", *peers)
    results = []
    for graph in map(read_graph, paths):
        result = measure(graph, best_known.get(graph.name), options.time_limit, bool(peers))
        results.append(result)
        runs = (f"{run.colours} in {run.seconds:.1f} s" for run in [result.ours, *result.peers])
        row(graph.name, len(graph.vertices), len(graph.edges), result.best_known or "", result.lower_bound, *runs)
    print()
    summarise(results, ["vsplit", *peers])
    return int(any(result.false_bound for result in results))


if __name__ == "__main__":
    sys.exit(main())
