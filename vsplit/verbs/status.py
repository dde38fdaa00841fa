"""`vsplit status` describes what is stored."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from vsplit import results
from vsplit.config import ConfigLike, load_config
from vsplit.dataset import vouching
from vsplit.dataset.dataset import Dataset
from vsplit.errors import about, verb
from vsplit.format.manifest import PartRecord
from vsplit.table import related, report, stalling
from vsplit.table.table import Table, listed_tables, stored_tables


@verb
def status(config: ConfigLike) -> results.StatusResult:
    """Report what the manifest records. One location is asked whether it is current. `verify` checks them all."""
    dataset = Dataset(load_config(config))
    vouching.check_before_reading(dataset, (), refuse=False)
    listed_tables(dataset)
    report.warn_of_missing_spares(dataset)
    manifest = dataset.manifest
    tables = list(stored_tables(dataset).values()) if manifest.tables else []
    batches = [batch for table in tables for batch in _batches(table)]
    waiting = {table.key: table.waiting for table in tables if table.waiting}
    short: list[str] = []
    for table in (table for table in tables if table.waiting):
        short += report.labelled(table.key, [*waiting[table.key].short, *related.short(table)])
        with about(table.key):
            report.warn_if_never([*waiting[table.key].never, *stalling.stalled(table)])
    return results.StatusResult(
        table=dataset.name,
        exists=bool(tables),
        format=manifest.format,
        rows=sum(table.contents.rows for table in tables),
        bytes=sum(batch.bytes for batch in batches),
        columns=[column for table in tables for column in table.all_qualified(table.schema.names)],
        fragments=list(_fragments(tables)),
        encrypted=[column for table in tables for column in table.all_qualified(table.published.contents.encrypted)],
        batches=batches,
        keys=report.keys_of(dataset),
        exposure=[results.Exposure(e.location, e.address.url, list(e.seen)) for e in manifest.exposure if e.columns],
        forgotten=[results.Forgotten(f.time, f.location, list(f.columns)) for f in manifest.forgotten],
        unfinished=len(manifest.pending),
        history=[results.Event(e.time, e.operation, e.rows, e.detail, e.actor) for e in manifest.history],
        waiting=sum(each.rows for each in waiting.values()),
        short=short,
        tables={table.name: table.contents.rows for table in tables},
    )


def _batches(table: Table) -> Iterator[results.Batch]:
    assert table.stored
    for index, b in enumerate(table.stored.batches):
        size = _bytes([*b.fragments, b.vault, b.spare])
        is_published = index < len(table.stored.contents.batches)
        yield results.Batch(b.name, b.id, b.time, b.rows, size, is_published, table.name, bool(b.spare), b.links)


def _fragments(tables: Sequence[Table]) -> Iterator[results.StoredFragment]:
    urls, sizes = dict[str, str](), Counter[str]()
    for published in (table.published for table in tables):
        for index, fragment in enumerate(published.fragments):
            urls[fragment.location] = fragment.address.url
            sizes[fragment.location] += _bytes(batch.fragments[index] for batch in published.contents.batches)
    for f in report.stored_fragments(tables):
        yield results.StoredFragment(
            f.location, f.columns, urls[f.location], sizes[f.location], pseudonyms=f.pseudonyms
        )


def _bytes(folders: Iterable[Iterable[PartRecord]]) -> int:
    return sum(file.size for files in folders for file in files)
