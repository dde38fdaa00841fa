"""Checks the CRCs of Parquet pages. DuckDB does not, and Arrow only by decoding them, which takes far longer."""

import os
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from vsplit_connectors.runtime.parquet import column_chunks

# A page's header is a struct in Thrift's compact protocol.
_SIZE_FIELD, _CRC_FIELD = 3, 4
_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12


def pages_are_intact(file: BinaryIO, metadata: pq.FileMetaData, leaves: list[int]) -> bool:
    try:
        return all(map(_is_intact, _chunks(file, metadata, leaves)))
    except (IndexError, KeyError, ValueError, RecursionError, OSError, pa.ArrowException):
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
        header, start = _struct(chunk, position)
        position = start + header[_SIZE_FIELD]
        if position < start or zlib.crc32(view[start:position]) != header[_CRC_FIELD] & 0xFFFFFFFF:
            return False
    return position == len(chunk)


def _struct(data: bytes, position: int) -> tuple[dict[int, int], int]:
    """Read a Thrift struct. Return its integer fields by number, and the position of its end."""
    integers, number = {}, 0
    while byte := data[position]:
        number, kind, position = number + (byte >> 4), byte & 15, position + 1
        if kind in (_I32, _I64):
            zigzag, position = _varint(data, position)
            integers[number] = (zigzag >> 1) ^ -(zigzag & 1)
        elif kind == _BINARY:
            length, position = _varint(data, position)
            position += length
        elif kind == _STRUCT:
            _, position = _struct(data, position)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError("no page header has such a field")
    return integers, position + 1


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, position = data[position], position + 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, position
    raise ValueError("no integer is that long")
