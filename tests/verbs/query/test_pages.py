"""The page checksums, against Arrow's own check of them."""

import io

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit.verbs.query.pages import pages_are_intact


def test_notices_every_flipped_bit_that_arrow_finds_by_checksum():
    table, sink = pa.table({"x": [f"value {n % 7}" for n in range(40)], "y": range(40)}), io.BytesIO()
    options = {"compression": "none", "use_dictionary": ["x"], "data_page_size": 1, "write_batch_size": 20}
    pq.write_table(table, sink, write_page_checksum=True, **options)
    good, metadata = sink.getvalue(), pq.read_metadata(sink)
    assert pages_are_intact(io.BytesIO(good), metadata, [0, 1])
    refused_by_arrow = 0
    for position in range(4, len(good) - metadata.serialized_size - 8):
        bad = bytearray(good)
        bad[position] ^= 1
        try:
            pq.ParquetFile(io.BytesIO(bad), page_checksum_verification=True).read(use_threads=False)
        except (OSError, pa.ArrowException) as error:
            if "CRC" in str(error):
                refused_by_arrow += 1
                assert not pages_are_intact(io.BytesIO(bad), metadata, [0, 1])
    assert refused_by_arrow > 40 * 8
