"""Counts the rows that share their values on some columns. It uses all rows, and keeps within the memory budget."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.digests import Digests, combined, digests_of
from vsplit.results import GroupSizes
from vsplit.table.collusion import SMALL
from vsplit.verbs.audit.database import Database
from vsplit_connectors.runtime.scratch import Spool

_BANDS = {"1": 1, "2-4": 2, "5-9": SMALL, "10-99": 10, "100+": 100}  # Each band maps to its smallest size.

_BYTES_PER_KEY = 400  # Arrow and DuckDB's threads each hold a key, and twice `_room` keys may await a merge.
_MERGE = "SELECT key, sum(size)::BIGINT AS size FROM rows GROUP BY key"
_TALLY = f"SELECT size, count(*) FROM ({_MERGE}) GROUP BY size"


class Groups:
    """Keeps the digests of `columns` in memory, and spills them to scratch space when they do not fit."""

    def __init__(self, columns: Sequence[str], database: Database, budget: Budget) -> None:
        self.columns, self.rows = list(columns), 0
        self._database, self._spool = database, Spool(budget.total // 6)
        self._room = max(1 << 12, budget.total // _BYTES_PER_KEY)
        self._pieces: list[tuple[int, int, dict[str, int]]] = []  # Each has a batch, a row count and spool indexes.
        self._tallies: dict[tuple[frozenset[str], bool], Counter[int]] = {}

    def add(self, rows: pa.RecordBatch, batch: int) -> None:
        digests = [digests_of(rows[name]) for name in self.columns]
        self._pieces.append((batch, len(rows), dict(zip(self.columns, map(self._keep, digests), strict=True))))
        self.rows += len(rows)

    def sizes(self, columns: Collection[str], *, by_batch: bool = False) -> GroupSizes:
        """Measure the groups on those of `columns` that were read. With `by_batch`, no group spans two batches."""
        columns = [name for name in columns if name in self.columns]
        question = (frozenset(columns), by_batch)
        if question not in self._tallies:
            self._tallies[question] = self._tally(sorted(columns), by_batch)
        bands = dict.fromkeys(_BANDS, 0)
        for size, groups in self._tallies[question].items():
            bands[next(band for band in reversed(_BANDS) if size >= _BANDS[band])] += size * groups
        return GroupSizes(columns, self._tallies[question].total(), bands["1"], bands["1"] + bands["2-4"], bands)

    def close(self) -> None:
        self._spool.close()

    def _tally(self, columns: Sequence[str], by_batch: bool) -> Counter[int]:
        """Count the groups of each size. Each pass takes a share of the keys that fits in memory."""
        tally, passes = Counter[int](), -(-self.rows // self._room)
        for share in range(passes):
            held: list[pa.Table] = []
            for keys in self._keys(columns, by_batch):
                own = keys[keys % passes == share] if passes > 1 else keys
                held.append(pa.table({"key": own, "size": np.ones(len(own), np.int64)}))
                if sum(map(len, held)) > 2 * self._room:  # A few keys may have most of the rows.
                    held = [self._database.ask(_MERGE, pa.concat_tables(held)).cast(held[0].schema)]
            sizes, groups = self._database.ask(_TALLY, pa.concat_tables(held)).columns
            tally.update(dict(zip(sizes.to_pylist(), groups.to_pylist(), strict=True)))
        return tally

    def _keys(self, columns: Sequence[str], by_batch: bool) -> Iterator[Digests]:
        for batch, rows, kept in self._pieces:
            digests = [np.asarray(self._spool[kept[name]][0]) for name in columns]
            yield combined([np.full(rows, batch, np.uint64), *digests] if by_batch else digests, rows)

    def _keep(self, digests: Digests) -> int:
        # The digests are copied because they may be a view that keeps a whole batch alive.
        return self._spool.add(pa.record_batch([digests.copy()], ["digest"]))
