"""The only module that uses `ParquetFile.reader`, which is not part of pyarrow's public API."""

import pyarrow as pa
import pyarrow.parquet as pq


def read_leaves(file: pq.ParquetFile, group: int, leaves: list[int], *, use_threads: bool = True) -> pa.Table:
    """Read leaf columns of one row group by index. The public API takes only names, and `a.b` can be ambiguous."""
    return file.reader.read_row_group(group, leaves, use_threads=use_threads)
