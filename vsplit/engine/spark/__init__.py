"""`--engine spark`. Executors read, link, shuffle and write; the driver sees only counts, types and digests.

On the driver:
session.py  finds or starts Spark
inputs.py   reads files or a DataFrame as partitions of blocks
stage.py    runs the two passes: read and keep all blocks, then shuffle and write them
engine.py   reads and rewrites stored rows
reading.py  plans a read, and falls back on other copies
frames.py   gives what was read as a DataFrame
jobs.py     runs a job, and reports a task's error without quoting a cell

On the executors:
blocks.py   checks a partition's rows, and packs them into blocks
ranges.py   sends rows to their ranges, and turns each range into a part
seams.py    shares the work on a batch's checksum
put.py      stores a part once, however many attempts make it
loads.py    checks stored parts, and sends their rows to their windows
ranks.py    gives each part with implicit links its record numbers
windows.py  puts the copies of consecutive rows side by side
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from vsplit.config import Config
from vsplit.config.source import source_for
from vsplit.engine.budget import Budget
from vsplit.engine.inputs import Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import UsageError
from vsplit_connectors.warnings import warn

if TYPE_CHECKING:
    from vsplit.engine.spark.engine import SparkEngine


def spark_input(config: Config, data: object, budget: Budget) -> Input:
    """`data` is a Spark DataFrame, or None for the config's source. `budget` is that of each task."""
    _check_installed()
    from vsplit.engine.spark.inputs import FileInput, FrameInput

    if config.primary_key or config.hold_back:
        why = "primary_key" if config.primary_key else "hold_back"
        warn("spark", f"Spark does not compare rows for `{why}`, so the source's rows pass through the driver.")
        rows = None if data is None else FrameInput(config, data, budget).on_driver()
        return LocalInput(source_for(config, rows), budget)
    return FileInput(config, budget) if data is None else FrameInput(config, data, budget)


def spark_engine(config: Config, session: Any = None) -> "SparkEngine":
    _check_installed()
    from vsplit.engine.spark.engine import SparkEngine

    return SparkEngine(config, session)


def _check_installed() -> None:
    if not find_spec("pyspark"):
        raise UsageError("--engine spark needs pyspark. Install it with: pip install 'vsplit[spark]'")
