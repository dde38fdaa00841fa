"""Times one night's change to a table of many batches, as a whole process, and prints its ratio to a full run.

python benchmarks/nightly.py [--rows N] [--batches N] [--changed N] [--repeats N] [--folder DIR]
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from speed import HERE, VSPLIT, Bench, figures, print_table

CONFIG, KEY = "paper-hospital.yaml", ["patient_id"]


@dataclass(frozen=True)
class Case:
    """One command. It starts from the table of many batches each time."""

    name: str
    arguments: list[object]
    target: str  # It is the largest ratio to a full run that is acceptable.
    is_done: Callable[[dict, dict], bool]  # It is given the status before and after, so that no idle run is timed.


class Nights:
    """The table of many batches. It is built once, and restored from a copy before each measurement."""

    def __init__(self, bench: Bench, rows: int, batches: int) -> None:
        self.bench, self.size, self.batches = bench, rows // batches, batches
        self.source, self._copy = bench.source(rows, "parquet"), bench.folder / "nights"

    def config(self) -> Path:
        return self.bench.config(CONFIG, self.source, primary_key=KEY)

    def build(self) -> None:
        for folder in (self.bench.out, self._copy):
            shutil.rmtree(folder, ignore_errors=True)
        _prepare("append_all", self.config(), self.source, self.size)
        self.bench.out.rename(self._copy)

    def measure(self, case: Case) -> None:
        shutil.rmtree(self.bench.out, ignore_errors=True)
        shutil.copytree(self._copy, self.bench.out)
        before, (verb, *flags) = self._status(), case.arguments
        self.bench.measure(case.name, VSPLIT, verb, self.config(), "--quiet", *flags)
        if not case.is_done(before, self._status()):
            sys.exit(f"{case.name} did not change the table as it should")

    def _status(self) -> dict:
        return json.loads(subprocess.check_output([VSPLIT, "status", self.config(), "--json"]))


def cases(nights: Nights, changed: int) -> Iterator[Case]:
    corrections = nights.bench.folder / "corrections.parquet"
    _prepare("write_corrections", nights.source, corrections, nights.batches // 2 * nights.size, nights.size, changed)

    def is_merged(before: dict, after: dict) -> bool:
        old, new = ({batch["name"] for batch in status["batches"]} for status in (before, after))
        return len(old - new) == 1 and after["rows"] == before["rows"] and after["batches"][-1]["rows"] == changed

    arguments = ["run", "--merge", "--batch", "corrections", "--source", corrections]
    yield Case(f"merge {changed:,} changed rows of one batch", arguments, "0.33", is_merged)


def beside_full_runs(nights: Nights, changed: int, repeats: int) -> None:
    bench, chosen = nights.bench, list(cases(nights, changed))
    full_runs = {"full run": {}, "full run with primary_key": {"primary_key": KEY}}
    nights.build()
    for _ in range(repeats):
        for name, keys in full_runs.items():
            bench.measure(name, VSPLIT, "run", bench.config(CONFIG, nights.source, **keys), "--quiet", fresh=True)
        for case in chosen:
            nights.measure(case)
    targets = dict.fromkeys(full_runs, "") | {case.name: case.target for case in chosen}
    lines = [
        [name, *figures(bench[name]), *(f"{bench[name].seconds / bench[run].seconds:.2f}" for run in full_runs), target]
        for name, target in targets.items()
    ]
    title = f"{nights.size * nights.batches:,} rows in {nights.batches} batches"
    print_table([title, "s", "peak GB", *(f"÷ {run}" for run in full_runs), "target"], lines)


def _prepare(function: str, *arguments: object) -> None:
    """Call a function of `nightly_inputs` in another process, so that this one stays small."""
    script = f"import sys, json, nightly_inputs; nightly_inputs.{function}(*json.loads(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", script, json.dumps(arguments, default=str)], cwd=HERE, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--batches", type=int, default=50)
    parser.add_argument("--changed", type=int, help="default: a tenth of one batch")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the generated table, for the next time")
    options = parser.parse_args()
    size, rest = divmod(options.rows, options.batches)
    changed = options.changed or size // 10
    if rest or not 0 < changed <= size:
        parser.error("--batches must divide --rows, and the --changed rows must fit in one batch")
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(Path(options.folder or temporary).absolute())
        bench.folder.mkdir(parents=True, exist_ok=True)
        beside_full_runs(Nights(bench, options.rows, options.batches), changed, options.repeats)


if __name__ == "__main__":
    main()
