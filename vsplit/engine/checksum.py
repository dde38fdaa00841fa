"""Tells whether rows that were read twice had the same values in the same order. Manifests store the result."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.format.cells import row_bytes
from vsplit.format.stored_types import convert, is_text
from vsplit_connectors.runtime.threads import cores, in_parallel

CHUNK_ROWS = 1 << 16

_BYTES = 16
_MANY_ROWS = 1 << 14  # The columns of this many rows are worth sharing among threads.
_MOST_THREADS = 4


class Checksum:
    """Hashes each chunk of rows on its own, so that many machines can share the work."""

    def __init__(self, columns: int) -> None:
        self._columns, self._chunk, self._full = columns, _Chunk(columns), list[bytes]()

    def add(self, batch: pa.RecordBatch) -> None:
        """Add rows in their stored types. Text may be dictionary-encoded."""
        while len(batch):
            self._chunk.add(piece := batch.slice(0, CHUNK_ROWS - self._chunk.rows))
            batch = batch.slice(len(piece))
            if self._chunk.rows == CHUNK_ROWS:
                self._full.append(self._chunk.value())
                self._chunk = _Chunk(self._columns)

    def chunks(self) -> list[bytes]:
        """Return the digest of each chunk that has rows."""
        return [*self._full, self._chunk.value()] if self._chunk.rows else list(self._full)

    def value(self) -> bytes:
        return checksum_of(self.chunks(), self._columns)


def checksum_of(chunks: Sequence[bytes], columns: int) -> bytes:
    if len(chunks) > 1:
        return hashlib.sha256(b"".join(chunks)).digest()[:_BYTES]
    return chunks[0] if chunks else _Chunk(columns).value()


class _Chunk:
    """Hashes each column's nulls, lengths and bytes separately, so that batch boundaries do not change the result.

    Arrow's buffers cannot be hashed as they are, because the bytes under a null may differ between two reads.
    """

    def __init__(self, columns: int) -> None:
        self._hashes = [(hashlib.sha256(), hashlib.sha256(), hashlib.sha256()) for _ in range(columns)]
        self.rows = 0

    def add(self, batch: pa.RecordBatch) -> None:
        columns = list(zip(self._hashes, batch.columns, strict=True))
        threads = min(cores(), _MOST_THREADS) if len(batch) >= _MANY_ROWS else 1
        list(in_parallel(self._add, (columns[first::threads] for first in range(threads)), threads))
        self.rows += len(batch)

    def _add(self, columns: Sequence[tuple[tuple[Any, ...], pa.Array]]) -> None:
        for (nulls, lengths, content), column in columns:
            if column.null_count:
                nulls.update((self.rows + np.flatnonzero(column.is_null().to_numpy(zero_copy_only=False))).data)
                column = column.drop_null()
            if not len(column):
                continue
            if pa.types.is_primitive(column.type) and column.type != pa.bool_():
                width = column.type.byte_width
                content.update(memoryview(column.buffers()[1])[column.offset * width :][: len(column) * width])
                continue
            texts = _as_texts(column)
            offsets = np.frombuffer(texts.buffers()[1], np.int64, len(texts) + 1, 8 * texts.offset)
            lengths.update(np.diff(offsets.astype(np.uint32)))  # A difference is right even where the cast wraps.
            content.update(memoryview(texts.buffers()[2] or b"")[offsets[0] : offsets[-1]])

    def value(self) -> bytes:
        return hashlib.sha256(b"".join(each.digest() for own in self._hashes for each in own)).digest()[:_BYTES]


def _as_texts(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return pc.take(convert(column.dictionary, pa.large_binary()), column.indices, boundscheck=False)
    return (column if is_text(column.type) else row_bytes([column])).cast(pa.large_binary())
