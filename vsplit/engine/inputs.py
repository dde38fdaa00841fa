"""What each engine implements: the input of `run`, the batch that has been read from it, and work on stored rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, Literal, NamedTuple, TypeVar

import pyarrow as pa

from vsplit.engine.budget import Budget
from vsplit.engine.folders import BatchFolders
from vsplit.engine.intake import Intake
from vsplit.engine.stored import StoredRows
from vsplit.format.manifest import BatchRecord, PartRecord, now
from vsplit.format.schema import TableSchema
from vsplit_connectors.runtime.scratch import check_tmpdir
from vsplit_connectors.sources import Source

EngineName = Literal["local", "spark"]

_T = TypeVar("_T")


class Staged(ABC):
    """A batch that is read in full before any of it is uploaded."""

    def __init__(self, schema: TableSchema, folders: BatchFolders, budget: Budget) -> None:
        self.name, self.schema, self.rows = folders.name, schema, 0
        self._folders, self._budget = folders, budget

    @abstractmethod
    def upload(self) -> BatchRecord: ...

    def shrink_to(self, memory: int) -> None:  # noqa: B027 - An engine may hold no rows on this machine.
        """Hold at most about `memory` bytes until `upload`, so that other tables can be read meanwhile."""

    def _batch_record(self, written: Sequence[Sequence[PartRecord]]) -> BatchRecord:
        """Describe the uploaded batch. `written` has the parts of each folder in use, in their order."""
        folders, parts = self._folders, iter(map(tuple, written))
        fragments = tuple(next(parts) for _ in folders.fragments)
        vault, spare = (next(parts) if folder.columns else () for folder in (folders.vault, folders.spare))
        batch = BatchRecord(name=self.name, time=now(), numbers=((0, self.rows),), fragments=fragments, vault=vault)
        links = "implicit" if any(folder.is_implicit for folder in folders.fragments) else "stored"
        return batch.but(sealed=folders.vault.sealed and bool(vault), spare=spare, links=links)


class Input(ABC):
    def __init__(self, source: Source, budget: Budget) -> None:
        check_tmpdir()  # Otherwise a nightly job would fail only once its table has outgrown the memory.
        self._source, self.budget, self.open = source, budget, ExitStack()
        self.open.callback(source.close)

    def columns(self) -> Sequence[str]:
        return self._source.columns()

    @abstractmethod
    def settle(self, columns: Sequence[str], like: pa.Schema | None) -> pa.Schema:
        """Return a schema with at least `columns`, as `Source.read` does for `like`. Call this once, before `stage`."""

    @abstractmethod
    def stage(self, intake: Intake, folders: BatchFolders) -> Staged:
        """Read all rows through `intake`, and upload none."""

    def close(self) -> None:
        """Close the source, and free whatever was staged."""
        self.open.close()


class Watcher(NamedTuple):
    """Learns something about the rows of a new batch."""

    look: Callable[[pa.RecordBatch], Any]  # It sums up some rows. It may run on another machine, as in `map`.
    note: Callable[[Any], None]  # It is given each of those results, in order, on this machine.


class BaseEngine(ABC):
    @abstractmethod
    def map(
        self, stored: StoredRows, function: Callable[[pa.RecordBatch], _T], budget: Budget, step: int | None = None
    ) -> Iterator[_T]:
        """Yield what `function` returns for each piece of the rows, in order. A piece has at most `step` rows.

        It may be sent to other machines, so it must change nothing, and refer to no table, dataset or config.
        Rows that it returns may lose their fields' metadata.
        """

    @abstractmethod
    def rewrite(
        self,
        stored: StoredRows,
        schema: TableSchema,
        folders: BatchFolders,
        budget: Budget,
        watchers: Sequence[Watcher],
    ) -> BatchRecord:
        """Upload the rows as a new batch."""


def cut(batches: Iterable[pa.RecordBatch], step: int | None) -> Iterable[pa.RecordBatch]:
    return (rows.slice(start, step) for rows in batches for start in range(0, len(rows), step)) if step else batches
