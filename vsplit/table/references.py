"""Reads the keys at the two ends of a reference, and counts the rows whose parent is missing."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from vsplit.config.references import Key, Reference, references_of
from vsplit.config.renaming import Renames
from vsplit.dataset.dataset import Dataset
from vsplit.engine.budget import Budget
from vsplit.engine.digests import Digests, digests_of
from vsplit.engine.netting import OUTWEIGHS, WEIGHT, net, weighted
from vsplit.format.manifest import BatchRecord
from vsplit.format.pseudonyms import key_bytes
from vsplit.table.reading import read_table
from vsplit.table.table import Table
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


def stored_columns(table: Table, names: Sequence[str]) -> list[str] | None:
    """Return the table's columns for names from its config, or None if it lacks one."""
    matches = [Renames(table.config.renamed).match(name, table.schema.names) for name in names]
    return [each[0] for each in matches] if all(matches) else None


def keys_in(
    table: Table, columns: Sequence[str], budget: Budget, batches: Sequence[BatchRecord] | None = None
) -> Iterator[pa.Array]:
    """Yield each row's key, as `key_bytes` writes it."""
    return (key_bytes(rows.columns) for rows in read_table(table, columns, budget, batches))


def warn_of_orphans(dataset: Dataset, budget: Budget, parents: Collection[str] | None = None) -> None:
    """Check each reference, or only those to the tables `parents`."""
    tables = {key: Table(dataset, key) for key in dataset.manifest.tables}
    for reference in references_of(dataset.config):
        if (parents is None or reference.parent.table in parents) and (count := orphans(tables, reference, budget)):
            report_orphans(
                reference,
                count,
                "Those rows stay. To remove a row with all that refers to it, use `vsplit erase`.",
            )


def report_orphans(reference: Reference, count: int, advice: str) -> None:
    fact = f"In {counted(count, 'row')}, {reference.child} refers to a value that no row has in {reference.parent}."
    warn("orphans", f"{fact} {advice}")


def orphans(tables: Mapping[str, Table], reference: Reference, budget: Budget) -> int:
    """Count the rows that refer to a key which the parent lacks. A null refers to nothing."""

    def digested(end: Key) -> Iterator[Digests]:
        if (table := tables.get(end.table)) and (columns := stored_columns(table, end.columns)):
            yield from (digests_of(keys.drop_null()) for keys in keys_in(table, columns, budget.halved()))

    return count_orphans(digested(reference.child), digested(reference.parent), budget)


def count_orphans(children: Iterable[Digests], parents: Iterable[Digests], budget: Budget) -> int:
    ends = ((children, 1.0), (parents, -OUTWEIGHS))
    rows = (weighted({"key": keys}, np.full(len(keys), weight)) for end, weight in ends for keys in end)
    return sum(int((left[WEIGHT].to_numpy() > 0).sum()) for left in net(rows, ["key"], budget.total // 4))
