"""Times `vsplit.query` against plain DuckDB on the same files: python benchmarks/query.py [--rows N] [--repeats N]

Both run in this process, after a warm-up, so Python's start and the imports are left out. Each opens its own DuckDB
and ends with an Arrow table. They take turns, and the median time counts.
"""

import argparse
import logging
import os
import platform
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import vsplit

ONE_FRAGMENT = {
    "count": "select count(*) from t",
    "filter": "select count(*), sum(cost) from t where age > 80 and result = 'positive'",
    "group": "select age // 10 as decade, gender, result, count(*), avg(age) from t group by all order by all",
    "median": "select gender, median(cost) from t group by all order by all",
    "top ten": "select cost, age from t order by cost desc, age limit 10",
    "window": "select max(r) from (select rank() over (partition by age order by cost) as r from t)",
}
ACROSS = "select clinic, max(age) from t group by all order by all"


def table(rows: int) -> pa.Table:
    random = np.random.default_rng(0)

    def one_of(*values: str) -> pa.Array:
        return pa.array(values).take(random.integers(len(values), size=rows))

    return pa.table(
        {
            "patient": np.arange(rows),
            "age": random.integers(100, size=rows),
            "gender": one_of("female", "male"),
            "result": one_of("negative", "positive", "invalid"),
            "cost": random.integers(10_000_000, size=rows),
            "clinic": one_of(*(f"clinic {number}" for number in range(90))),
            "day": random.integers(365, size=rows),
        }
    )


def config_in(root: Path) -> dict[str, Any]:
    return {
        "table": "t",
        "encrypt": ["patient"],
        "forbidden": [["age", "clinic"], ["age", "day"]],
        "together": [["age", "gender", "result", "cost"], ["clinic", "day", "result"]],
        "locations": {name: root / name for name in "ab"},
        "vault": root / "vault",
        "key": root / "key",
    }


def plain(folder: Path, sql: str) -> pa.Table:
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.read_parquet(str(folder / "*" / "*.parquet")).create_view("t")
        return connection.sql(sql).to_arrow_table()


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    logging.getLogger("vsplit").setLevel(logging.ERROR)
    print(f"{options.rows:,} rows, DuckDB {duckdb.__version__}, {os.cpu_count()} cores, {platform.machine()}")
    with tempfile.TemporaryDirectory() as root:
        config = config_in(Path(root))
        vsplit.run(config, data=table(options.rows))
        print(f"{'query':8} {'vsplit':>9} {'DuckDB':>9} {'ratio':>6}")
        for label, sql in ONE_FRAGMENT.items():
            ours, theirs = partial(vsplit.query, config, sql), partial(plain, Path(root, "a", "t"), sql)
            if ours() != theirs():
                raise SystemExit(f"the answers to {label!r} differ")
            times = [(seconds(ours), seconds(theirs)) for _ in range(options.repeats)]
            our_time, their_time = map(statistics.median, zip(*times, strict=True))
            print(f"{label:8} {our_time * 1000:6.0f} ms {their_time * 1000:6.0f} ms {our_time / their_time:6.2f}")
        across = statistics.median(seconds(partial(vsplit.query, config, ACROSS)) for _ in range(3))
        print(f"{'across':8} {across * 1000:6.0f} ms  (two fragments, joined)")


if __name__ == "__main__":
    main()
