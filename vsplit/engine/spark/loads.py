"""The first half of a read, on the executors: checks each part, and sends its rows to their windows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import Numbers
from vsplit.engine.arrays import concat
from vsplit.engine.copies import CopyReader
from vsplit.engine.fallback import Fallback
from vsplit.engine.folders import Copy
from vsplit.engine.orders import LinkOrder, positions_of
from vsplit.engine.sorter import numbered, numbers_of
from vsplit.engine.spark.blocks import split, to_block
from vsplit.engine.spark.ranks import Dealt, Ranking
from vsplit.engine.spark.windows import Arrival, Window
from vsplit.format.manifest import BatchRecord

Load = tuple[int, int]  # It has the index of a copy, and that of one of its parts.


@dataclass(frozen=True)
class CopyRead:
    """Some columns of one copy of a batch."""

    copy: Copy
    schema: pa.Schema
    batch: BatchRecord
    windows: Sequence[Window]  # They are those of the batch.

    @property
    def ranking(self) -> Ranking:
        return Ranking(LinkOrder(self.copy.folder.cipher_key), self.batch.numbers, [p.rows for p in self.copy.parts])

    @property
    def needs_ranks(self) -> bool:
        return self.copy.folder.is_implicit and bool(len(self.schema))


@dataclass(frozen=True)
class Loading:
    """What every task that loads parts is sent. It has the cipher keys of these copies, and no others."""

    copies: Sequence[CopyRead]
    tasks: Sequence[Sequence[Load]]
    reporter: int  # This partition of the shuffle gets all faults, for the driver.

    def deal(self, stretches: Iterable[tuple[int, int, int]]) -> Iterator[tuple[int, tuple[Load, Dealt]]]:
        """Send record numbers to the tasks that need them. A stretch has a copy, a position and a length."""
        task_of = {load: task for task, loads in enumerate(self.tasks) for load in loads}
        for copy, start, length in stretches:
            for part, dealt in enumerate(self.copies[copy].ranking.deal(start, length)):
                yield task_of[copy, part], ((copy, part), dealt)

    def load(self, task: int, shares: Iterable[tuple[int, tuple[Load, Dealt]]]) -> Iterator[tuple[int, Arrival]]:
        dealt, fallback = defaultdict[Load, list[Dealt]](list), Fallback()
        for _, (load, share) in shares:
            dealt[load].append(share)
        for index, part in self.tasks[task]:
            own = self.copies[index]
            reader = CopyReader(own.copy, own.batch, own.schema, fallback)
            groups = reader.load(own.copy.parts[part])
            if reader.fault:
                yield self.reporter, Arrival(-1, index, reader.fault)
                yield from ((w.task, Arrival(w.number, index, reader.fault)) for w in own.windows)
            elif groups and len(own.schema):
                rows = concat(groups)
                del groups
                if not own.copy.folder.has_links:
                    rows = numbered(rows, _positions(own, part, dealt.pop((index, part), [])))
                which = np.searchsorted([w.start for w in own.windows], numbers_of(rows).view(np.int64), "right") - 1
                for at, piece in split(rows, which, len(own.windows)):
                    yield own.windows[at].task, Arrival(own.windows[at].number, index, to_block(piece))


def _positions(own: CopyRead, part: int, dealt: Sequence[Dealt]) -> Numbers:
    """Place the rows of a part that has no links."""
    if own.needs_ranks:
        return positions_of(own.ranking.numbers(part, dealt), own.batch.numbers)
    first = sum(record.rows for record in own.copy.parts[:part])
    return np.arange(first, first + own.copy.parts[part].rows, dtype=np.uint64)
