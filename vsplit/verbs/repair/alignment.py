"""Finds a batch's rows among a source's, by their digests. The source has them in order, and may have others too."""

import numpy as np

from vsplit.engine.digests import Digests
from vsplit.engine.orders import Indices

_WINDOW = 1 << 10


def earliest(stored: Digests, given: Digests) -> Indices | None:
    """Return the first position in `given` that each stored row can have, or None if they are not all there."""
    found, row, at = np.empty(len(stored), np.int64), 0, 0
    while row < len(stored):
        if at >= len(given):
            return None
        hits = np.flatnonzero(given[at : at + _WINDOW] == stored[row])
        if not len(hits):
            at += _WINDOW
            continue
        at += int(hits[0])
        most = min(_WINDOW, len(stored) - row, len(given) - at)
        run = int(np.argmax(np.append(stored[row : row + most] != given[at : at + most], True)))
        found[row : row + run] = np.arange(at, at + run)
        row, at = row + run, at + run
    return found


def latest(stored: Digests, given: Digests) -> Indices | None:
    """A row whose earliest and latest positions are equal can have no other."""
    backwards = earliest(stored[::-1], given[::-1])
    return None if backwards is None else len(given) - 1 - backwards[::-1]
