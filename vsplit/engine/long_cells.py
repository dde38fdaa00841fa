"""Finds where a batch's long cells lie. A mean row size hides them, and so does a dictionary."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vsplit.engine.arrays import fixed_width, longest
from vsplit.format.stored_types import LISTS, is_text, list_parts

Sizes = NDArray[np.int64]

_LONG = 64  # Shorter cells cannot make a row much larger than the mean.


def long_bytes(batch: pa.RecordBatch) -> Sizes | None:
    """Return how many bytes each row has in long cells, or None if no row has any. Encoding makes no difference."""
    total = None
    for array in filter(_may_be_long, batch.columns):
        sizes = _cell_sizes(array)
        total = sizes * (sizes > _LONG) + (0 if total is None else total)
    return total if total is not None and total.any() else None


def held_size(batch: pa.RecordBatch) -> int:
    """Return the bytes to reserve for `batch`. Long cells count in full, since a dictionary may have to be decoded."""
    encoded = [index for index, kind in enumerate(batch.schema.types) if pa.types.is_dictionary(kind)]
    hidden = long_bytes(batch.select(encoded))
    return int(batch.nbytes + (0 if hidden is None else hidden.sum()))


def _may_be_long(array: pa.Array) -> bool:
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return _may_be_long(array.storage)
    return longest(array) > _LONG if pa.types.is_dictionary(kind) or is_text(kind) else bool(kind.num_fields)


def _cell_sizes(array: pa.Array) -> Sizes:
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return _cell_sizes(array.storage)
    if pa.types.is_dictionary(kind):
        return _filled(pc.binary_length(array.dictionary).take(array.indices))
    if is_text(kind):
        return _filled(pc.binary_length(array))
    if pa.types.is_struct(kind):
        return sum(map(_cell_sizes, array.flatten()), np.zeros(len(array), np.int64))
    if isinstance(kind, LISTS):
        offsets, values = list_parts(array)
        if pa.types.is_primitive(values.type):  # A size for each element would take more memory than the elements.
            return np.diff(offsets) * fixed_width(values.type)
        totals = np.concatenate([[0], np.cumsum(_cell_sizes(values) + 4)])
        return np.asarray(np.diff(totals[offsets]), np.int64)
    return np.full(len(array), fixed_width(kind))


def _filled(lengths: pa.Array) -> Sizes:
    return np.asarray(lengths.fill_null(0) if lengths.null_count else lengths, np.int64)
