"""Runs vsplit beside four scripts, as whole processes, and prints time, peak memory and stored bytes with ratios.

python benchmarks/speed.py [--rows N] [--large N] [--repeats N] [--folder DIR] [--plot FILE]
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml
from peers import PEERS

HERE = Path(__file__).parent
VSPLIT = Path(sys.executable).with_name("vsplit")
FORMATS = ("parquet", "csv")


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak: float
    stored: float


class Bench:
    """This process stays small and imports nothing heavy: a child's peak memory starts from its parent's."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.out = folder, folder / "out"
        self._costs: dict[str, list[Cost]] = defaultdict(list)

    def __getitem__(self, name: str) -> Cost:
        return Cost(*map(statistics.median, zip(*(vars(cost).values() for cost in self._costs[name]), strict=True)))

    def source(self, rows: int, kind: str) -> Path:
        path = self.folder / f"{rows}.{kind}"
        if not path.exists():
            script = (
                "import sys, pathlib, hospital_table as h; h.write_table(int(sys.argv[1]), pathlib.Path(sys.argv[2]))"
            )
            with when_complete(path) as unfinished:
                subprocess.run([sys.executable, "-c", script, str(rows), unfinished], cwd=HERE, check=True)
        return path

    def config(self, name: str, source: Path, **keys: object) -> Path:
        """Write a shipped config with other `keys`. Its own `hold_back` is left out, since no peer holds rows back."""
        config = yaml.safe_load((HERE.parent / "configs" / name).read_text())
        config.pop("hold_back", None)
        config["locations"] = {location: f"out/{location}" for location in config["locations"]}
        path = self.folder / name
        path.write_text(yaml.safe_dump(config | {"source": str(source), "vault": "out/vault", "key": "out/key"} | keys))
        return path

    def plan(self, source: Path) -> str:
        """Return the plan for the paper's policy as JSON, which tells a peer what fragments to write."""
        config = self.config("paper-hospital.yaml", source)
        return subprocess.check_output([VSPLIT, "plan", config, "--json", "-q"], text=True)

    def peer(self, name: str, source: Path, plan: str) -> list[object]:
        """Return the command that runs one of the scripts in peers.py."""
        return [sys.executable, HERE / "peers.py", name, source, self.out, plan]

    def measure(self, name: str, *command: object, fresh: bool = False) -> bytes:
        """Time a command, and return what it printed."""
        if fresh:
            shutil.rmtree(self.out, ignore_errors=True)
            self.out.mkdir()
        os.sync()  # so that no command pays for what the one before it left unwritten
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE)
        with process.stdout as stdout:
            printed = stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            sys.exit(f"{name} failed")
        stored = sum(path.stat().st_size for path in self.out.rglob("*") if path.is_file())
        self._costs[name].append(Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), stored))
        return printed

    def vsplit(self, tag: str, source: Path, *flags: str, verify: bool = True, **keys: object) -> None:
        config, joined = self.config("paper-hospital.yaml", source, **keys), self.folder / "joined.parquet"
        self.measure(f"run {tag}", VSPLIT, "run", config, "--quiet", *flags, fresh=True)
        self.measure(f"join {tag}", VSPLIT, "join", config, "-o", joined, *flags)
        joined.unlink()
        if verify:
            self.measure(f"verify {tag}", VSPLIT, "verify", config, *flags)


