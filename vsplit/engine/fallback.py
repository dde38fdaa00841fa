"""What the reads of one command share about stores that fail, and about cells that no copy has."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from vsplit.engine.masks import Flags
from vsplit_connectors.stores import Store
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Patch:
    """What `repair` adds to the copies of one batch. Columns have the names that its files have."""

    columns: Collection[str] = ()
    rows: Callable[[], Iterator[pa.RecordBatch]] = lambda: iter(())  # It gives `columns`, as a `CopyReader` does.
    # It is given a column, a position and the gaps from there on, and tells whether they may stay null.
    gives_up: Callable[[str, int, Flags], bool] = lambda column, start, gaps: False


@dataclass
class Fallback:
    down: dict[Store, Exception] = field(default_factory=dict)  # None of these is waited for a second time.
    patches: dict[str, Patch] = field(default_factory=dict)  # The keys are the batches' names.
    is_quiet: bool = False
    _reported: set[str] = field(default_factory=set)

    def report(self, location: str | None, fault: Exception) -> None:
        """Warn that another copy was read, once for each location and for the vault."""
        where = "the vault" if location is None else repr(location)
        if not self.is_quiet and where not in self._reported:
            self._reported.add(where)
            warn("fallback", f"Another copy was read in place of files at {where}: {fault}")
