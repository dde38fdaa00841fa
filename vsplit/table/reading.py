"""The stored table, as a stream in source order."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import pyarrow as pa

from vsplit.config.origins import did_you_mean
from vsplit.engine.budget import Budget
from vsplit.engine.read import BatchReader
from vsplit.errors import UsageError
from vsplit.format.manifest import BatchRecord, Contents
from vsplit.format.schema import TableSchema
from vsplit.table.table import Table
from vsplit_connectors.names import match_name

_MOST_TRIED = 12  # Up to this many fragments, `cover` tries every choice.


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
            raise UsageError(f"column {len(columns) + 1} of those given is not a column of the table.{hint}")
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


def reader_of(table: Table, batch: BatchRecord, budget: Budget) -> BatchReader:
    return BatchReader(batch, table.folders(batch.name), budget)


def read_table(
    table: Table,
    columns: Sequence[str],
    budget: Budget,
    batches: Sequence[BatchRecord] | None = None,
) -> Iterator[pa.RecordBatch]:
    """Yield `columns`, which are distinct and not empty, in their stored types. Text may be dictionary-encoded."""
    fragments, encrypted = sources_of(table.contents, columns)
    with table.dataset.reading():
        for batch in table.contents.batches if batches is None else batches:
            for rows in reader_of(table, batch, budget).read(fragments, encrypted):
                yield rows.select(columns)


def sources_of(contents: Contents, columns: Sequence[str]) -> tuple[dict[int, list[str]], list[str]]:
    """Decide which columns to take from which fragment, and which from the vault."""
    wanted = set(columns)
    held = [fragment.columns for fragment in contents.fragments]
    fragments = cover(held, columns)
    if wanted.issuperset(contents.encrypted) and all(map(wanted.issuperset, held)):
        # A read of all columns visits every fragment, so that it finds damage anywhere in the table.
        fragments = {index: fragments.get(index, []) for index in range(len(held))}
    return fragments, [column for column in contents.encrypted if column in wanted]
