"""Reads copies of a batch in source order, and leaves gaps for the parts that cannot be read.

Each piece ends in a column of positions, which is null in a gap. The other columns are null there too.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

import numpy as np
import pyarrow as pa

from vsplit.crypto.links import to_numbers
from vsplit.crypto.table_key import NotAuthentic
from vsplit.engine.budget import Budget
from vsplit.engine.damage import DAMAGE_ADVICE, damage_to
from vsplit.engine.fallback import Fallback
from vsplit.engine.folders import Copy
from vsplit.engine.implicit import ImplicitLinks
from vsplit.engine.orders import NumberOrder, PositionOrder, positions_of
from vsplit.engine.sorter import NUMBER, Cursor, Sorted, Sorter, numbered, numbers_of
from vsplit.errors import IntegrityError
from vsplit.format.layout import LINK
from vsplit.format.manifest import BatchRecord, PartRecord
from vsplit.format.part import links_of, read_groups
from vsplit_connectors.errors import BadAddress, StoreError
from vsplit_connectors.runtime.threads import FEW_BYTES, in_parallel
from vsplit_connectors.stores import Store
from vsplit_connectors.stores.overlapping import Fetched
from vsplit_connectors.warnings import warn

_Groups = list[pa.RecordBatch] | None

_ROWS_AT_ONCE = 1 << 19
_ROWS_AROUND_GAPS = 1 << 14
_BEYOND_BUDGET = 100_000_000  # The documented ceiling leaves room for a part that passes the budget by this much.


class CopyReader:
    def __init__(
        self, copy: Copy, batch: BatchRecord, schema: pa.Schema, fallback: Fallback, fetched: Fetched | None = None
    ) -> None:
        """`schema` has the columns to read."""
        self.folder, self.parts, self.schema = copy.folder, copy.parts, schema
        self.fault: Exception | None = None  # It tells why there are gaps.
        self._batch, self._fallback, self._fetched = batch, fallback, fetched or Fetched()

    @property
    def is_at_hand(self) -> bool:
        """Whether its parts can be read without a wait for the network."""
        return all(self._fetched.has(self.folder.store, self.folder.store_key(each.part)) for each in self.parts)

    def load(self, record: PartRecord) -> _Groups:
        """Return a part's rows, or None if it cannot be read. Only those with links come with their positions."""
        folder, columns = self.folder, self.schema.names
        if down := self._fallback.down.get(folder.store):
            self.fault = down
            return None
        try:
            with damage_to(folder.url_of(record.part)):
                data = checked_bytes(folder.store, folder.store_key(record.part), record.sha256, self._fetched)
                part = folder.opened(record.part, data)
                if folder.has_links:
                    return list(map(self._placed, read_groups(part, [*columns, LINK])))
                return list(read_groups(part, columns))
        except IntegrityError as error:
            self.fault = self.fault or error
        except (StoreError, BadAddress) as error:
            self.fault = self._fallback.down[folder.store] = error
        return None

    def by_rank(self, record: PartRecord, groups: _Groups, links: ImplicitLinks) -> Iterator[pa.RecordBatch]:
        """Add positions to what `load` returned for a part with implicit links. Each part must come, and in turn."""
        with damage_to(self.folder.url_of(record.part)):
            if groups is None:
                links.skip(record.rows)
            for group in groups or ():
                yield numbered(group, positions_of(links.take(len(group)), self._batch.numbers))

    def implicit_links(self, memory: int) -> ImplicitLinks:
        return ImplicitLinks(self.folder.cipher_key, self._batch.numbers, memory)

    def in_turn(self, budget: Budget) -> Iterator[pa.RecordBatch]:
        """Yield the vault's rows, which are stored in source order."""
        start = 0
        for record, groups in zip(self.parts, in_parallel(self.load, self.parts, 2), strict=True):
            warn_if_large(record.size, groups or (), budget)
            for rows in self._gaps(record.rows) if groups is None else ():
                start += len(rows)
                yield rows
            for rows in groups or ():
                yield numbered(rows, np.arange(start, start := start + len(rows), dtype=np.uint64))

    def in_order(self, sorter: Sorter) -> Iterator[pa.RecordBatch]:
        """Yield a fragment's rows from the sorter that was given all that `load` returned."""
        with damage_to(f"the batch {self._batch.name} at {self.folder.location!r}"):
            yield from self._with_gaps(sorter) if self.fault else self._whole(sorter)

    def _placed(self, group: pa.RecordBatch) -> pa.RecordBatch:
        numbers = to_numbers(self.folder.cipher_key, links_of(group[LINK]))
        return numbered(group.select(self.schema.names), positions_of(numbers, self._batch.numbers))

    def _whole(self, sorter: Sorter) -> Iterator[pa.RecordBatch]:
        slices = (s.slice(i, _ROWS_AT_ONCE) for s in sorter.sorted() for i in range(0, len(s), _ROWS_AT_ONCE))
        position = 0
        for rows in in_parallel(Sorted.gather, slices, 2):
            if numbers_of(rows)[0] != position:
                raise NotAuthentic
            position += len(rows)
            yield rows

    def _with_gaps(self, sorter: Sorter) -> Iterator[pa.RecordBatch]:
        sorter.order = NumberOrder(self._batch.rows)  # It has the same sort keys, and allows gaps.
        cursor, start = Cursor(sorter), 0
        while start < self._batch.rows:
            gap = next(self._gaps(min(self._batch.rows, cursor.reach or self._batch.rows) - start))
            if (found := cursor.below(start + len(gap))) is None:
                yield gap
            else:
                indices = np.full(len(gap), -1)
                indices[numbers_of(found) - np.uint64(start)] = np.arange(len(found))
                yield found.take(pa.array(indices, mask=indices < 0))
            start += len(gap)

    def _gaps(self, rows: int) -> Iterator[pa.RecordBatch]:
        for start in range(0, rows, _ROWS_AROUND_GAPS):
            arrays = [pa.nulls(min(_ROWS_AROUND_GAPS, rows - start), t) for t in (*self.schema.types, pa.uint64())]
            yield pa.RecordBatch.from_arrays(arrays, [*self.schema.names, NUMBER])


