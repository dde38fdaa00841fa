"""What the reader needs from a sheet, whatever its file's format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit_connectors.sources.files.header import Cells

MAX_ROWS = 1 << 20  # Excel's own limit


class Irregular(Exception):
    """The rest of the sheet must be read row by row. That also words the error, if there is one."""


@dataclass(frozen=True)
class CellBlock:
    """The filled cells of consecutive rows, in order. All but `texts` have an entry for each cell."""

    rows: NDArray[np.int64]  # from 1
    columns: NDArray[np.int64]  # from 0
    codes: NDArray[np.int64]  # indices into `texts`
    texts: pa.Array


class Sheet(ABC):
    title: str
    visible: bool

    @abstractmethod
    def rows(self, after: int | None = None) -> Iterator[tuple[int, Cells]]:
        """Yield numbered rows, each up to its last value. Empty rows may be missing.

        With `after`, yield only the rows below that one, and refuse a row or a cell that cannot be read.
        """

    def blocks(self, after: int, memory: int) -> Iterator[CellBlock]:
        """Yield the same cells as `rows`, but faster. This may raise `Irregular` between any two blocks."""
        raise Irregular


def trimmed(cells: Cells) -> Cells:
    while cells and cells[-1] is None:
        cells.pop()
    return cells
