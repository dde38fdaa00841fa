"""Repeat the experiments of Farràs, Ribes-González and Ricci (arXiv:1801.05974), and print them as Markdown.

    python benchmarks/paper.py [TABLE ...] [--samples N] [--time-limit 10] [--plot FILE]

comparison   the Gröbner method against Algorithm 2 on small policies, with `exact` added
time         running time of Algorithms 1 and 2 on random policies
reduction    how much smaller Algorithm 2's plans are than Algorithm 1's
excess       how much larger Algorithm 2's plans are than the optimum
proofs       how often `auto` proves the optimum, up to 30 columns
usual        `auto` against Algorithm 2 on policies that need two to five fragments
fit          `plan --fit` for 100 columns on three locations
search       `auto` against Algorithm 2, up to 70 columns; --plot draws this table
large        1,000 columns with 5,000 forbidden and 500 together sets

The paper's own figures are in brackets. Every random policy is seeded.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from pathlib import Path
from random import Random
from statistics import mean, median

from vsplit.solver import ColumnSet, CoveringProblem, LocationState, Method, Solution, all_optimal, fit, solve

# forbidden, together, then the paper's count of optimal coverings, Gröbner time and Algorithm 2 time
COMPARISON = [
    ("023 012 014 123", "125 135 025 4", "15", "6.68 s", "3.84 ms"),
    ("023 012 014", "125 135 025 4", "3", "1.12 ms", "1.19 ms"),
    ("045 123 89", "124 458 09 238", "1", "316 ms", "1.41 ms"),
    ("13 168 34 79 036", "023 012 36 46 78 07 9", "204", "16 h 45 min", "4.88 ms"),
    ("02 168 34 79 03", "01 128 35 46 78 04 23 9", "2", "1.87 s", "2.19 ms"),
    ("123", "14 24 3", "7", "", ""),
]
FITS = [("grouped rules", 10, 20), ("grouped rules", 40, 30), *(("sets", n, 30) for n in (150, 300, 600, 2000))]
DENSITIES = (0.1, 0.4, 0.7, 1.0)
SECONDS = {  # Algorithm 1 at each density, then Algorithm 2
    10: (0.003, 0.010, 0.029, 0.066, 0.005, 0.020, 0.057, 0.125),
    20: (0.018, 0.181, 0.740, 1.989, 0.036, 0.347, 1.255, 3.021),
    30: (0.065, 1.150, 5.134, 14.80, 0.136, 2.023, 7.769, 19.88),
    40: (0.186, 4.415, 21.10, 61.85, 0.384, 7.116, 29.03, 78.39),
    50: (0.442, 12.69, 63.28, 190.6, 0.891, 19.29, 81.76, 227.8),
    60: (0.941, 30.45, 155.8, 478.7, 1.864, 43.95, 193.2, 552.9),
    70: (1.803, 63.69, 338.6, 1054, 3.452, 88.57, 403.8, 1177),
}
SMALL_DENSITIES = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
REDUCTION = {
    5: (0.01233, 0.2569, 0.5101, 0.3551, 0.09567, 0),
    6: (0.07317, 1.006, 1.234, 0.7517, 0.3193, 0.08730),
    7: (0.2227, 1.991, 1.876, 1.193, 0.6438, 0.3433),
    8: (0.5131, 3.000, 2.486, 1.709, 1.075, 0.7280),
    9: (0.9214, 3.675, 3.007, 2.269, 1.600, 1.184),
    10: (1.609, 4.275, 3.563, 2.799, 2.087, 1.634),
}
EXCESS = {
    5: (0.00003333, 0.0002666, 0.003666, 0.001333, 0.00001333, 0),
    6: (0.001333, 0.0250, 0.1045, 0.07500, 0.03203, 0.02680),
    7: (0.009333, 0.3333, 0.3250, 0.1683, 0.1602, 0.1548),
    8: (0.06667, 0.5167, 0.4083, 0.4844, 0.3111, 0.1940),
    9: (0.1333, 0.8417, 1.041, 0.8906, 0.8411, 0.3667),
    10: (0.3333, 1.493, 1.601, 1.396, 1.210, 0.9015),
}


@dataclass(frozen=True)
class Options:
    samples: int
    time_limit: float
    plot: Path | None


@dataclass(frozen=True)
class Point:
    """Mean numbers of fragments."""

    columns: int
    density: float
    heuristic: float
    auto: float
    lower_bound: float

    @property
    def saving(self) -> float:
        return 1 - self.auto / self.heuristic


def random_policies(size: int, density: float, samples: int) -> Iterator[CoveringProblem]:
    """The paper's model: each pair is drawn with this probability, and a coin makes it forbidden or together."""
    random = Random(f"{size} {density}")
    columns = tuple(map(str, range(size)))
    for _ in range(samples):
        forbidden: list[ColumnSet] = []
        together: list[ColumnSet] = []
        for pair in combinations(columns, 2):
            if random.random() < density:
                random.choice([forbidden, together]).append(ColumnSet(pair))
        grouped = {column for rule in together for column in rule.columns}
        together += [ColumnSet((column,)) for column in columns if column not in grouped]
        random.shuffle(forbidden)
        random.shuffle(together)
        yield CoveringProblem(columns, tuple(forbidden), tuple(together))