def streams_of(
    readers: Sequence[CopyReader], rows: int, budget: Budget, stack: ExitStack
) -> list[Iterator[pa.RecordBatch]]:
    """Load the fragments among `readers`, and return each reader's rows. The `stack` frees them."""
    fragments = [reader for reader in readers if not reader.folder.is_vault]
    share = budget.rows // max(1, len(fragments))
    sorters = {reader: stack.enter_context(closing(Sorter(PositionOrder(rows), share // 2))) for reader in fragments}
    implicit = (reader for reader in fragments if reader.folder.is_implicit)
    links = {reader: stack.enter_context(closing(reader.implicit_links(budget.rows // 2))) for reader in implicit}
    tasks = [(reader, record) for reader in fragments for record in reader.parts]
    is_quick = are_small(fragments) and all(reader.is_at_hand for reader in fragments)
    loaded = in_parallel(lambda task: (*task, task[0].load(task[1])), tasks, 1 if is_quick else budget.readers)
    for reader, record, groups in loaded:
        warn_if_large(record.size, groups or (), budget)
        for group in reader.by_rank(record, groups, links[reader]) if reader in links else groups or ():
            sorters[reader].add(group)
        if sum(sorter.held for sorter in sorters.values()) > budget.rows * 3 // 2:
            for sorter in sorters.values():
                sorter.spill()
    return [reader.in_order(sorters[reader]) if reader in sorters else reader.in_turn(budget) for reader in readers]


def warn_if_large(size: int, groups: Sequence[pa.RecordBatch], budget: Budget) -> None:
    """A part is held whole: first its `size` bytes, to check their digest, and then its rows."""
    if size + sum(group.get_total_buffer_size() for group in groups) > budget.total + _BEYOND_BUDGET:
        warn(
            "memory",
            "This command takes more than --memory, because a stored part is read whole and some are too large. "
            "Allow more memory, or run `vsplit compact` once with this --memory, which writes smaller parts.",
        )


def are_small(readers: Sequence[CopyReader]) -> bool:
    return sum(part.size for reader in readers for part in reader.parts) < FEW_BYTES


def checked_bytes(store: Store, key: str, sha256: str, fetched: Fetched | None = None) -> bytes:
    """Read a whole part, and check it against the manifest's digest."""
    data = fetched.read(store, key) if fetched else store.read(key)
    check_digest(store.url_of(key), hashlib.sha256(data).hexdigest(), sha256)
    return data


def check_digest(url: str, found: str, expected: str) -> None:
    if found != expected:
        raise IntegrityError(f"{url} does not match its digest: it was altered or damaged. {DAMAGE_ADVICE}")
