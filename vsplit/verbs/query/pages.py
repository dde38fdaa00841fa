"""Checks the CRCs of Parquet pages. DuckDB does not, and Arrow only by decoding them, which takes far longer."""

import os
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit_connectors.runtime.page_headers import CRC, STORED_SIZE, read_struct
from vsplit_connectors.runtime.parquet import column_chunks


def pages_are_intact(file: BinaryIO, metadata: pq.FileMetaData, leaves: list[int]) -> bool:
    try:
        return all(map(_is_intact, _chunks(file, metadata, leaves)))
    except (IndexError, KeyError, TypeError, ValueError, RecursionError, OSError, pa.ArrowException):
        return False


def _chunks(file: BinaryIO, metadata: pq.FileMetaData, leaves: list[int]) -> Iterator[bytes]:
    size = file.seek(0, os.SEEK_END)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    if sum(group.num_rows for group in groups) != metadata.num_rows:
        raise ValueError("the row groups do not add up")
    for index, group in enumerate(groups):
        for chunk in column_chunks(file, metadata, index, leaves) if group.num_rows else ():
            start = chunk.dictionary_page_offset if chunk.has_dictionary_page else chunk.data_page_offset
            if not 0 <= start < start + chunk.total_compressed_size <= size:
                raise ValueError("the chunk lies outside the file")
            file.seek(start)
            yield file.read(chunk.total_compressed_size)


def _is_intact(chunk: bytes) -> bool:
    position, view = 0, memoryview(chunk)
    while position < len(chunk):
        header, start = read_struct(chunk, position)
        position = start + header[STORED_SIZE]
        if position < start or zlib.crc32(view[start:position]) != header[CRC] & 0xFFFFFFFF:
            return False
    return position == len(chunk)
