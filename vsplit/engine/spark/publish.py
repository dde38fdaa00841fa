"""Stores a part once. Spark may make it several times, even at once, and the first file to arrive stays."""

import hashlib
from itertools import zip_longest

import pyarrow as pa

from vsplit.engine.write import Part, check_written
from vsplit.errors import IntegrityError
from vsplit.format.cells import row_bytes
from vsplit.format.manifest import PartRecord
from vsplit.format.part import open_part, read_groups
from vsplit_connectors.errors import AlreadyExists


def publish(part: Part) -> PartRecord:
    """Describes the file that lies in the store, whichever attempt wrote it."""
    file, data = part.encode()
    store, key = part.folder.store, part.folder.key_of(part.number)
    try:
        store.create(key, memoryview(data))
    except NotImplementedError:  # harmless at a location: every attempt makes the same bytes of a fragment
        store.write(key, memoryview(data))
    except AlreadyExists:
        stored = store.read(key)
        digest = hashlib.sha256(stored).hexdigest()
        if digest != file.sha256 and not _same_rows(stored, data, part.folder.file_key(part.number)):
            raise IntegrityError(f"{store.url_of(key)} is not what this run wrote there. Check that store.") from None
        file = file.but(size=len(stored), sha256=digest)
    check_written(part.folder, file)
    return file


def _same_rows(stored: bytes, own: pa.Buffer, key: bytes | None) -> bool:
    """Encrypted files differ by their nonces. The manifest vouches for the stored one, so all of it is read."""
    try:
        files = [open_part(pa.BufferReader(data), key) for data in (stored, own)]
        groups = zip_longest(*(read_groups(file, files[1].schema_arrow.names) for file in files))
        return files[0].schema_arrow == files[1].schema_arrow and all(
            one is not None and other is not None and row_bytes(one.columns) == row_bytes(other.columns)
            for one, other in groups
        )
    except (pa.ArrowException, OSError):
        return False