def large_policy(seed: int) -> CoveringProblem:
    random = Random(seed)
    columns = tuple(map(str, range(1000)))
    together = [ColumnSet(tuple(random.sample(columns, random.randint(2, 5)))) for _ in range(500)]
    groups = [set(rule.columns) for rule in together]
    forbidden: list[ColumnSet] = []
    while len(forbidden) < 5000:
        drawn = random.sample(columns, random.randint(2, 5))
        if not any(group.issuperset(drawn) for group in groups):
            forbidden.append(ColumnSet(tuple(drawn)))
    return CoveringProblem(columns, tuple(forbidden), tuple(together))


def crowded_policy(seed: int, kind: str, rules: int, together: int) -> CoveringProblem:
    """A rule has two members, or in one case of three, three. They are columns, or groups of eight."""
    random, columns = Random(seed), tuple(map(str, range(100)))
    members = [columns[start:80:10] for start in range(10)] if kind == "grouped rules" else [(c,) for c in columns]
    forbidden = (own for _ in range(rules) for own in product(*random.sample(members, random.choice((2, 2, 3)))))
    sets = (tuple(random.sample(columns, random.randint(2, 4))) for _ in range(together))
    locations = tuple(map(LocationState, "abc"))
    return CoveringProblem(columns, tuple(map(ColumnSet, forbidden)), tuple(map(ColumnSet, sets)), locations=locations)


def digit_policy(forbidden: str, together: str) -> CoveringProblem:
    rules = [tuple(ColumnSet(tuple(word)) for word in text.split()) for text in (forbidden, together)]
    return CoveringProblem(tuple(sorted(set(forbidden + together) - {" "})), rules[0], rules[1])


def timed(problem: CoveringProblem, method: Method, time_limit: float = 10.0) -> tuple[Solution, float]:
    """The whole call: reduction, search, bounds and the final check."""
    start = time.perf_counter()
    solution = solve(problem, method, time_limit)
    return solution, time.perf_counter() - start


def fragments(problem: CoveringProblem, method: Method) -> int:
    return len(solve(problem, method).fragments)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def comparison(options: Options) -> None:
    """Fragments and median time, libraries already imported"""
    header("forbidden", "together", "optimal coverings", "stored columns", "groebner", "heuristic", "exact")
    for forbidden, together, count, groebner_time, heuristic_time in COMPARISON:
        problem, cells = digit_policy(forbidden, together), []
        methods: dict[Method, str] = {"groebner": groebner_time, "heuristic": heuristic_time, "exact": ""}
        for method, published in methods.items():
            size = fragments(problem, method)
            seconds = median(timed(problem, method)[1] for _ in range(options.samples))
            cells.append(f"{size} in {seconds * 1000:.1f} ms" + (f" ({published})" if published else ""))
        coverings, complete = all_optimal(problem, "groebner")
        if not complete or all_optimal(problem, "exact") != (coverings, True):
            raise SystemExit(f"groebner and exact list different coverings for {forbidden}")
        stored = sum(map(len, solve(problem, "exact").fragments.values()))
        row(forbidden, together, f"{len(coverings)} ({count})", stored, *cells)


