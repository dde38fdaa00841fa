"""Tells whether a partition that was read twice gave the same values in the same order."""

import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.format.cells import row_bytes
from vsplit.format.stored_types import is_text


class Digest:
    """Hashes each column's lengths and bytes separately, so that batch boundaries do not change the result.

    Arrow's buffers cannot be hashed directly, because the bytes under a null may differ between two reads.
    """

    def __init__(self, columns: int) -> None:
        self._hashes = [(hashlib.sha256(), hashlib.sha256()) for _ in range(columns)]

    def add(self, batch: pa.RecordBatch) -> None:
        for (shape, content), column in zip(self._hashes, batch.columns, strict=True):
            if pa.types.is_primitive(column.type) and column.type not in (pa.bool_(), pa.null()):
                values, width = column.drop_null(), column.type.byte_width
                shape.update(column.is_valid().to_numpy(zero_copy_only=False))
                content.update(_bytes(values.buffers()[1], values.offset * width, len(values) * width))
            else:
                texts = (column if is_text(column.type) else row_bytes([column])).cast(pa.large_binary())
                shape.update(pc.binary_length(texts).fill_null(-1).to_numpy())
                content.update(_characters(texts.drop_null()))

    def value(self) -> bytes:
        return hashlib.sha256(b"".join(each.digest() for pair in self._hashes for each in pair)).digest()


def _characters(texts: pa.Array) -> memoryview:
    if not len(texts):
        return memoryview(b"")
    _, offsets, data = texts.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[texts.offset, texts.offset + len(texts)]].tolist()
    return _bytes(data, start, end - start)


def _bytes(buffer: pa.Buffer | None, start: int, length: int) -> memoryview:
    return memoryview(buffer or b"")[start : start + length]
