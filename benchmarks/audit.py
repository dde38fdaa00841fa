"""Prints the figures that docs/audit.md quotes, and measures `vsplit audit` beside a run of the same table.

python benchmarks/audit.py [--only figures|cost] [--mimic DIR] [--rows N] [--folder DIR]
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any

import shapes
import yaml
from speed import HERE, VSPLIT, Bench, bench_in, figures, print_table

ROOT = HERE.parent.absolute()
MEMORY = ("--memory", "500MB")
WIDE_ROWS, WIDE_COLUMNS = 10_000, 1000


def audited(config: Path) -> Any:
    return json.loads(subprocess.check_output([VSPLIT, "audit", config, "--from-source", "--json"]))


def one(entries: list[Any], **wanted: object) -> Any:
    (entry,) = (entry for entry in entries if wanted.items() <= entry.items())
    return entry


def sample_figures() -> list[list[str]]:
    result = audited(ROOT / "configs" / "hospital.yaml")
    forbidden = one(result["forbidden"], columns=["age", "pan_day"])["sizes"]
    location = one(result["locations"], location="cloud_a")["sizes"]
    pair = one(result["pairs"], shared=["clinic_name"])
    rule = one(result["inferences"], given=["ct_result"], target="result")
    day = one(result["inferences"], given=["age"], target="pan_day")
    removed = 1 - day["wrong_held_out"] / day["wrong_by_commonest"]
    return [
        ["rows unique on age, pan_day", f"{forbidden['unique']:,} of {forbidden['rows']:,}"],
        [f"rows unique on {', '.join(location['columns'])}", f"{location['unique']:,}"],
        ["rows that match on clinic_name", f"{pair['matched']:,}"],
        ["wrong guesses of result from ct_result", f"{rule['wrong']:,}, against {rule['wrong_by_commonest']:,}"],
        ["rows whose age gives the range of pan_day", f"{1 - day['wrong'] / day['rows']:.0%}"],
        ["errors that this removes", f"{removed:.0%}"],
        ["findings", str(len(result["findings"]))],
        ["findings of clinic.yaml", str(len(audited(ROOT / "configs" / "clinic.yaml")["findings"]))],
    ]


def mimic_figures(bench: Bench, folder: Path) -> list[list[str]]:
    """One location gets both dates of death, and no pseudonyms."""
    patients = {"primary_key": ["subject_id"], "encrypt": ["row_id", "dod_ssn"]}
    admissions = {
        "primary_key": ["hadm_id"],
        "encrypt": ["row_id"],
        "references": {"subject_id": "patients.subject_id"},
    }
    tables = {
        "patients": patients | {"source": str(folder.absolute() / "PATIENTS.csv")},
        "admissions": admissions | {"source": str(folder.absolute() / "ADMISSIONS.csv")},
    }
    policy = {"forbidden": [["patients.dob", "admissions.admittime"]], "other_columns": "anywhere"}
    locations = {"a": "out/a", "b": {"url": "out/b", "never": ["patients.dod", "admissions.deathtime"]}}
    file = bench.folder / "mimic.yaml"
    stores = {"locations": locations, "vault": "out/vault", "key": "out/key"}
    file.write_text(yaml.safe_dump({"dataset": "mimic", "tables": tables, **policy, **stores}))
    ties = one(audited(file)["ties"], location="a")
    best = ties["on"][0]
    counts = f"{best['right']['admissions']} right, {best['wrong']['admissions']} wrong"
    return [
        ["MIMIC-III: rows tied", ", ".join(f"{rows} of {table}" for table, rows in ties["matched"].items())],
        [f"MIMIC-III: {' = '.join(best['columns'])}{' by day' * best['by_day']}", counts],
    ]


def cost(bench: Bench, rows: int) -> None:
    wide = shapes.source(bench, "wide", WIDE_ROWS, WIDE_COLUMNS)
    configs = {
        "the sample": bench.config("hospital.yaml", ROOT / "sample_data" / "covid_testing.csv"),
        f"{rows:,} rows, 12 columns": bench.config("paper-hospital.yaml", bench.source(rows, "parquet")),
        f"{WIDE_ROWS:,} rows, {WIDE_COLUMNS:,} columns": shapes.config(bench, wide),
    }
    lines = []
    for name, config in configs.items():
        bench.measure(f"run {name}", VSPLIT, "run", config, "--quiet", *MEMORY, fresh=True)
        bench.measure(name, VSPLIT, "audit", config, "--quiet", "--html", bench.folder / "audit.html", *MEMORY)
        lines.append([name, *figures(bench[name]), f"{bench[name].seconds / bench[f'run {name}'].seconds:.1f}"])
    print_table(["table", "s", "peak GB", "÷ run"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=("figures", "cost"))
    parser.add_argument("--mimic", type=Path, help="has PATIENTS.csv and ADMISSIONS.csv of the MIMIC-III demo")
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the generated tables, for the next time")
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        if options.only != "cost":
            ties = mimic_figures(bench, options.mimic) if options.mimic else []
            print_table(["figure", "value"], [*sample_figures(), *ties])
        if options.only != "figures":
            cost(bench, options.rows)


if __name__ == "__main__":
    main()
