"""Measures what a slow S3 and a long history cost: python benchmarks/round_trips.py [--batches N] [--rows N]

The nights are appended in local directories, and their files are then copied to S3.
"""

import argparse
import json
import logging
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from query import ACROSS, config_in, table
from slow_network import SlowS3, longest_chain, slow_s3

import vsplit
from vsplit.wording import counted

Config = dict[str, Any]

DELAY = 0.05
NIGHT = table(200)
REPEATS = 5
STORES = ("a", "b", "vault")
LIMITS = {
    "one fragment, no key": ("select age, cost from t", {"key": {"env": "VSPLIT_NO_SUCH_KEY"}}),
    "one fragment": ("select age, cost from t", {}),
    "all columns": ("select * from t", {}),
}


@dataclass(frozen=True)
class Cost:
    seconds: float
    requests: int
    chain: int
    received: int


def cost_of(s3: SlowS3, work: Callable[[], object]) -> Cost:
    s3.network.requests.clear()
    start = time.perf_counter()
    work()
    seconds, requests = time.perf_counter() - start, list(s3.network.requests)
    return Cost(seconds, len(requests), longest_chain(requests), sum(each.received for each in requests))


def append(config: Config, rows: pa.Table = NIGHT) -> None:
    vsplit.run(config, data=rows, append=True, batch=uuid.uuid4().hex)


def append_by_command(root: Path) -> None:
    pq.write_table(NIGHT, source := root / "night.parquet")
    (config := root / "config.yaml").write_text(json.dumps(config_in(root) | {"source": source}, default=str))
    command = [sys.executable, "-m", "vsplit", "run", str(config), "--append", "--batch", uuid.uuid4().hex]
    subprocess.run(command, check=True, capture_output=True)


def copied_to(s3: SlowS3, root: Path) -> Config:
    """Copy the stores under `root` into new buckets, and return their config."""
    buckets = {name: s3.bucket() for name in STORES}
    for name in STORES:
        for path in filter(Path.is_file, (root / name).rglob("*")):
            bucket, key = buckets[name]["url"].removeprefix("s3://"), path.relative_to(root / name).as_posix()
            s3.server.client.put_object(Bucket=bucket, Key=key, Body=path.read_bytes())
    return config_in(root) | {"vault": buckets.pop("vault"), "locations": buckets}


def append_ratio(s3: SlowS3, appends: Sequence[Callable[[], None]]) -> str:
    """The two tables take turns, and the median time counts."""
    times = [[cost_of(s3, each).seconds for each in appends] for _ in range(REPEATS)]
    first, second = map(statistics.median, zip(*times, strict=True))
    return f"{second / first:.1f}x ({second:.2f} s against {first:.2f} s)"


def long_history(s3: SlowS3, root: Path, batches: int) -> Iterator[tuple[str, str, str]]:
    local = early, late = root / "early", root / "late"
    vsplit.run(config_in(late), data=NIGHT)
    for stored in range(1, batches - 1):
        if stored == batches // 10 - 1:
            shutil.copytree(late, early)
        append(config_in(late))
    remote = [copied_to(s3, each) for each in local]
    for config in remote:
        append(config)  # The manifest learns the new addresses.
    cases = {
        "two-fragment query": (partial(vsplit.query, remote[1], ACROSS), 100),
        "join": (partial(vsplit.join, remote[1]), 100),
        "append": (partial(append, remote[1]), 20),
    }
    for name, (work, target) in cases.items():
        cost = cost_of(s3, work)
        found = f"{cost.chain} (of {cost.requests:,}, in {cost.seconds:.1f} s)"
        yield f"Requests that wait for one another: {name}", found, str(target)
    name = f"Append {batches} against append {batches // 10}"
    yield f"{name}, on S3", append_ratio(s3, [partial(append, each) for each in remote]), "2x"
    yield f"{name}, in directories", append_ratio(s3, [partial(append, config_in(each)) for each in local]), "2x"
    yield (
        f"{name}, in directories, as a command",
        append_ratio(s3, [partial(append_by_command, e) for e in local]),
        "2x",
    )


def limits(s3: SlowS3, root: Path, rows: int) -> Iterator[tuple[str, str, str]]:
    for batches in (1, 20):
        folder = root / f"in {batches}"
        vsplit.run(config_in(folder), data=table(rows // batches))
        for _ in range(batches - 1):
            append(config_in(folder), table(rows // batches))
        config = copied_to(s3, folder)
        for name, (sql, changes) in LIMITS.items():
            queries = (partial(vsplit.query, config | changes, text) for text in (f"{sql} limit 5", sql))
            few, every = (cost_of(s3, each).received / 1e6 for each in queries)
            found = f"{few / every:.2f}x ({few:.1f} MB against {every:.1f} MB)"
            yield f"Download for `limit 5` against no limit: {name}, {counted(batches, 'batch')}", found, "stops early"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=400)
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    logging.getLogger("vsplit").setLevel(logging.ERROR)
    print("| case | measured | target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as root, slow_s3(DELAY) as s3:
        for cases in (long_history(s3, Path(root), options.batches), limits(s3, Path(root), options.rows)):
            for row in cases:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
