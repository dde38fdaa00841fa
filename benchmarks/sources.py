"""Splits a workbook, JSON Lines and a folder of small CSV files, beside the Polars script, as whole processes.

python benchmarks/sources.py [--scale FRACTION] [--repeats N] [--folder DIR]
"""

import argparse
from pathlib import Path

from speed import VSPLIT, Bench, bench_in, figures, print_table

# Each case has its file's ending, its rows and its target. A file in the folder has 100 rows.
CASES = {
    "XLSX": ("xlsx", 200_000, 2.5),
    "JSON Lines": ("jsonl", 1_000_000, 2),
    "small CSV files": ("folder", 200_000, 3),
}


def compare(bench: Bench, kind: str, rows: int, repeats: int) -> list[str]:
    source = bench.source(rows, kind)
    config = bench.config("paper-hospital.yaml", source)
    peer = bench.peer("Polars", source, bench.plan(source))
    for _ in range(repeats):
        bench.measure(f"Polars {kind}", *peer, fresh=True)
        bench.measure(f"run {kind}", VSPLIT, "run", config, "--quiet", fresh=True)
    run, polars = bench[f"run {kind}"], bench[f"Polars {kind}"]
    return [f"{rows:,}", *figures(run), *figures(polars), f"{run.seconds / polars.seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the rows, such as 0.05 for a trial")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the generated tables, for the next time")
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        lines = [
            [name, *compare(bench, kind, int(rows * options.scale), options.repeats), str(target)]
            for name, (kind, rows, target) in CASES.items()
        ]
    print_table(["source", "rows", "s", "peak GB", "Polars, s", "Polars, peak GB", "÷ Polars", "target"], lines)


if __name__ == "__main__":
    main()
