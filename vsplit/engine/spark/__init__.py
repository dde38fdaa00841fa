"""`--engine spark`. Executors read, link, shuffle and write; the driver sees only counts, types and digests.

On the driver:
session.py  finds or starts Spark
inputs.py   reads files or a DataFrame as partitions of blocks
stage.py    runs the two passes: read and keep all blocks, then shuffle and write them
jobs.py     runs a job, and reports a task's error without quoting a cell

On the executors:
blocks.py   checks a partition's rows, and packs them into blocks
ranges.py   sends rows to their ranges, and turns each range into a part
seams.py    shares the work on a batch's checksum
put.py      stores a part once, however many attempts make it
"""

from importlib.util import find_spec

from vsplit.config import Config
from vsplit.config.source import source_for
from vsplit.engine.budget import Budget
from vsplit.engine.inputs import Input
from vsplit.engine.local.inputs import LocalInput
from vsplit.errors import UsageError
from vsplit_connectors.warnings import warn


def spark_input(config: Config, data: object, budget: Budget) -> Input:
    """`data` is a Spark DataFrame, or None for the config's source. `budget` is that of each task."""
    if not find_spec("pyspark"):
        raise UsageError("--engine spark needs pyspark. Install it with: pip install 'vsplit[spark]'")
    from vsplit.engine.spark.inputs import FileInput, FrameInput

    if config.primary_key or config.hold_back:
        why = "primary_key" if config.primary_key else "hold_back"
        warn("spark", f"Spark does not compare rows for `{why}`, so all rows pass through the driver.")
        rows = None if data is None else FrameInput(config, data, budget).on_driver()
        return LocalInput(source_for(config, rows), budget)
    return FileInput(config, budget) if data is None else FrameInput(config, data, budget)
