"""`_current.json`: a location's own current files, for readers who have no key. It is not authenticated."""

import json
from dataclasses import asdict, dataclass, field

from vsplit.format import layout
from vsplit.format.manifest import Manifest
from vsplit.format.versions import check_format
from vsplit_connectors.errors import NotFound
from vsplit_connectors.stores import Store


@dataclass(frozen=True)
class Pointer:
    format: int
    table: str
    columns: tuple[str, ...]
    files: tuple[str, ...]  # Relative to the table's folder, batch by batch, and in link order within a batch.
    rows: int
    # These other columns were once sent here. A failed run can add some, so a pointer is current without them.
    sent_before: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, table: str, manifest: Manifest, fragment: int) -> "Pointer":
        contents = manifest.contents
        assert contents
        keys = (layout.part_key(table, b.name, file.part) for b in contents.batches for file in b.fragments[fragment])
        files = tuple(key.removeprefix(layout.table_folder(table)) for key in keys)
        own = contents.fragments[fragment]
        sent = (column for record in manifest.exposure if record.address.is_same(own.address) for column in record.sent)
        held = set(own.columns)
        return cls(manifest.format, table, own.columns, files, contents.rows, tuple(c for c in sent if c not in held))

    @property
    def keys(self) -> list[str]:
        return [layout.table_folder(self.table) + file for file in self.files]

    def to_bytes(self) -> bytes:
        fields = {name: value for name, value in asdict(self).items() if value or name != "sent_before"}
        return json.dumps(fields, indent=1).encode() + b"\n"


def read_pointer(store: Store, folder: str) -> Pointer | None:
    """Return None if the file is missing, or is not as vsplit writes it. `folder` ends in the table's name."""
    key, table = layout.pointer_key(folder), folder.rpartition("/")[2]
    try:
        data = store.read(key)
        fields = json.loads(data)
        version = check_format(fields["format"], store.url_of(key))
        columns, files = (tuple(map(str, fields[name])) for name in ("columns", "files"))
        pointer = Pointer(
            version, table, columns, files, int(fields["rows"]), tuple(map(str, fields.get("sent_before", ())))
        )
    except (NotFound, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    # Checking the names also keeps a forged pointer from sending a reader outside the table's folder.
    return pointer if pointer.to_bytes() == data and all(map(layout.batch_of, pointer.keys)) else None
