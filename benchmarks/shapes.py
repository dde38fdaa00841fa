"""Measures tables of awkward shapes, with many columns or with long texts, as whole processes in little memory.

python benchmarks/shapes.py [--only wide|long] [--rows N] [--repeats N] [--folder DIR]
"""

import argparse
import subprocess
import sys
from pathlib import Path

import yaml
from speed import HERE, VSPLIT, Bench, bench_in, figures, print_table, when_complete

MEMORY = ("--memory", "200MB")
WIDTHS = (100, 1000)
LONG_CASES = (
    ("same, spread", "clear", "stored"),
    ("distinct, clustered", "clear", "implicit"),
    ("distinct, clustered", "encrypted", "stored"),
)


def source(bench: Bench, shape: str, rows: int, detail: object) -> Path:
    path = bench.folder / f"{shape}-{rows}-{str(detail).replace(', ', '-')}.parquet"
    if not path.exists():
        with when_complete(path) as unfinished:
            arguments = [shape, str(unfinished), str(rows), str(detail)]
            subprocess.run([sys.executable, HERE / "shapes_inputs.py", *arguments], check=True)
    return path


def config(bench: Bench, path: Path, **keys: object) -> Path:
    """Two fragments share the clear columns."""
    policy = {"encrypt": ["id"], "forbidden": [["c1", "c2"]], "other_columns": "anywhere"}
    stores = {"locations": {"a": "out/a", "b": "out/b"}, "vault": "out/vault", "key": "out/key"}
    file = bench.folder / "shapes.yaml"
    file.write_text(yaml.safe_dump({"table": "t", "source": str(path), **policy, **stores} | keys))
    return file


def wide(bench: Bench, rows: int, repeats: int) -> None:
    for _ in range(repeats):
        for width in WIDTHS:
            own = config(bench, source(bench, "wide", rows, width))
            bench.measure(f"run {width}", VSPLIT, "run", own, "--quiet", *MEMORY, fresh=True)
    costs = {width: bench[f"run {width}"] for width in WIDTHS}
    lines = [[f"{w:,}", *figures(cost), f"{cost.seconds / costs[WIDTHS[0]].seconds:.1f}"] for w, cost in costs.items()]
    print_table(["columns", "s", "peak GB", f"÷ {WIDTHS[0]} columns"], lines)


def long(bench: Bench, rows: int) -> None:
    """Each command runs once, since a peak hardly varies."""
    output = ("-o", bench.folder / "output.parquet")
    commands = {
        "run": (),
        "join": output,
        "query": ("select * from t", *output),
        "verify": ("--against-source",),
        "erase": ("--where", "id=7"),
        "compact": (),
    }
    lines = []
    for texts, place, links in LONG_CASES:
        encrypted = ["id", "note"] if place == "encrypted" else ["id"]
        own, case = config(bench, source(bench, "long", rows, texts), encrypt=encrypted, links=links), [texts, place]
        for verb, arguments in commands.items():
            bench.measure(f"{verb} {case}", VSPLIT, verb, own, *arguments, "--quiet", *MEMORY, fresh=verb == "run")
        lines.append([*case, links, *(figures(bench[f"{verb} {case}"])[1] for verb in commands)])
    print_table(["peak GB, for texts that are", "column", "links", *commands], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("wide", "long"))
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--repeats", type=int, default=3, help="of the wide tables")
    parser.add_argument("--folder", type=Path, help="keeps the generated tables, for the next time")
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        if options.only != "long":
            wide(bench, options.rows, options.repeats)
        if options.only != "wide":
            long(bench, options.rows)


if __name__ == "__main__":
    main()
