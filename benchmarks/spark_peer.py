"""The Spark job that people would write in place of vsplit: python benchmarks/spark_peer.py SOURCE FOLDER PLAN

Like those in peers.py, it gives each fragment a 16-byte ID, shuffles and sorts by it, and writes zstd Parquet. The
columns that vsplit encrypts are written as they come.
"""

import json
import secrets
import sys

from pyspark.sql import SparkSession, functions

if __name__ == "__main__":
    source, folder, text = sys.argv[1:]
    plan, spark = json.loads(text), SparkSession.builder.getOrCreate()
    frame, number = spark.read.parquet(source), functions.monotonically_increasing_id()
    for index, fragment in enumerate(plan["fragments"]):
        ids = [functions.xxhash64(functions.lit(secrets.randbits(63)), number).alias(n) for n in ("id_high", "id_low")]
        # This is quicker than `orderBy`, which reads the source once more for a sample.
        shuffled = frame.select(*fragment["columns"], *ids).repartition("id_high").sortWithinPartitions("id_high")
        shuffled.write.parquet(f"{folder}/{index}", compression="zstd")
    frame.select(plan["encrypted"]).write.parquet(f"{folder}/secret", compression="zstd")
    spark.stop()
