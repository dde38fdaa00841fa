"""A synthetic table with the twelve columns of configs/paper-hospital.yaml, of any length."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

_ROWS_IN_A_SMALL_FILE = 100
_ROWS_AT_ONCE = 1_000_000


def write_table(rows: int, path: Path) -> None:
    """The name's ending chooses the format, and all hold the same rows. `.folder` is many small CSV files."""
    if path.suffix in (".xlsx", ".jsonl", ".folder"):
        _write_with_polars(rows, path)
        return
    schema = next(_batches(1)).schema
    if path.suffix == ".csv":
        options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
        writer = pyarrow.csv.CSVWriter(path, schema, write_options=options)
    else:
        writer = pq.ParquetWriter(path, schema, compression="zstd")
    with writer:
        for batch in _batches(rows):
            writer.write_batch(batch)


def _write_with_polars(rows: int, path: Path) -> None:
    import polars as pl

    frame = pl.DataFrame(pa.Table.from_batches(_batches(rows)))
    if path.suffix == ".xlsx":
        frame.write_excel(path)
    elif path.suffix == ".jsonl":
        frame.write_ndjson(path)
    else:
        path.mkdir()
        for number, part in enumerate(frame.iter_slices(_ROWS_IN_A_SMALL_FILE)):
            part.write_csv(path / f"{number:05}.csv")


def _batches(rows: int) -> Iterator[pa.RecordBatch]:
    random = np.random.default_rng(0)
    for first in range(0, rows, _ROWS_AT_ONCE):
        yield _batch(random, first, min(_ROWS_AT_ONCE, rows - first))


def _batch(random: np.random.Generator, first: int, rows: int) -> pa.RecordBatch:
    def one_of(pattern: str, count: int) -> pa.Array:
        return pa.array([pattern.format(number) for number in range(count)]).take(random.integers(count, size=rows))

    return pa.record_batch(
        {
            "patient_id": np.arange(first, first + rows) + 10_000_000,
            "address": pc.binary_join_element_wise(one_of("{}", 2000), one_of("Example Street {}", 5000), " "),
            "zip_code": one_of("{:05d}", 30_000),
            "birth_date": pa.array(random.integers(-15_000, 18_000, rows, np.int32)).cast(pa.date32()),
            "gender": pa.array(["F", "M"]).take(random.integers(2, size=rows)),
            "ethnicity": one_of("group {}", 8),
            "weight": random.normal(78, 15, rows).clip(3).round(1),
            "diagnosis": one_of("D{:04d}", 2000),
            "procedure": one_of("procedure {}", 500),
            "medication": one_of("medication {}", 800),
            "charges": random.lognormal(7, 1, rows).round(2),
            "hospital_id": one_of("H{}", 200),
        }
    )
