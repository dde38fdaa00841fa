"""The stored table, as a stream in source order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from itertools import combinations
from operator import methodcaller

import pyarrow as pa

from vsplit.config.origins import did_you_mean
from vsplit.engine.budget import Budget
from vsplit.engine.masks import RowMask
from vsplit.engine.read import BatchReader
from vsplit.engine.stored import BatchRead, StoredRows, Upgrade, without_columns
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents
from vsplit.format.schema import TableSchema
from vsplit.format.sections import sections_of, stored_names, todays_schema
from vsplit.table.table import Table
from vsplit_connectors.names import match_name
from vsplit_connectors.stores.overlapping import read_ahead

_MOST_TRIED = 12  # Up to this many fragments, `cover` tries every choice.


class UnknownColumn(UsageError):
    """A name that a user typed matches no column."""

    name = fault = ""  # They let a caller give a hint of its own. The name must never be shown.

    @classmethod
    def of(cls, name: str, fault: str, hint: str) -> "UnknownColumn":
        error = cls(fault + hint)
        error.name, error.fault = name, fault
        return error


def resolve_columns(names: Sequence[str], schema: TableSchema) -> list[str]:
    """Return the real column for each name that a user typed."""
    columns: list[str] = []
    known = schema.source.names
    for name in names:
        matches = match_name(name, known)
        if len(matches) > 1:
            raise UsageError(f"{name!r} could mean {' or '.join(map(repr, matches))}. Write one of them exactly.")
        if not matches:  # The message omits the name, which may be a cell's value in the wrong place.
            hint = did_you_mean(name, known) or " `vsplit status` lists them."
            raise UnknownColumn.of(
                name, f"column {len(columns) + 1} of those given is not a column of the table.", hint
            )
        columns += matches
    return columns


def cover(fragments: Sequence[Sequence[str]], columns: Sequence[str]) -> dict[int, list[str]]:
    """Choose the fewest fragments that hold `columns`, earlier ones first, and the columns to take from each."""
    wanted = set(columns)
    useful = {index: wanted.intersection(held) for index, held in enumerate(fragments) if not wanted.isdisjoint(held)}
    missing, chosen = set().union(*useful.values()), list[int]()
    if len(useful) <= _MOST_TRIED:
        choices = (choice for size in range(len(useful) + 1) for choice in combinations(useful, size))
        chosen += next(choice for choice in choices if missing == set().union(*map(useful.__getitem__, choice)))
    else:
        while missing:
            chosen.append(max(useful, key=lambda index: len(useful[index] & missing)))
            missing -= useful[chosen[-1]]
    taken: dict[int, list[str]] = {index: [] for index in sorted(chosen)}
    for column in columns:
        if (index := next((index for index in taken if column in useful[index]), None)) is not None:
            taken[index].append(column)
    return taken


def read_table(
    table: Table,
    columns: Sequence[str],
    budget: Budget,
    batches: Sequence[BatchRecord] | None = None,
) -> Iterator[pa.RecordBatch]:
    """Yield `columns`, which are distinct and not empty, in today's stored types. Text may be dictionary-encoded.

    Each field has the spelling in which those rows were typed.
    """
    chosen = table.contents.batches if batches is None else batches
    for rows in _read(table, chosen, *sources_of(table.contents, columns), budget):
        yield rows.select(columns)


def read_batch(
    table: Table, batch: BatchRecord, fragments: Mapping[int, Sequence[str]], encrypted: Sequence[str], budget: Budget
) -> Iterator[pa.RecordBatch]:
    """Yield the given columns of each fragment, and then those of the vault. One that the batch lacks is null.

    Rows whose removal is waiting are left out.
    """
    return _read(table, [batch], fragments, encrypted, budget)


def stored_rows(table: Table, columns: Sequence[str], batches: Sequence[BatchRecord]) -> StoredRows:
    """Describe what `read_table` yields, for the dataset's engine to read."""

    def reads() -> list[BatchRead]:
        sources = sources_of(table.contents, columns)
        return [_batch_read(table, batch, *(({}, columns) if batch.is_waiting else sources)) for batch in batches]

    dataset = table.dataset
    return StoredRows(
        columns, lambda budget: read_table(table, columns, budget, batches), reads, dataset.fallback, dataset.reading
    )


def _read(
    table: Table,
    batches: Sequence[BatchRecord],
    fragments: Mapping[int, Sequence[str]],
    encrypted: Sequence[str],
    budget: Budget,
) -> Iterator[pa.RecordBatch]:
    columns, fallback = [column for own in (*fragments.values(), encrypted) for column in own], table.dataset.fallback
    in_vault: tuple[Mapping[int, Sequence[str]], Sequence[str]] = {}, list(dict.fromkeys(columns))
    reads = [_batch_read(table, each, *(in_vault if each.is_waiting else (fragments, encrypted))) for each in batches]
    coming = read_ahead((own.files for own in reads), budget.part, fallback.down)
    with closing(coming), table.dataset.reading():
        for own, fetched in zip(reads, coming, strict=True):
            batch, reader = own.record, BatchReader(own.record, own.folders, own.schema, budget, fallback)
            rows = own.upgrade.apply(
                reader.read(own.fragments, own.encrypted, fetched) if own.has_columns else without_columns(batch.rows)
            )
            rows = map(methodcaller("select", columns), rows) if batch.is_waiting else rows
            yield from filter(len, map(RowMask.removed_from(batch).others(), rows)) if batch.removed else rows


def _batch_read(
    table: Table, batch: BatchRecord, fragments: Mapping[int, Sequence[str]], encrypted: Sequence[str]
) -> BatchRead:
    today, names = todays_schema(table.contents), stored_names(table.contents, batch)
    wanted = [today.get_field_index(column) for columns in (*fragments.values(), encrypted) for column in columns]
    own = {index: [names[c] for c in columns if c in names] for index, columns in fragments.items()}
    own = {index: columns for index, columns in own.items() if batch.fragments[index]}
    secret = [names[column] for column in encrypted if column in names]
    upgrade = Upgrade(sections_of(table.contents, batch), today, wanted)
    return BatchRead(batch, table.folders(batch), own, secret, upgrade)


def sources_of(contents: Contents, columns: Sequence[str]) -> tuple[dict[int, list[str]], list[str]]:
    """Decide which columns to take from which fragment, and which from the vault."""
    wanted = set(columns)
    held = [fragment.columns for fragment in contents.fragments]
    fragments = cover(held, columns)
    if wanted.issuperset(contents.encrypted) and all(map(wanted.issuperset, held)):
        # A read of all columns visits every fragment, so that it finds damage anywhere in the table.
        fragments = {index: fragments.get(index, []) for index in range(len(held))}
    return fragments, [column for column in contents.encrypted if column in wanted]
