"""`vsplit status` describes a stored table."""

from collections.abc import Iterable

from vsplit import results
from vsplit.config import ConfigLike
from vsplit.dataset import vouching
from vsplit.errors import verb
from vsplit.format.manifest import PartRecord
from vsplit.table import report
from vsplit.table.table import Table


@verb
def status(config: ConfigLike) -> results.StatusResult:
    """Report what the manifest records. One location is asked whether it is current. `verify` checks them all."""
    table = Table.open(config)
    vouching.check_before_reading(table.dataset, (), refuse=False)
    manifest, waiting = table.dataset.manifest, table.waiting
    published = manifest.contents.batches if manifest.contents else ()
    batches = [
        results.Batch(b.name, b.id, b.time, b.rows, _bytes([*b.fragments, b.vault]), index < len(published))
        for index, b in enumerate(manifest.batches)
    ]
    report.warn_if_never(waiting.never if waiting else ())
    return results.StatusResult(
        table=table.name,
        exists=table.exists,
        format=manifest.format,
        rows=table.contents.rows if table.exists else 0,
        bytes=sum(batch.bytes for batch in batches),
        columns=table.schema.source.names if table.exists else [],
        fragments=[
            results.StoredFragment(
                f.location, list(f.columns), f.address.url, _bytes(b.fragments[i] for b in published)
            )
            for i, f in enumerate(table.published.fragments if table.exists else ())
        ],
        encrypted=list(table.published.contents.encrypted) if table.exists else [],
        batches=batches,
        keys=report.keys_of(table),
        exposure=[results.Exposure(e.location, e.address.url, list(e.seen)) for e in manifest.exposure if e.columns],
        forgotten=[results.Forgotten(f.time, f.location, list(f.columns)) for f in manifest.forgotten],
        unfinished=len(manifest.pending),
        history=[results.Event(e.time, e.operation, e.rows, e.detail) for e in manifest.history],
        waiting=waiting.rows if waiting else 0,
        short=list(waiting.short if waiting else ()),
    )


def _bytes(folders: Iterable[Iterable[PartRecord]]) -> int:
    return sum(file.size for files in folders for file in files)
