"""Says where each table's rows come from, and what is read from which store."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import accumulate

import pyarrow as pa

from vsplit.config.names import qualified
from vsplit.engine.budget import Budget
from vsplit.engine.folders import Pseudonym
from vsplit.format.manifest import BatchRecord
from vsplit.results import Fragment
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.verbs.query.binding import SqlColumn
from vsplit.verbs.query.fragment import FragmentFiles
from vsplit.verbs.query.statement import Statement


@dataclass(frozen=True)
class Scan:
    """What a statement takes from one table. Columns have plain names."""

    key: str
    columns: list[SqlColumn]  # These are all the columns that the statement can see.
    used: list[str]
    rows: int
    origin: FragmentFiles | Table | None = None  # It is None if no row has to be read.
    locations: Mapping[str, list[str]] = field(default_factory=dict)  # Each maps to the columns read from it.
    encrypted: list[str] = field(default_factory=list)
    computed: Mapping[str, Pseudonym] = field(default_factory=dict)  # These of `used` are made from their keys.

    @property
    def stored(self) -> list[str]:
        """The columns to read."""
        sources = (self.computed[name].columns if name in self.computed else [name] for name in self.used)
        return list(dict.fromkeys(column for columns in sources for column in columns))

    def batches(self, budget: Budget, most: int | None = None) -> Generator[pa.RecordBatch, None, None]:
        """Yield the columns in use. With `most`, the caller needs only that many rows."""
        if isinstance(self.origin, FragmentFiles):
            yield from self.origin.batches(self.used, budget, most)
        elif self.origin:
            for rows in read_table(self.origin, self.stored, budget, _first_batches(self.origin, most)):
                arrays = [self.computed[name].of(rows) if name in self.computed else rows[name] for name in self.used]
                yield pa.RecordBatch.from_arrays(arrays, self.used)


@dataclass(frozen=True)
class Route:
    statement: Statement
    scans: list[Scan] = field(default_factory=list)
    needs_key: bool = False
    reading: Callable[[], AbstractContextManager[None]] = nullcontext  # It tells damage from a lost race.

    @property
    def fragments(self) -> list[Fragment]:
        """What is read from each location, over all tables."""
        found: dict[str, Fragment] = {}
        for scan in self.scans:
            pseudonyms = scan.origin.pseudonyms if isinstance(scan.origin, FragmentFiles) else ()
            for location, columns in scan.locations.items():
                entry = found.setdefault(location, Fragment(location, []))
                for column in columns:
                    (entry.pseudonyms if column in pseudonyms else entry.columns).append(qualified(scan.key, column))
        return list(found.values())

    @property
    def encrypted(self) -> list[str]:
        return [qualified(scan.key, column) for scan in self.scans for column in scan.encrypted]


def _first_batches(table: Table, most: int | None) -> Sequence[BatchRecord]:
    """Return the batches that hold the first `most` rows.

    Their fragments are read whole. To fetch only the parts or pages of those rows would show which belong together.
    """
    batches = table.contents.batches
    starts = accumulate((batch.live_rows for batch in batches), initial=0)
    return [batch for batch, start in zip(batches, starts, strict=False) if most is None or start < most]
