"""The scripts that people would write in place of vsplit.

python benchmarks/peers.py NAME SOURCE FOLDER PLAN [ENDPOINT BUCKET_URL]

PLAN is what `vsplit plan --json` prints. All write zstd Parquet: a file for each fragment, and one, unencrypted and
in source order, for the columns that vsplit encrypts. All but the floor add a 16-byte ID and sort by it.
"""

import json
import secrets
import sys
from collections.abc import Sequence
from pathlib import Path

Fragments = Sequence[Sequence[str]]


def floor(source: str, folder: str, fragments: Fragments, secret: Sequence[str]) -> None:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    if source.endswith(".csv"):
        options = pyarrow.csv.ConvertOptions(column_types={"zip_code": pa.string()})
        table = pyarrow.csv.read_csv(source, convert_options=options)
    else:
        table = pq.ParquetFile(source).read()
    for index, columns in enumerate([*fragments, secret]):
        pq.write_table(table.select(columns), f"{folder}/{index}.parquet", compression="zstd")


def polars(source: str, folder: str, fragments: Fragments, secret: Sequence[str]) -> None:
    import polars as pl

    types = {"zip_code": pl.String, "birth_date": pl.Date}
    if source.endswith(".csv"):
        frame = pl.read_csv(source, schema_overrides=types)
    elif source.endswith(".folder"):
        frame = pl.scan_csv(f"{source}/*.csv", schema_overrides=types).collect()
    elif source.endswith(".jsonl"):
        frame = pl.read_ndjson(source)
    elif source.endswith(".xlsx"):
        frame = pl.read_excel(source)
    else:
        frame = pl.read_parquet(source)
    for index, columns in enumerate(fragments):
        ids = {name: pl.int_range(pl.len()).hash(secrets.randbits(64)) for name in ("id_high", "id_low")}
        frame.select(*columns, **ids).sort("id_high").write_parquet(f"{folder}/{index}.parquet")
    frame.select(secret).write_parquet(f"{folder}/secret.parquet")


def duckdb(source: str, folder: str, fragments: Fragments, secret: Sequence[str]) -> None:
    import duckdb

    database = duckdb.connect()
    reader = "read_csv(?, types = {zip_code: varchar})" if source.endswith(".csv") else "read_parquet(?)"
    database.execute(f"create table t as from {reader}", [source])
    for index, columns in enumerate(fragments):
        select = f"select {', '.join(columns)}, unhex(md5('{secrets.token_hex(16)}' || rowid)) as id from t order by id"
        database.sql(select).write_parquet(f"{folder}/{index}.parquet", compression="zstd")
    database.table("t").select(*secret).write_parquet(f"{folder}/secret.parquet", compression="zstd")


def pandas(source: str, folder: str, fragments: Fragments, secret: Sequence[str]) -> None:
    import numpy as np
    import pandas as pd

    if source.endswith(".csv"):
        frame = pd.read_csv(source, engine="pyarrow", dtype={"zip_code": "str"}, dtype_backend="pyarrow")
    else:
        frame = pd.read_parquet(source, dtype_backend="pyarrow")
    numbers = np.arange(len(frame), dtype=np.uint64)
    for index, columns in enumerate(fragments):
        ids = {name: pd.util.hash_array(numbers ^ np.uint64(secrets.randbits(64))) for name in ("id_high", "id_low")}
        shuffled = frame[list(columns)].assign(**ids).sort_values("id_high")
        shuffled.to_parquet(f"{folder}/{index}.parquet", compression="zstd", index=False)
    frame[list(secret)].to_parquet(f"{folder}/secret.parquet", compression="zstd", index=False)


def upload(folder: str, endpoint: str, url: str) -> None:
    import boto3

    client = boto3.client("s3", endpoint_url=endpoint)
    for path in Path(folder).iterdir():
        client.upload_file(path, url.removeprefix("s3://"), path.name)


PEERS = {"floor": floor, "Polars": polars, "DuckDB": duckdb, "pandas": pandas}

if __name__ == "__main__":
    name, source, folder, text, *bucket = sys.argv[1:]
    plan = json.loads(text)
    PEERS[name](source, folder, [fragment["columns"] for fragment in plan["fragments"]], plan["encrypted"])
    if bucket:
        upload(folder, *bucket)
