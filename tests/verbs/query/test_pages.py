"""The page checksums, against Arrow's own check of them."""

import io
from itertools import product

import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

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


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 40), st.binary(min_size=1, max_size=40))
def test_any_bytes_in_a_page_header_give_an_answer_and_never_hide_an_altered_value(offset, junk):
    sink = io.BytesIO()
    pq.write_table(pa.table({"x": range(40)}), sink, write_page_checksum=True, compression="none", use_dictionary=False)
    metadata, data = pq.read_metadata(sink), bytearray(sink.getvalue())
    data[4 + offset : 4 + offset + len(junk)] = junk
    data[4 + metadata.row_group(0).column(0).total_compressed_size - 1] ^= 1
    assert pages_are_intact(io.BytesIO(data), metadata, [0]) is False


def test_a_damaged_footer_never_ends_the_process():
    sink = io.BytesIO()
    pq.write_table(pa.table({"x": ["a", None], "y": [1, 2]}), sink, write_page_checksum=True, store_schema=False)
    good, answers = sink.getvalue(), set()
    for position, bit in product(range(len(good) - pq.read_metadata(sink).serialized_size - 8, len(good)), range(8)):
        bad = bytearray(good)
        bad[position] ^= 1 << bit
        try:
            metadata = pq.read_metadata(io.BytesIO(bad))
        except (OSError, ValueError, pa.ArrowException):
            continue
        answers.add(pages_are_intact(io.BytesIO(bad), metadata, [0, 1]))
    assert answers == {True, False}
