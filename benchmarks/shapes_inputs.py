"""Writes the tables for shapes.py: python shapes_inputs.py wide FILE ROWS COLUMNS, or long FILE ROWS KIND"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

TEXT_BYTES = 1_000_000
ROWS_FOR_EACH_TEXT = 50


def wide(path: Path, rows: int, columns: int) -> None:
    """The columns take turns: a small integer, a measurement, one of 20 codes, and a date."""
    random, codes = np.random.default_rng(0), pa.array([f"code {number}" for number in range(20)])
    makers = (
        lambda: pa.array(random.integers(1000, size=rows)),
        lambda: pa.array(random.normal(100, 15, rows).round(2)),
        lambda: codes.take(random.integers(len(codes), size=rows)),
        lambda: pa.array(random.integers(15_000, 20_000, rows, np.int32)).cast(pa.date32()),
    )
    table = pa.table({"id": np.arange(rows)} | {f"c{n}": makers[n % len(makers)]() for n in range(1, columns)})
    pq.write_table(table, path)


def long(path: Path, rows: int, kind: str) -> None:
    """One row in 50 has a long `note`. They are the `same` or `distinct`, and `spread` or `clustered`."""
    random, count = np.random.default_rng(0), rows // ROWS_FOR_EACH_TEXT
    is_long = np.zeros(rows, bool)
    is_long[slice(rows // 2, rows // 2 + count) if "clustered" in kind else slice(0, None, ROWS_FOR_EACH_TEXT)] = True
    text = random.bytes(TEXT_BYTES // 2).hex()
    schema = pa.schema({"id": pa.int64(), "c1": pa.int64(), "c2": pa.int64(), "note": pa.string()})

    def note(row: int) -> str:
        if not is_long[row]:
            return f"note {row % 7}"
        return text if "same" in kind else f"{row:08}{text[8:]}"

    with pq.ParquetWriter(path, schema) as writer:
        cuts = [0, *np.flatnonzero(is_long)[10::10].tolist(), rows]
        for ids in map(np.arange, cuts, cuts[1:]):
            writer.write_table(pa.table([ids, ids % 90, ids % 365, list(map(note, ids))], schema=schema))


if __name__ == "__main__":
    shape, file, size, detail = sys.argv[1:]
    if shape == "wide":
        wide(Path(file), int(size), int(detail))
    else:
        long(Path(file), int(size), detail)
