"""Keeps all rows of a table as columns of digests, and spills them to scratch space when they do not fit."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.config.references import Key
from vsplit.engine.digests import MISSING, Digests, combined, digests_of, unwrapped
from vsplit.format.pseudonyms import key_bytes, key_text
from vsplit_connectors.runtime.scratch import Spool


class View(NamedTuple):
    """Names a column of digests.

    value   a column's cells
    text    the same, such that equal values of different types have one digest
    day     the day of a date or a time
    alone   "text" where no other row has that value, and otherwise `MISSING`; "day alone" likewise
    key     one end of a reference
    batch   the index of the stored batch, for a table
    row     the row's position, for a table
    """

    kind: Literal["value", "text", "day", "alone", "day alone", "key", "batch", "row"]
    of: str | Key


Piece = dict[View, Digests]


class Cells:
    def __init__(self, spool: Spool) -> None:
        self.rows, self._spool = 0, spool
        self._sizes: list[int] = []
        self._kept: dict[View, list[int]] = {}  # Each view has a spool index for each piece.

    def __contains__(self, view: View) -> bool:
        return view in self._kept

    def add(self, rows: int, piece: Mapping[View, Digests]) -> None:
        self.rows += rows
        self._sizes.append(rows)
        for view, digests in piece.items():
            self._keep(view, digests)

    def read(self, views: Iterable[View]) -> Iterator[tuple[int, Piece]]:
        views = list(views)
        for index, rows in enumerate(self._sizes):
            yield rows, {view: np.asarray(self._spool[self._kept[view][index]][0]) for view in views}

    def column(self, view: View) -> Iterator[Digests]:
        return (piece[view] for _, piece in self.read([view]))

    def alone(self, view: View, memory: int) -> View:
        """Return the view that has only the values of `view` that no other row has, and make it if need be."""
        name = View("day alone" if view.kind == "day" else "alone", view.of)
        if name not in self:
            flags = [np.zeros(rows, bool) for rows in self._sizes]
            passes = -(-self.rows // max(1 << 12, memory // 64))
            for share in range(passes):
                once = _once(_share_of(digests, share, passes) for digests in self.column(view))
                for own, digests in zip(flags, self.column(view), strict=True):
                    own |= among(digests, once)
            for own, digests in zip(flags, self.column(view), strict=True):
                self._keep(name, np.where(own, digests, MISSING))
        return name

    def filled(self, view: View) -> int:
        return sum(int((digests != MISSING).sum()) for digests in self.column(view))

    def _keep(self, view: View, digests: Digests) -> None:
        # The digests are copied because they may be a view that keeps a whole batch alive.
        self._kept.setdefault(view, []).append(self._spool.add(pa.record_batch([digests.copy()], ["digest"])))


def key_digests(columns: Iterable[pa.Array]) -> Digests:
    """Return digests that are equal where a reference holds, and `MISSING` where a part of the key is null."""
    return digests_of(key_bytes(list(columns)))


def text_digests(array: pa.Array) -> Digests:
    return digests_of(key_text(array))


def has_time_of_day(array: pa.Array) -> bool:
    array = unwrapped(array)
    if not pa.types.is_timestamp(array.type):
        return False
    return bool(pc.not_equal(array, pc.floor_temporal(array, unit="day")).true_count)


def among(digests: Digests, rising: Digests) -> np.ndarray:
    """Tell for each of `digests` whether the sorted array `rising` has it."""
    if not len(rising):
        return np.zeros(len(digests), bool)
    return np.asarray(rising[np.searchsorted(rising, digests).clip(max=len(rising) - 1)] == digests)


def _share_of(digests: Digests, share: int, passes: int) -> Digests:
    return digests[combined([digests], len(digests)) % passes == share] if passes > 1 else digests


def _once(pieces: Iterable[Digests]) -> Digests:
    """Return the values that occur once, sorted. A piece keeps a value at most twice, as one may fill most rows."""
    held = [np.zeros(0, np.uint64)]
    for digests in pieces:
        values, counts = np.unique(digests, return_counts=True)
        held += [values, values[counts > 1]]
    values, counts = np.unique(np.concatenate(held), return_counts=True)
    return np.asarray(values[counts == 1])
