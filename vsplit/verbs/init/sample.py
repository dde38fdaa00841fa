"""Reads the first values of each column, as text."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from vsplit_connectors.sources.spelling import Standard

_MOST_ROWS = 20_000
_MOST_CELLS = 1_000_000
_MOST_BYTES = 64 << 20


def sample_of(
    columns: Sequence[str], batches: Iterable[pa.RecordBatch]
) -> tuple[dict[str, list[str]], list[pa.RecordBatch]]:
    """Return the values, and the batches that were taken from `batches` to get them."""
    values: dict[str, list[str]] = {name: [] for name in columns}
    rows, room, taken = min(_MOST_ROWS, _MOST_CELLS // len(values)), _MOST_BYTES, []
    for batch in batches:
        taken.append(batch)
        batch = batch.slice(0, rows)
        for texts, column in zip(values.values(), batch.columns, strict=True):
            texts += filter(None, Standard().format(column).to_pylist())
        rows, room = rows - len(batch), room - batch.get_total_buffer_size()
        if rows <= 0 or room <= 0:
            break
    return values, taken