def running_time(options: Options) -> None:
    """Mean milliseconds, against the paper's seconds"""
    methods: list[Method] = ["greedy", "heuristic"]
    cases = [(method, density) for method in methods for density in DENSITIES]
    header("n", *(f"{method}, ρ = {density}" for method, density in cases))
    for size, published in SECONDS.items():
        seconds = (mean(timed(p, m)[1] for p in random_policies(size, d, options.samples)) for m, d in cases)
        row(size, *(f"{ours * 1000:.1f} ms ({theirs:g} s)" for ours, theirs in zip(seconds, published, strict=True)))


def percentages(
    published: Mapping[int, Sequence[float]], share: Callable[[CoveringProblem], float], samples: int
) -> None:
    header("n", *(f"ρ = {density}" for density in SMALL_DENSITIES))
    for size, figures in published.items():
        shares = (mean(map(share, random_policies(size, density, samples))) for density in SMALL_DENSITIES)
        row(size, *(f"{100 * ours:.2f} ({theirs:.2f})" for ours, theirs in zip(shares, figures, strict=True)))


def reduction(options: Options) -> None:
    """Mean percentage by which heuristic's plans are smaller than greedy's"""
    percentages(REDUCTION, lambda p: 1 - fragments(p, "heuristic") / fragments(p, "greedy"), options.samples)


def excess(options: Options) -> None:
    """Mean percentage by which heuristic's plans exceed the optimum"""

    def share(problem: CoveringProblem) -> float:
        quick = solve(problem, "heuristic")
        best = quick if quick.optimal else solve(problem, "exact")
        if not best.optimal:
            raise SystemExit("exact ran out of time")
        return len(quick.fragments) / len(best.fragments) - 1

    percentages(EXCESS, share, options.samples)


def proofs(options: Options) -> None:
    """Policies on which auto proves the optimum, and its longest run"""
    header("n", *(f"ρ = {density}" for density in DENSITIES))
    for size in (10, 20, 30):
        cells = []
        for density in DENSITIES:
            runs = [timed(p, "auto", options.time_limit) for p in random_policies(size, density, options.samples)]
            proved = sum(solution.optimal for solution, _ in runs)
            cells.append(f"{proved} of {len(runs)}, {max(seconds for _, seconds in runs):.2f} s")
        row(size, *cells)


def usual(options: Options) -> None:
    """Mean fragments, by the proved optimum"""
    header("optimum", "policies", "heuristic", "saving", "policies with a saving")
    sizes: dict[int, list[int]] = {fewest: [] for fewest in range(2, 6)}
    for size, density in product((10, 20, 30, 50, 70), (0.05, 0.1, 0.2)):
        for problem in random_policies(size, density, options.samples):
            # Only a policy that the heuristic fits in a few more fragments is worth the search.
            if (found := fragments(problem, "heuristic")) <= 2 * max(sizes):
                solution = solve(problem, "auto", options.time_limit)
                if solution.optimal and len(solution.fragments) in sizes:
                    sizes[len(solution.fragments)].append(found)
    pairs = {str(fewest): [(fewest, found) for found in own] for fewest, own in sizes.items() if own}
    for label, own in (pairs | {"all": list(chain(*pairs.values()))}).items():
        best, found = (mean(column) for column in zip(*own, strict=True))
        row(label, len(own), f"{found:.2f}", f"{1 - best / found:.1%}", sum(one < other for one, other in own))


