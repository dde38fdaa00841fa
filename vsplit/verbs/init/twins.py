"""Finds the columns that tell each other's values, as a code and its description do."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Tells = Mapping[str, Mapping[str, float]]

SURE = 0.75  # Such a guess is right for nearly nine in ten rows that the commonest value would get wrong.
_LEAST_CHANCES = 20  # By chance, at least this many of the compared rows must differ.


def tells_of(cells: Mapping[str, Sequence[str | None]]) -> Tells:
    """Map each column to the others that it tells at least half of, and to how well, up to 1.

    Two rows that agree on a column seldom differ in one that it tells. The score compares how often they do with how
    often any two rows do. So a column with no repeated value tells nothing.
    """
    return tells_in(np.stack(list(map(_codes, cells.values())), axis=1), list(cells)) if cells else {}


def tells_in(codes: NDArray[np.int32], names: Sequence[str]) -> Tells:
    """Do the same for a matrix of rows, which it reorders. Its values are numbered, and a missing one is 0."""
    np.random.default_rng(0).shuffle(codes)  # Neighbours in a sorted source are alike anyway.
    tells = {}
    for index, name in enumerate(names):
        rows = codes[codes[:, index] != 0]
        ordered = rows[np.argsort(rows[:, index], kind="stable")]
        differ = ordered[1:] != ordered[:-1]
        differ = differ[~differ[:, index]]
        expected = (rows[1:] != rows[:-1]).sum(axis=0) * len(differ) / max(1, len(rows) - 1)
        scores = np.where(expected >= _LEAST_CHANCES, 1 - differ.sum(axis=0) / np.maximum(expected, 1), 0)
        told = np.flatnonzero(scores >= 0.5).tolist()
        tells[name] = {names[other]: float(scores[other]) for other in told if other != index}
    return tells


def _codes(cells: Sequence[str | None]) -> NDArray[np.int32]:
    """Number the values. A missing one gets 0."""
    known: dict[str | None, int] = {None: 0}
    return np.array([known.setdefault(cell or None, len(known)) for cell in cells], np.int32)
