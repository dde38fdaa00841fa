import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vsplit_connectors.runtime.parquet import read_leaves

CHANGED = f"ParquetFile.reader works differently in pyarrow {pa.__version__}. Adapt runtime/parquet.py."


@pytest.mark.parametrize("use_threads", [False, True])
def test_pyarrow_still_reads_leaf_columns_by_index(use_threads):
    sink = io.BytesIO()
    pq.write_table(pa.table({"a": [{"b": 1, "c": 2}, {"b": 3, "c": 4}], "a.b": [5, 6]}), sink, row_group_size=1)
    file = pq.ParquetFile(sink)
    try:
        found = [read_leaves(file, 1, leaves, use_threads=use_threads).to_pylist() for leaves in ([0], [2], [0, 1])]
    except (AttributeError, TypeError) as error:
        pytest.fail(f"{CHANGED} ({error})")
    assert found == [[{"a": {"b": 3}}], [{"a.b": 6}], [{"a": {"b": 3, "c": 4}}]], CHANGED
