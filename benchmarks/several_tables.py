"""Times what datasets add, as whole processes: a plan for many tables, and pseudonyms for many rows.

python benchmarks/several_tables.py [--rows N] [--tables N] [--columns N] [--repeats N] [--folder DIR]
"""

import argparse
import json
import random
import sys
from pathlib import Path

import yaml
from speed import HERE, VSPLIT, Bench, bench_in, figures, print_table

CONFIG = "paper-hospital.yaml"
TIME_LIMIT = 10


def wide_dataset(folder: Path, tables: int, columns: int, forbidden: int) -> Path:
    """Each table refers to an earlier one. The sets are drawn at random from all columns, so most span tables."""
    rng, names, specs = random.Random(0), [f"c{index}" for index in range(columns // tables - 2)], {}
    for index in range(tables):
        (folder / f"t{index}.csv").write_text(f"id,parent,{','.join(names)}\n{','.join('1' * (len(names) + 2))}\n")
        references = {"parent": f"t{rng.randrange(index)}.id"} if index else {}
        specs[f"t{index}"] = {"source": f"t{index}.csv", "encrypt": ["id", "parent"], "references": references}
    clear = [f"{table}.{name}" for table in specs for name in names]
    together = [rng.sample(clear, 3) for _ in range(2 * tables)]
    drawn = (rng.sample(clear, rng.choice([2, 2, 3])) for _ in range(forbidden))
    config = {
        "tables": specs,
        "other_columns": "anywhere",
        "together": together,
        "forbidden": [rule for rule in drawn if not any(set(rule) <= set(each) for each in together)],
        "solver": {"time_limit": TIME_LIMIT},
    }
    (folder / "wide.yaml").write_text(yaml.safe_dump(config))
    return folder / "wide.yaml"


def plans(bench: Bench, tables: int, columns: int, repeats: int) -> None:
    lines = []
    for forbidden in (columns // 2, 2 * columns, 10 * columns):
        config, name = wide_dataset(bench.folder, tables, columns, forbidden), f"{forbidden:,}"
        for _ in range(repeats):
            plan = json.loads(bench.measure(name, VSPLIT, "plan", config, "--json"))
            bench.measure(f"{name} greedy", VSPLIT, "plan", config, "--json", "--method", "greedy")
        seconds = (f"{bench[each].seconds:.1f}" for each in (name, f"{name} greedy"))
        lines.append([name, str(len(plan["fragments"])), str(plan["lower_bound"]), *seconds])
    title = f"forbidden sets, on {tables} tables with {columns:,} columns"
    print_table([title, "fragments", "lower bound", f"s, with a limit of {TIME_LIMIT}", "s with no search"], lines)


def pseudonyms(bench: Bench, rows: int, repeats: int) -> None:
    together = yaml.safe_load((HERE.parent / "configs" / CONFIG).read_text())["together"]
    runs = {"no pseudonym": together, "a pseudonym": [[*together[0], "patient_id_pseudonym"], *together[1:]]}
    for _ in range(repeats):
        for name, sets in runs.items():
            config = bench.config(CONFIG, bench.source(rows, "parquet"), primary_key=["patient_id"], together=sets)
            result = json.loads(bench.measure(name, VSPLIT, "run", config, "--json", "--quiet", fresh=True))
            if sum(len(fragment["pseudonyms"]) for fragment in result["fragments"]) != (sets != together):
                sys.exit(f"{name}: the run did something else")
    lines = [
        [name, *figures(bench[name]), f"{bench[name].seconds / bench['no pseudonym'].seconds:.2f}"] for name in runs
    ]
    print_table([f"a run of {rows:,} rows", "s", "peak GB", "÷ the first"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--tables", type=int, default=50)
    parser.add_argument("--columns", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the generated table, for the next time")
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        plans(bench, options.tables, options.columns, options.repeats)
        pseudonyms(bench, options.rows, options.repeats)


if __name__ == "__main__":
    main()
