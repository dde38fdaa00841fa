"""Counts the rows, and the people, that share their values on some columns. It uses all rows, within the budget."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from vsplit.config.references import Reference
from vsplit.engine.budget import Budget
from vsplit.engine.digests import MISSING, Digests, combined
from vsplit.results import GroupSizes
from vsplit.table.collusion import SMALL
from vsplit.verbs.audit.cells import Cells, View
from vsplit.verbs.audit.database import Database
from vsplit.verbs.audit.joins import NotMeasured, Route, check_read, joined, route_of
from vsplit.verbs.audit.people import route_to
from vsplit.verbs.audit.subject import Subject
from vsplit_connectors.runtime.scratch import Spool

_BANDS = {"1": 1, "2-4": 2, "5-9": SMALL, "10-99": 10, "100+": 100}  # Each band maps to its smallest size.

_BYTES_PER_KEY = 400  # Arrow and DuckDB's threads each hold a key, and twice `_room` keys may await a merge.
_MERGE = "SELECT key, {}sum(size)::BIGINT AS size FROM rows GROUP BY key"

_Columns = dict[str, Digests]  # Rows are grouped by "key". Each group keeps the least value of the other columns.


@dataclass(frozen=True)
class _People:
    count: int
    unique: int  # Each of these is the only person in some group.
    smallest: int | None  # The smallest group has this many.


class Groups:
    """Measures groups in one table, or in the join of several. `person` is a column that was read, or None."""

    def __init__(
        self, subject: Subject, cells: Mapping[str, Cells], database: Database, budget: Budget, person: str | None
    ) -> None:
        self._subject, self._cells, self._database, self._budget = subject, cells, database, budget
        self._person, self._room = person, max(1 << 12, budget.total // _BYTES_PER_KEY)
        self._answers: dict[tuple[Route, frozenset[str], bool], tuple[Counter[int], _People | None]] = {}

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
        if (question := (route, frozenset(columns), by_batch)) not in self._answers:
            views = [*([View("batch", route.start)] if by_batch else []), *(View("value", c) for c in sorted(columns))]
            self._answers[question] = self._tally(route, views), None if by_batch else self._people(route, views)
        (tally, people), bands = self._answers[question], dict.fromkeys(_BANDS, 0)
        for size, groups in tally.items():
            bands[next(band for band in reversed(_BANDS) if size >= _BANDS[band])] += size * groups
        tables, row = (list(route.tables), route.row) if self._subject.config.tables else ([], "")
        small, rows = bands["1"] + bands["2-4"], sum(bands.values())
        sizes = GroupSizes(
            columns, tally.total(), bands["1"], small, bands, rows, tables, row, min(tally, default=None)
        )
        if people is None:
            return sizes
        # A group whose rows name no person still has no more people than rows.
        smallest = min(filter(None, (people.smallest, sizes.smallest)), default=None)
        return replace(sizes, people=people.count, unique_people=people.unique, smallest=smallest)

    def _tally(self, route: Route, views: Sequence[View]) -> Counter[int]:
        """Count the groups of each size."""
        tally = Counter[int]()
        with joined(route, self._cells, views, self._budget) as cells:

            def keys() -> Iterator[_Columns]:
                return ({"key": combined(piece.values(), rows)} for rows, piece in cells.read(views))

            for groups in self._grouped(keys, cells.rows):
                sizes, counts = np.unique(groups["size"], return_counts=True)
                tally.update(dict(zip(sizes.tolist(), counts.tolist(), strict=True)))
        return tally

    def _people(self, route: Route, views: Sequence[View]) -> _People | None:
        """Count the people of the rows that have one. Return None if the rows cannot be traced to people."""
        if self._person and (longer := route_to(self._subject, route, self._person)):
            with suppress(NotMeasured):
                check_read(longer.tables, self._cells)
                person = View("value", self._person)
                with joined(longer, self._cells, list(dict.fromkeys([*views, person])), self._budget) as cells:
                    people = self._people_in(cells, views, person)
                    return people if people.count or not cells.rows else None
        return None

    def _people_in(self, cells: Cells, views: Sequence[View], person: View) -> _People:
        def memberships() -> Iterator[_Columns]:
            for rows, piece in cells.read([*views, person]):
                group, known = combined((piece[view] for view in views), rows), piece[person] != MISSING
                own = {"key": combined([group, piece[person]], rows), "grp": group, "person": piece[person]}
                yield {name: digests[known] for name, digests in own.items()}

        with closing(Spool(self._budget.total // 24)) as members, closing(Spool(self._budget.total // 48)) as alone:
            for found in self._grouped(memberships, cells.rows):
                members.add(pa.record_batch({"key": found["grp"], "person": found["person"]}))
            least = []
            for groups in self._grouped(lambda: map(_columns_of, members), cells.rows):
                alone.add(pa.record_batch({"person": groups["person"][groups["size"] == 1]}))
                least += [int(groups["size"].min())]
            return _People(self._count(members, cells.rows), self._count(alone, cells.rows), min(least, default=None))

    def _count(self, spool: Spool, rows: int) -> int:
        def people() -> Iterator[_Columns]:
            return ({"key": combined([batch["person"].to_numpy()], len(batch))} for batch in spool)

        return sum(len(groups["key"]) for groups in self._grouped(people, rows))

    def _grouped(self, read: Callable[[], Iterator[_Columns]], rows: int) -> Iterator[_Columns]:
        """Yield the groups of up to `rows` rows, with their "size". Each pass takes the keys that fit in memory."""
        passes = -(-rows // self._room)
        for share in range(passes):
            held: list[pa.Table] = []
            for piece in read():
                own = piece["key"] % passes == share if passes > 1 else slice(None)
                columns = {name: digests[own] for name, digests in piece.items()}
                held.append(pa.table(columns | {"size": np.ones(len(columns["key"]), np.int64)}))
                if sum(map(len, held)) > 2 * self._room:  # A few keys may have most of the rows.
                    held = [self._merged(held)]
            if sum(map(len, held)):
                yield _columns_of(self._merged(held))

    def _merged(self, held: Sequence[pa.Table]) -> pa.Table:
        kept = "".join(f"min({name}) AS {name}, " for name in held[0].schema.names[1:-1])
        return self._database.ask(_MERGE.format(kept), pa.concat_tables(held)).cast(held[0].schema)


def _columns_of(rows: pa.RecordBatch | pa.Table) -> _Columns:
    return {name: rows[name].to_numpy() for name in rows.schema.names}
