"""Reads the header of a Parquet page, which pyarrow does not show. It is a struct in Thrift's compact protocol."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

STORED_SIZE, CRC = 3, 4
_SIZE, _DICTIONARY, _ENTRIES = 2, 7, 1
_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12
_DICTIONARY_HEADER_BYTES = 64


def dictionary_of(file: pa.NativeFile, chunk: pq.ColumnChunkMetaData) -> tuple[int, int]:
    """Return the bytes and the entries of a chunk's dictionary, or zeros if its header does not tell them."""
    try:
        header, _ = read_struct(file.read_at(_DICTIONARY_HEADER_BYTES, chunk.dictionary_page_offset), 0)
        return int(header[_SIZE]), int(header[_DICTIONARY][_ENTRIES])
    except (LookupError, TypeError, ValueError):
        return 0, 0


def read_struct(data: bytes, position: int) -> tuple[dict[int, Any], int]:
    """Read a Thrift struct. Return its integers and structs by number, and the position of its end."""
    fields, number = dict[int, Any](), 0
    while byte := data[position]:
        number, kind, position = number + (byte >> 4), byte & 15, position + 1
        if kind in (_I32, _I64):
            zigzag, position = _varint(data, position)
            fields[number] = (zigzag >> 1) ^ -(zigzag & 1)
        elif kind == _BINARY:
            length, position = _varint(data, position)
            position += length
        elif kind == _STRUCT:
            fields[number], position = read_struct(data, position)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError("no page header has such a field")
    return fields, position + 1


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, position = data[position], position + 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, position
    raise ValueError("no integer is that long")
