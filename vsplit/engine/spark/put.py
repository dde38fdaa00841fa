"""Stores a part once. Spark may run a task several times, even at once, and the first file to arrive is kept."""

import hashlib
from contextlib import suppress
from itertools import zip_longest

import pyarrow as pa

from vsplit.engine.damage import damage_to
from vsplit.engine.write import PendingPart, check_written
from vsplit.errors import IntegrityError
from vsplit.format.cells import row_bytes
from vsplit.format.manifest import PartRecord
from vsplit.format.part import read_groups
from vsplit_connectors.errors import AlreadyExists


def put_once(part: PendingPart) -> PartRecord:
    """Store `part` unless it is there already. Return the record of the stored file, whichever attempt wrote it."""
    record, data = part.encode()
    store, store_key = part.folder.store, part.folder.store_key(part.number)
    try:
        store.create(store_key, memoryview(data))
    except NotImplementedError:  # Overwriting is harmless at a location, where every attempt writes the same bytes.
        store.write(store_key, memoryview(data))
    except AlreadyExists:
        stored = store.read(store_key)
        digest = hashlib.sha256(stored).hexdigest()
        if digest != record.sha256 and not _same_rows(part, stored, data):
            url = store.url_of(store_key)
            raise IntegrityError(f"{url} is not what this run wrote there. Check that store.") from None
        record = record.but(size=len(stored), sha256=digest)
    check_written(part.folder, record)
    return record


def _same_rows(part: PendingPart, stored: bytes, own: pa.Buffer) -> bool:
    """Compare all rows. Encrypted files differ by their nonces, and the manifest will vouch for the stored one."""
    with suppress(IntegrityError), damage_to(part.folder.url_of(part.number)):
        files = [part.folder.opened(part.number, data) for data in (stored, own)]
        groups = zip_longest(*(read_groups(file, files[1].schema_arrow.names) for file in files))
        return files[0].schema_arrow == files[1].schema_arrow and all(
            one is not None and other is not None and row_bytes(one.columns) == row_bytes(other.columns)
            for one, other in groups
        )
    return False