def fitting(options: Options) -> None:
    """Answers that were proved, the mean sacrifice, and the longest run"""
    header("forbidden", "together sets", "proved", "sets given up", "columns encrypted", "s")
    for kind, rules, together in FITS:
        answers, longest = [], 0.0
        for seed in range(options.samples):
            problem, start = crowded_policy(seed, kind, rules, together), time.perf_counter()
            answers.append(fit(problem, options.time_limit))
            longest = max(longest, time.perf_counter() - start)
        lost = (f"{mean(len(getattr(each, field)) for each in answers):.1f}" for field in ("not_together", "encrypt"))
        proved = f"{sum(each.optimal for each in answers)} of {len(answers)}"
        row(f"{rules:,} {kind}", together, proved, *lost, f"{longest:.2f}")


def search(options: Options) -> None:
    """Mean fragments"""
    header("n", "ρ", "heuristic", "auto", "lower bound", "saving", "proved")
    points = []
    for size in (10, 30, 50, 70):
        for density in DENSITIES[1:]:
            policies = list(random_policies(size, density, options.samples))
            solutions = [solve(problem, "auto", options.time_limit) for problem in policies]
            point = Point(
                size,
                density,
                heuristic=mean(fragments(problem, "heuristic") for problem in policies),
                auto=mean(len(solution.fragments) for solution in solutions),
                lower_bound=mean(solution.lower_bound for solution in solutions),
            )
            points.append(point)
            means = (f"{value:.1f}" for value in (point.heuristic, point.auto, point.lower_bound))
            proved = sum(solution.optimal for solution in solutions)
            row(size, density, *means, f"{point.saving:.1%}", f"{proved} of {len(solutions)}")
    print(f"\nMean saving at n = 70: {mean(point.saving for point in points if point.columns == 70):.1%}")
    if options.plot:
        draw(points, options.time_limit, options.plot)


def draw(points: Sequence[Point], time_limit: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(DENSITIES[1:]))
    for panel, density in zip(panels, DENSITIES[1:], strict=True):
        line = [point for point in points if point.density == density]
        sizes = [point.columns for point in line]
        panel.plot(sizes, [p.heuristic for p in line], "s-", color="tab:orange", label="heuristic (Algorithm 2)")
        panel.plot(sizes, [p.auto for p in line], "o-", color="tab:blue", label=f"auto, {time_limit:g} s")
        panel.plot(sizes, [p.lower_bound for p in line], ":", color="black", label="proved lower bound")
        panel.set(title=f"ρ = {density}", xlabel="columns", xticks=sizes, ylim=(0, None))
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("fragments")
    panels[0].legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def large(options: Options) -> None:
    """Fragments, stored columns and time"""
    header("seed", "method", "fragments", "lower bound", "stored columns", "seconds")
    methods: list[Method] = ["heuristic", "exact", "auto"]
    for seed in range(options.samples):
        problem = large_policy(seed)
        for method in methods:
            solution, seconds = timed(problem, method, options.time_limit)
            stored = sum(map(len, solution.fragments.values()))
            row(seed, method, len(solution.fragments), solution.lower_bound, stored, f"{seconds:.2f}")


TABLES: dict[str, tuple[Callable[[Options], None], int]] = {  # with the default number of samples
    "comparison": (comparison, 5),
    "time": (running_time, 20),
    "reduction": (reduction, 1000),
    "excess": (excess, 500),
    "proofs": (proofs, 20),
    "usual": (usual, 20),
    "fit": (fitting, 5),
    "search": (search, 3),
    "large": (large, 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="default: all")
    parser.add_argument("--samples", type=int, help="runs or random policies for each cell")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each search")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="where to draw the search table")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - TABLES.keys():
        parser.error(f"no table {', '.join(sorted(unknown))}; choose from {', '.join(TABLES)}")
    for name in arguments.tables or TABLES:
        table, samples = TABLES[name]
        options = Options(arguments.samples or samples, arguments.time_limit, arguments.plot)
        print(f"## {name}\n\n{table.__doc__}. Samples: {options.samples}.\n")
        table(options)
        print()


if __name__ == "__main__":
    main()
