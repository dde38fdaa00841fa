"""Times one night's change to a table, as a whole process: a merge, a run that waits, and the check of arrival.

python benchmarks/nightly.py [--rows N] [--batches N] [--changed N] [--repeats N] [--folder DIR] [--only PART]
"""

import argparse
import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml
from speed import HERE, VSPLIT, Bench, bench_in, figures, print_table, when_complete

CONFIG, KEY = "paper-hospital.yaml", ["patient_id"]
DAYS, DATE = 100, "visit_date"
HOLD_BACK = {"rows": 1000, "spread": {DATE: 14}}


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


@dataclass(frozen=True)
class Replace:
    """A full run of all `DAYS`, over a table that lacks the last few."""

    name: str
    keys: dict[str, object]
    new_days: int
    publishes: bool = True
    warns: bool = False  # The run warns that its time gives the date away.


WAITS = Replace("hold_back: 1 new day waits", {"hold_back": HOLD_BACK}, 1, publishes=False)
PUBLISHES = Replace("hold_back: 15 new days are published", {"hold_back": HOLD_BACK}, 15)
ACCEPTS = Replace("hold_back is false: 1 new day", {"hold_back": False}, 1)
WARNS = Replace("no hold_back: 1 new day, with a warning", {}, 1, warns=True)
RATIOS = [(WAITS, PUBLISHES, "1.00"), (WAITS, ACCEPTS, ""), (PUBLISHES, ACCEPTS, ""), (WARNS, ACCEPTS, "1.15")]


def nightly_replaces(bench: Bench, rows: int, repeats: int) -> None:
    replaces = [WAITS, PUBLISHES, ACCEPTS, WARNS]
    forbidden = [*yaml.safe_load((HERE.parent / "configs" / CONFIG).read_text())["forbidden"], ["birth_date", DATE]]
    copies = {each.name: bench.folder / f"yesterday {index}" for index, each in enumerate(replaces)}

    def command(each: Replace, days: int) -> list[object]:
        source = bench.folder / f"{rows} in {days} of {DAYS} days.parquet"
        if not source.exists():
            with when_complete(source) as unfinished:
                _prepare("write_days", bench.source(rows, "parquet"), unfinished, DATE, DAYS, days)
        return [VSPLIT, "run", bench.config(CONFIG, source, forbidden=forbidden, **each.keys), "--json", "--quiet"]

    for each in replaces:
        first = json.loads(bench.measure("first load", *command(each, DAYS - each.new_days), fresh=True))
        if not first["published"]:
            sys.exit("the first load waits: use more --rows")
        shutil.rmtree(copies[each.name], ignore_errors=True)
        bench.out.rename(copies[each.name])
    for _ in range(repeats):
        for each in replaces:
            shutil.rmtree(bench.out, ignore_errors=True)
            shutil.copytree(copies[each.name], bench.out)
            result = json.loads(bench.measure(each.name, *command(each, DAYS)))
            warns = any(warning["kind"] == "arrival" for warning in result["warnings"])
            if (result["published"], bool(result["waiting"]), warns) != (
                each.publishes,
                not each.publishes,
                each.warns,
            ):
                sys.exit(f"{each.name}: the run did something else")
    print_table([f"a replace of {rows:,} rows", "s", "peak GB"], [[r.name, *figures(bench[r.name])] for r in replaces])
    lines = [[a.name, b.name, f"{bench[a.name].seconds / bench[b.name].seconds:.2f}", most] for a, b, most in RATIOS]
    print_table(["this run", "÷ this one", "ratio", "target"], lines)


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
    parser.add_argument("--only", choices=["merge", "replace"], help="default: both")
    options = parser.parse_args()
    size, rest = divmod(options.rows, options.batches)
    changed = options.changed or size // 10
    if rest or not 0 < changed <= size:
        parser.error("--batches must divide --rows, and the --changed rows must fit in one batch")
    with bench_in(options.folder) as bench:
        if options.only != "replace":
            beside_full_runs(Nights(bench, options.rows, options.batches), changed, options.repeats)
        if options.only != "merge":
            nightly_replaces(bench, options.rows, options.repeats)


if __name__ == "__main__":
    main()
