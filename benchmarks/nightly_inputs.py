"""Prepares the stored table and the night's files for nightly.py. None of this is timed."""

import logging

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import vsplit


def append_all(config: str, source: str, size: int) -> None:
    """Store the source as batches of `size` rows."""
    logging.getLogger("vsplit").setLevel(logging.ERROR)
    table = pq.read_table(source)
    for first in range(0, len(table), size):
        vsplit.run(config, data=table.slice(first, size), write="append", batch=f"from row {first}")


def write_corrections(source: str, path: str, first: int, size: int, count: int) -> None:
    """Write `count` random rows of the `size` that start at `first`, each with other charges."""
    rows = pq.read_table(source).take(first + np.random.default_rng(0).choice(size, count, replace=False))
    position = rows.schema.get_field_index("charges")
    pq.write_table(rows.set_column(position, "charges", pc.add(rows["charges"], 1)), path, compression="zstd")


def write_days(source: str, path: str, column: str, days: int, kept: int) -> None:
    """Spread the source's rows evenly over `days`, in order, and write those of the first `kept`."""
    table = pq.read_table(source)
    day = np.arange(len(table)) * days // len(table)
    dated = table.append_column(column, pa.array(np.datetime64("2024-01-01") + day))
    pq.write_table(dated.slice(0, int((day < kept).sum())), path, compression="zstd")
