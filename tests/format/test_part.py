import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vsplit.format.part import encode_part


@pytest.mark.parametrize(
    ("rows", "values", "has_dictionary"),
    [(30_000, 100, True), (30_000, 30_000, False), (300_000, 30_000, True), (300_000, 300_000, False)],
)
def test_text_gets_a_dictionary_if_it_repeats_however_it_was_held(rows, values, has_dictionary):
    codes = pa.array(np.random.default_rng(0).integers(values, size=rows)).cast(pa.string())
    schema = pa.schema([("zip", pa.string())])
    plain, encoded = (encode_part(schema, [pa.record_batch({"zip": a})]) for a in (codes, codes.dictionary_encode()))
    file = pq.ParquetFile(pa.BufferReader(plain))
    assert file.metadata.row_group(0).column(0).has_dictionary_page == has_dictionary
    assert file.read()["zip"].combine_chunks() == codes
    assert plain.equals(encoded)
