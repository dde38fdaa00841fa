"""Cancels rows added against equal rows removed, within a memory budget. Rows are columns of digests, with a weight.

A row that was added weighs 1, and one that was removed weighs -1. If three equal rows were added and two removed,
nobody can tell which of the three is new, so each is left with a weight of one third.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit.engine.digests import Digests, combined
from vsplit.engine.orders import NumberOrder
from vsplit.engine.sorter import Sorter, numbered, numbers_of

Weights = NDArray[np.float64]

WEIGHT = "weight"
OUTWEIGHS = 2.0**50  # A row of this weight cancels any number of others.
TOLERANCE = 1e-6  # Sums of fractions may be off by this much.


def weighted(digests: Mapping[str, Digests], weights: Weights) -> pa.RecordBatch:
    return pa.record_batch({**digests, WEIGHT: weights})


def net(batches: Iterable[pa.RecordBatch], by: Sequence[str], memory: int) -> Iterator[pa.RecordBatch]:
    """Yield the rows that are left when those that are equal in the columns `by` cancel one another."""
    for rows, order, starts in _grouped(batches, by, memory):
        weights, sizes = rows[WEIGHT].to_numpy()[order], np.diff(starts, append=len(order))
        left = np.repeat(np.add.reduceat(weights, starts), sizes)
        stays = (np.abs(left) > TOLERANCE) & ((left > 0) == (weights > 0))
        if stays.any():
            own_side = np.repeat(np.add.reduceat(np.where(stays, weights, 0), starts), sizes)
            shares = weights[stays] * left[stays] / own_side[stays]
            yield rows.drop_columns(WEIGHT).take(order[stays]).append_column(WEIGHT, pa.array(shares))


def totals(batches: Iterable[pa.RecordBatch], by: Sequence[str], memory: int) -> Iterator[Weights]:
    """Yield the total weight of each group of rows that are equal in the columns `by`."""

    def summed(rows: pa.RecordBatch) -> pa.RecordBatch:
        coded = pa.array(_digests(rows, by)).dictionary_encode()
        return weighted(
            {"group": coded.dictionary.to_numpy()}, np.bincount(coded.indices, rows[WEIGHT].to_numpy()).astype(float)
        )

    for rows, order, starts in _grouped(map(summed, filter(len, batches)), ["group"], memory):
        yield np.add.reduceat(rows[WEIGHT].to_numpy()[order], starts)


def _grouped(
    batches: Iterable[pa.RecordBatch], by: Sequence[str], memory: int
) -> Iterator[tuple[pa.RecordBatch, NDArray[np.int64], NDArray[np.int64]]]:
    """Yield rows, the order that brings equal ones together, and where each group starts in it. None is split."""
    with closing(Sorter(NumberOrder(), memory)) as sorter:
        for rows in batches:
            sorter.add_or_spill(numbered(rows, _digests(rows, by)))
        for stretch in sorter.sorted():
            assert stretch.order is not None
            starts = np.append(0, np.flatnonzero(np.diff(numbers_of(stretch.rows)[stretch.order])) + 1)
            yield stretch.rows.remove_column(stretch.rows.num_columns - 1), stretch.order, starts


def _digests(rows: pa.RecordBatch, by: Sequence[str]) -> Digests:
    return combined((rows[name].to_numpy() for name in by), len(rows))
