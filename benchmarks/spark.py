"""Runs the Spark engine beside a plain Spark job, as whole processes on a `local-cluster` that listens on loopback.

python benchmarks/spark.py [--rows N] [--repeats N] [--folder DIR] [--all]
"""

import argparse
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from speed import HERE, VSPLIT, Bench, bench_in, print_table

SETTINGS = {
    "spark.master": "local-cluster[2,1,1024]",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.io.encryption.enabled": "true",
    "spark.io.encryption.keySizeBits": "256",
    "spark.log.level": "ERROR",
}
JOIN = "import sys, vsplit; vsplit.join(sys.argv[1], engine='spark').write.parquet(sys.argv[2], compression='zstd')"
PEER = "plain Spark job"


def set_up_spark(home: Path) -> None:
    """Give Spark a home of its own, since executors write their logs into it."""
    spec = find_spec("pyspark")
    if not spec or not spec.origin:
        sys.exit("This needs Spark: pip install '.[spark]'")
    installed = Path(spec.origin).parent
    for name in ("bin", "jars"):
        (home / name).symlink_to(installed / name)
    (home / "conf").mkdir()
    settings = SETTINGS | {"spark.local.dir": home / "scratch", "spark.sql.warehouse.dir": home / "warehouse"}
    (home / "conf" / "spark-defaults.conf").write_text("".join(f"{key} {value}\n" for key, value in settings.items()))
    os.environ.update(SPARK_HOME=str(home), SPARK_CONF_DIR=str(home / "conf"), PYSPARK_PYTHON=sys.executable)
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_SCALA_VERSION="2.13")


def one_round(bench: Bench, source: Path, every: bool) -> list[str]:
    """Measure each command once, and return their names."""
    names = []

    def measure(name: str, *command: object, fresh: bool = False) -> None:
        bench.measure(name, *command, fresh=fresh)
        names.append(name)

    config, on_spark = bench.config("paper-hospital.yaml", source), ("--engine", "spark", "--quiet")
    measure(PEER, sys.executable, HERE / "spark_peer.py", source, bench.out, bench.plan(source), fresh=True)
    for links in ("stored", "implicit"):
        bench.config("paper-hospital.yaml", source, links=links)
        measure(f"run, {links} links", VSPLIT, "run", config, *on_spark, fresh=True)
        if every:
            measure(f"compact, {links} links", VSPLIT, "compact", config, *on_spark)
            measure(f"join, {links} links", sys.executable, "-c", JOIN, config, bench.out / "joined")
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keeps the generated table, for the next time")
    parser.add_argument("--all", action="store_true", help="also measure compact and join")
    options = parser.parse_args()
    with bench_in(options.folder) as bench, tempfile.TemporaryDirectory() as home:
        set_up_spark(Path(home))
        for _ in range(options.repeats):
            names = one_round(bench, bench.source(options.rows, "parquet"), options.all)
        lines = [[n, f"{bench[n].seconds:.0f}", f"{bench[n].seconds / bench[PEER].seconds:.2f}"] for n in names]
        print_table([f"{options.rows:,} rows", "s", f"÷ {PEER}"], lines)


if __name__ == "__main__":
    main()
