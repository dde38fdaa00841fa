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
    manifest = table.dataset.manifest
    batches = [results.Batch(b.name, b.id, b.time, b.rows, _bytes([*b.fragments, b.vault])) for b in manifest.batches]
    return results.StatusResult(
        table=table.name,
        exists=table.exists,
        format=manifest.format,
        rows=sum(batch.rows for batch in batches),
        bytes=sum(batch.bytes for batch in batches),
        columns=table.schema.source.names if table.exists else [],
        fragments=[
            results.StoredFragment(
                f.location, list(f.columns), f.address.url, _bytes(b.fragments[i] for b in manifest.batches)
            )
            for i, f in enumerate(table.fragments if table.exists else ())
        ],
        encrypted=list(table.contents.encrypted) if table.exists else [],
        batches=batches,
        keys=report.keys_of(table),
        exposure=[results.Exposure(e.location, e.address.url, list(e.seen)) for e in manifest.exposure if e.columns],
        forgotten=[results.Forgotten(f.time, f.location, list(f.columns)) for f in manifest.forgotten],
        unfinished=len(manifest.pending),
        history=[results.Event(e.time, e.operation, e.rows, e.detail) for e in manifest.history],
    )


def _bytes(folders: Iterable[Iterable[PartRecord]]) -> int:
    return sum(file.size for files in folders for file in files)
