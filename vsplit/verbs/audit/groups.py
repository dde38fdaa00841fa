"""Counts the rows that share their values on some columns. It uses all rows, and keeps within the memory budget."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from vsplit.config.references import Reference
from vsplit.engine.budget import Budget
from vsplit.engine.digests import combined
from vsplit.results import GroupSizes
from vsplit.table.collusion import SMALL
from vsplit.verbs.audit.cells import Cells, View
from vsplit.verbs.audit.database import Database
from vsplit.verbs.audit.joins import Route, check_read, joined, route_of
from vsplit.verbs.audit.subject import Subject

_BANDS = {"1": 1, "2-4": 2, "5-9": SMALL, "10-99": 10, "100+": 100}  # Each band maps to its smallest size.

_BYTES_PER_KEY = 400  # Arrow and DuckDB's threads each hold a key, and twice `_room` keys may await a merge.
_MERGE = "SELECT key, sum(size)::BIGINT AS size FROM rows GROUP BY key"
_TALLY = f"SELECT size, count(*) FROM ({_MERGE}) GROUP BY size"


class Groups:
    """Measures groups in one table, or in the join of several."""

    def __init__(self, subject: Subject, cells: Mapping[str, Cells], database: Database, budget: Budget) -> None:
        self._subject, self._cells, self._database, self._budget = subject, cells, database, budget
        self._room = max(1 << 12, budget.total // _BYTES_PER_KEY)
        self._tallies: dict[tuple[Route, frozenset[str], bool], Counter[int]] = {}

    def sizes(self, table: str, columns: Sequence[str], *, by_batch: bool = False) -> GroupSizes:
        """Measure the groups on those of `columns` that the table has. With `by_batch`, none spans two batches."""
        return self._sizes(Route(table), columns, by_batch)

    def joined_sizes(self, columns: Sequence[str], references: Sequence[Reference]) -> GroupSizes:
        """Measure the groups on columns of any tables, joined by `references`. Raise `NotMeasured` if that fails."""
        tables = self._subject.tables_of(columns)
        check_read(tables, self._cells)
        readable = [name for name in columns if name in self._subject.tables[self._subject.split(name)[0]].columns]
        route = route_of(self._subject.tables_of(readable) or tables[:1], references)
        check_read(route.tables, self._cells)
        return self._sizes(route, columns, False)

    def _sizes(self, route: Route, columns: Sequence[str], by_batch: bool) -> GroupSizes:
        readable = {name for table in route.tables for name in self._subject.tables[table].columns}
        columns = [name for name in columns if name in readable]
        if (question := (route, frozenset(columns), by_batch)) not in self._tallies:
            views = [*([View("batch", route.start)] if by_batch else []), *(View("value", c) for c in sorted(columns))]
            with joined(route, self._cells, views, self._budget) as cells:
                self._tallies[question] = self._tally(cells, views)
        tally, bands = self._tallies[question], dict.fromkeys(_BANDS, 0)
        for size, groups in tally.items():
            bands[next(band for band in reversed(_BANDS) if size >= _BANDS[band])] += size * groups
        tables, row = (list(route.tables), route.row) if self._subject.config.tables else ([], "")
        small = bands["1"] + bands["2-4"]
        return GroupSizes(columns, tally.total(), bands["1"], small, bands, sum(bands.values()), tables, row)

    def _tally(self, cells: Cells, views: Sequence[View]) -> Counter[int]:
        """Count the groups of each size. Each pass takes a share of the keys that fits in memory."""
        tally, passes = Counter[int](), -(-cells.rows // self._room)
        for share in range(passes):
            held: list[pa.Table] = []
            for keys in (combined(piece.values(), rows) for rows, piece in cells.read(views)):
                own = keys[keys % passes == share] if passes > 1 else keys
                held.append(pa.table({"key": own, "size": np.ones(len(own), np.int64)}))
                if sum(map(len, held)) > 2 * self._room:  # A few keys may have most of the rows.
                    held = [self._database.ask(_MERGE, pa.concat_tables(held)).cast(held[0].schema)]
            sizes, groups = self._database.ask(_TALLY, pa.concat_tables(held)).columns
            tally.update(dict(zip(sizes.to_pylist(), groups.to_pylist(), strict=True)))
        return tally
