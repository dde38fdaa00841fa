"""Measures `links: implicit` beside stored links and the peers: locally, to a slow S3, and at ten times the rows.

python benchmarks/implicit_links.py [--rows N] [--large N] [--repeats N] [--folder DIR]
"""

import argparse
from pathlib import Path

from slow_network import slow_s3
from speed import VSPLIT, Bench, bench_in, figures, print_table

CONFIG = "paper-hospital.yaml"
LINKS = ("stored", "implicit")
BYTES_PER_SECOND = 50e6


def locally(bench: Bench, rows: int, repeats: int) -> None:
    source = bench.source(rows, "parquet")
    plan = bench.plan(source)
    peers = {name: bench.peer(name, source, plan) for name in ("floor", "Polars")}
    for _ in range(repeats):
        for name, command in peers.items():
            bench.measure(name, *command, fresh=True)
        for links in LINKS:
            bench.vsplit(links, source, links=links)
    floor, polars, lines = bench["floor"], bench["Polars"], []
    for name in (*peers, *(f"run {links}" for links in LINKS)):
        cost = bench[name]
        sizes = f"{cost.stored / 1e6:.0f}", f"{cost.stored / floor.stored:.2f}"
        lines.append([name, *figures(cost), f"{cost.seconds / polars.seconds:.2f}", *sizes])
    print_table([f"{rows:,} rows", "s", "peak GB", "÷ Polars", "stored MB", "÷ floor"], lines)
    lines = []
    for verb in ("join", "verify"):
        stored, implicit = (bench[f"{verb} {links}"] for links in LINKS)
        lines.append([verb, *figures(implicit), f"{implicit.seconds / stored.seconds:.2f}"])
    print_table(["implicit links", "s", "peak GB", "÷ stored links"], lines)


def at_scale(bench: Bench, rows: int) -> None:
    bench.vsplit("large", bench.source(rows, "parquet"), "--memory", "1GB", links="implicit")
    lines = [[verb, *figures(bench[f"{verb} large"])] for verb in ("run", "join", "verify")]
    print_table([f"{rows:,} rows, implicit links, 1GB", "s", "peak GB"], lines)


def to_s3(bench: Bench, rows: int, repeats: int) -> None:
    source = bench.source(rows, "parquet")
    polars = bench.peer("Polars", source, bench.plan(source))
    with slow_s3(bytes_per_second=BYTES_PER_SECOND, folder=bench.folder) as s3:
        for _ in range(repeats):
            bucket = s3.bucket()
            bench.measure("Polars to S3", *polars, bucket["endpoint_url"], bucket["url"], fresh=True)
            for links in LINKS:
                stores = {"locations": {name: s3.bucket() for name in "abc"}, "vault": s3.bucket()}
                config = bench.config(CONFIG, source, links=links, **stores)
                bench.measure(f"run {links} to S3", VSPLIT, "run", config, "--quiet", fresh=True)
    costs = {name: bench[f"{name} to S3"].seconds for name in ("Polars", *(f"run {links}" for links in LINKS))}
    lines = [[name, f"{seconds:.1f}", f"{seconds / costs['Polars']:.2f}"] for name, seconds in costs.items()]
    print_table([f"{rows:,} rows to S3 at {BYTES_PER_SECOND / 1e6:.0f} MB/s", "s", "÷ Polars"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--large", type=int, default=50_000_000, help="0 leaves the large run out")
    parser.add_argument("--repeats", type=int, default=3, help="of all but the large run")
    parser.add_argument("--folder", type=Path, help="keeps the generated tables, for the next time")
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        locally(bench, options.rows, options.repeats)
        if options.large:
            at_scale(bench, options.large)
        to_s3(bench, options.rows, options.repeats)  # It is last, because it makes this process large.


if __name__ == "__main__":
    main()
