"""The only module that uses `ParquetFile.reader`, which is not part of pyarrow's public API."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq


def read_leaves(file: pq.ParquetFile, group: int, leaves: list[int], *, use_threads: bool = True) -> pa.Table:
    """Read leaf columns of one row group by index. The public API takes only names, and `a.b` can be ambiguous."""
    return file.reader.read_row_group(group, leaves, use_threads=use_threads)


def first_rows(file: pq.ParquetFile, leaves: list[int], rows: int) -> Iterator[pa.RecordBatch]:
    """Read leaf columns of the first rows. If `file` has a `buffer_size`, only the pages that hold those are read."""
    for group in range(file.num_row_groups):
        for batch in file.reader.iter_batches(rows, [group], leaves, use_threads=False):
            yield batch
            if (rows := rows - len(batch)) <= 0:
                return


def column_chunks(file: Any, metadata: pq.FileMetaData, group: int, leaves: list[int]) -> list[pq.ColumnChunkMetaData]:
    """Return the metadata of these leaves in a row group that has rows. Use this instead of `RowGroupMetaData.column`.

    That method aborts the process on a damaged footer or an encrypted column. Reading a row first raises an error.
    """
    reader = pq.ParquetFile(file, metadata=metadata, pre_buffer=False, buffer_size=1 << 16).reader
    if leaves and next(reader.iter_batches(1, [group], leaves, use_threads=False), None) is None:
        raise pa.ArrowInvalid("the row group has no rows")
    return list(map(metadata.row_group(group).column, leaves))