@contextmanager
def when_complete(path: Path) -> Iterator[Path]:
    """Yield another place to write `path` in. An interrupted writer leaves a valid table with too few rows."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        yield (unfinished := Path(folder, path.name))
        unfinished.rename(path)


@contextmanager
def bench_in(folder: Path | None) -> Iterator[Bench]:
    """Work in `folder`, or else in a temporary one."""
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(Path(folder or temporary).absolute())
        bench.folder.mkdir(parents=True, exist_ok=True)
        yield bench


def beside_peers(bench: Bench, rows: int, repeats: int) -> None:
    for kind in FORMATS:
        source = bench.source(rows, kind)
        plan = bench.plan(source)
        for _ in range(repeats):
            for peer in PEERS:
                bench.measure(f"{peer} {kind}", *bench.peer(peer, source, plan), fresh=True)
            bench.vsplit(kind, source)
    links, lines = rows * len(json.loads(plan)["fragments"]), []
    for kind in FORMATS:
        run, floor = bench[f"run {kind}"], bench[f"floor {kind}"]
        for name in (*PEERS, "run"):
            cost = bench[f"{name} {kind}"]
            extra = (cost.stored - floor.stored) / links
            lines.append(
                [
                    kind,
                    name,
                    *figures(cost),
                    f"{run.seconds / cost.seconds:.2f}",
                    f"{cost.stored / 1e6:.0f}",
                    f"{extra:.1f}",
                ]
            )
    header = [
        "source",
        f"{rows:,} rows",
        "s",
        "peak GB",
        "run ÷ this",
        "stored MB",
        "bytes over floor, per row and fragment",
    ]
    print_table(header, lines)
    costs = ((kind, verb, bench[f"{verb} {kind}"]) for kind in FORMATS for verb in ("join", "verify"))
    lines = [
        [kind, verb, *figures(cost), f"{cost.seconds / bench[f'run {kind}'].seconds:.2f}"] for kind, verb, cost in costs
    ]
    print_table(["source", "", "s", "peak GB", "÷ run"], lines)


def at_scale(bench: Bench, rows: int, large: int, repeats: int) -> None:
    lines = []
    for kind in FORMATS:
        for count in (rows, large):
            for _ in range(repeats if count == rows else 1):
                bench.vsplit(f"{count} {kind}", bench.source(count, kind), "--memory", "1GB", verify=False)
        for verb in ("run", "join"):
            small, big, usual = (bench[f"{verb} {tag}"] for tag in (f"{rows} {kind}", f"{large} {kind}", kind))
            ratios = (f"{big.seconds / other.seconds:.1f}" for other in (small, usual))
            lines.append([kind, verb, *figures(big), *ratios])
    print_table(
        ["source", f"{large:,} rows, 1GB", "s", "peak GB", f"÷ {rows:,} rows, 1GB", f"÷ {rows:,} rows, 2GB"], lines
    )


def start_up(bench: Bench, repeats: int) -> None:
    sample = bench.config("hospital.yaml", HERE.parent.absolute() / "sample_data" / "covid_testing.csv")
    commands = {
        "import pyarrow": [sys.executable, "-c", "import pyarrow.parquet"],
        "vsplit --help": [VSPLIT, "--help"],
        "the sample run": [VSPLIT, "run", sample, "--quiet"],
    }
    for _ in range(2 * repeats - 1):
        for name, command in commands.items():
            bench.measure(name, *command, fresh=True)
    base = bench["import pyarrow"].seconds
    print_table(
        ["", "s", "÷ import pyarrow"],
        [[n, f"{bench[n].seconds:.2f}", f"{bench[n].seconds / base:.1f}"] for n in commands],
    )


def plot(bench: Bench, rows: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, names = Figure(figsize=(8, 2.4), layout="constrained"), [*PEERS, "run"]
    labels = [{"floor": "plain copy", "run": "vsplit run"}.get(name, name) for name in names]
    for axes, kind in zip(figure.subplots(1, 2, sharex=True, sharey=True), FORMATS, strict=True):
        seconds = [bench[f"{name} {kind}"].seconds for name in names]
        axes.bar_label(axes.barh(labels, seconds, color=[*["#b8c0c8"] * len(PEERS), "#1f6f9f"]), fmt=" %.1f")
        axes.set(title=f"{rows:,} rows from {kind.upper() if kind == 'csv' else kind.title()}", xlabel="seconds")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def figures(cost: Cost) -> tuple[str, str]:
    return f"{cost.seconds:.1f}", f"{cost.peak / 1e9:.2f}"


def print_table(header: Sequence[str], lines: Sequence[Sequence[str]]) -> None:
    print(*(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *lines)), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--large", type=int, default=50_000_000, help="0 leaves the large runs out")
    parser.add_argument("--repeats", type=int, default=3, help="of all but the large runs")
    parser.add_argument("--folder", type=Path, help="keeps the generated tables, for the next time")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    with bench_in(options.folder) as bench:
        start_up(bench, options.repeats)
        beside_peers(bench, options.rows, options.repeats)
        if options.large:
            at_scale(bench, options.rows, options.large, options.repeats)
        if options.plot:
            plot(bench, options.rows, options.plot)


if __name__ == "__main__":
    main()
