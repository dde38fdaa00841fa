"""Checks the shuffle of batches with implicit links, whose files cannot show it.

Each fragment is put back in source order by the links that the key gives. Only if it was in link order do its values
then match the batch's checksum, and those of each other fragment that has the same column.
"""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from vsplit import progress
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.checksum import Checksum
from vsplit.engine.read import BatchReader
from vsplit.format.manifest import BatchRecord
from vsplit.format.pointer import Pointer
from vsplit.format.sections import sections_of
from vsplit.results import Problem
from vsplit.table.table import Table, stored_tables
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


def check_shuffles(dataset: Dataset, budget: Budget) -> Iterator[Problem]:
    """The files must have been found whole."""
    tables = [table.published for table in stored_tables(dataset).values()]
    batches = [(table, batch) for table in tables for batch in table.contents.batches if batch.links == "implicit"]
    if not batches:
        return
    with progress.step("Checking the shuffle", sum(batch.rows for _, batch in batches)) as advance, dataset.reading():
        for table, batch in batches:
            if not _lines_up(table, batch, budget):
                yield Problem(
                    "order",
                    None,
                    f"a fragment of the batch {batch.name} is not in link order, so its rows are matched wrongly, and "
                    "their order may give something away. Replace the table from its source.",
                )
            advance(batch.rows)
    if count := sum(batch.checksum is None for _, batch in batches):
        warn(
            "unchecked",
            f"The shuffle of {counted(count, 'batch')} is checked only by the columns that fragments share, since the "
            "links are implicit and the manifest has no checksum. `verify --against-source` checks all of it.",
        )


def warn_of_implicit_links(pointers: Mapping[str, Mapping[str, Pointer]]) -> None:
    if batches := {batch for own in pointers.values() for pointer in own.values() for batch in pointer.implicit}:
        warn(
            "unchecked",
            f"The shuffle of {counted(len(batches), 'batch')} is not checked: implicit links need the key for that.",
        )


def _lines_up(table: Table, batch: BatchRecord, budget: Budget) -> bool:
    schema, folders = sections_of(table.contents, batch)[0][1], table.folders(batch)
    fragments = {index: folder for index, folder in enumerate(folders.fragments) if batch.fragments[index]}
    held = [*fragments.values(), folders.vault]
    fields = dict.fromkeys([*schema, *(field for folder in held for field in folder.schema_of(schema))])
    reader = BatchReader(batch, folders, pa.schema(fields), budget, table.dataset.fallback)
    # Each column is taken from its last copy. From those, every folder's share is made again, pseudonyms included.
    names = [name for folder in held for name in folder.names]
    positions = {name: position for position, name in enumerate(names)}
    whole, found, due = Checksum(len(schema)), Checksum(len(names)), Checksum(len(names))
    for rows in reader.read({index: folder.names for index, folder in fragments.items()}, folders.vault.columns):
        whole.add(own := rows.select([positions[name] for name in schema.names]))
        found.add(rows)
        due.add(pa.record_batch([array for folder in held for array in folder.share_of(own).columns], names))
    return found.value() == due.value() and batch.checksum in (None, whole.value())
