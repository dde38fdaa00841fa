"""Reads the first cells of each column, as text."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from vsplit_connectors.sources.spelling import Standard

_MOST_ROWS = 20_000
_MOST_CELLS = 1_000_000
_MOST_BYTES = 64 << 20


def sample_of(
    columns: Sequence[str], batches: Iterable[pa.RecordBatch]
) -> tuple[dict[str, list[str | None]], list[pa.RecordBatch]]:
    """Return the cells, and the batches that were taken from `batches` to get them."""
    cells: dict[str, list[str | None]] = {name: [] for name in columns}
    rows, room, taken = min(_MOST_ROWS, _MOST_CELLS // len(cells)), _MOST_BYTES, []
    for batch in batches:
        taken.append(batch)
        batch = batch.slice(0, rows)
        for texts, column in zip(cells.values(), batch.columns, strict=True):
            texts += Standard().format(column).to_pylist()
        rows, room = rows - len(batch), room - batch.get_total_buffer_size()
        if rows <= 0 or room <= 0:
            break
    return cells, taken
