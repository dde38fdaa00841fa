"""Reads the first values of each column, as text."""

from vsplit_connectors.sources import Source
from vsplit_connectors.sources.spelling import Standard

_MEMORY = 512 << 20
_MOST_ROWS = 20_000
_MOST_CELLS = 1_000_000
_MOST_BYTES = 64 << 20


def sample_of(source: Source) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {name: [] for name in source.columns()}
    rows, room = min(_MOST_ROWS, _MOST_CELLS // len(values)), _MOST_BYTES
    for batch in source.read(_MEMORY).batches:
        batch = batch.slice(0, rows)
        for texts, column in zip(values.values(), batch.columns, strict=True):
            texts += filter(None, Standard().format(column).to_pylist())
        rows, room = rows - len(batch), room - batch.get_total_buffer_size()
        if rows <= 0 or room <= 0:
            break
    return values
