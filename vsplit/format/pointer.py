"""`_current.json`: a location's own current files, for readers who have no key. It is not authenticated."""

import base64
import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from vsplit.config.names import own_names
from vsplit.format import layout
from vsplit.format.manifest import Contents, Manifest
from vsplit.format.pseudonyms import pseudonym_field
from vsplit.format.sections import becomes_text, sections_of, serialized, spelled_like, todays_schema
from vsplit.format.versions import LATEST, check_format
from vsplit_connectors.errors import NotFound
from vsplit_connectors.stores import Store

_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Pointer:
    format: int
    path: str  # It leads to the table's folder, and ends in the table's name.
    columns: tuple[str, ...]
    files: tuple[str, ...]  # Relative to the table's folder, batch by batch, and in link order within a batch.
    rows: int  # The files hold this many.
    # These other columns were once sent here. A failed run can add some, so a pointer is current without them.
    sent_before: tuple[str, ...] = field(default=(), compare=False)
    # Only format 2 has the fields below.
    schema: pa.Schema | None = None  # It has the stored types of `columns`.
    earlier: dict[str, pa.Schema] = field(default_factory=dict)  # These batches' files have another schema.
    rows_without_files: int = 0  # These rows are older than the fragment, and are null in all its columns.
    pseudonyms: tuple[str, ...] = ()  # These are the first of `columns`.
    implicit: frozenset[str] = frozenset()  # These batches' files have no link.

    @classmethod
    def of(cls, dataset: str, manifest: Manifest, fragment: int, table: str = "") -> "Pointer":
        """`table` is the table's key in the manifest."""
        contents, path = manifest.tables[table].contents, layout.table_path(dataset, table)
        keys = (layout.part_key(path, b.name, file.part) for b in contents.batches for file in b.fragments[fragment])
        files = tuple(key.removeprefix(layout.table_folder(path)) for key in keys)
        own = contents.fragments[fragment]
        sent = (column for record in manifest.exposure if record.address.is_same(own.address) for column in record.sent)
        held, rows = set(own.columns), sum(batch.rows for batch in contents.batches if batch.fragments[fragment])
        before = tuple(column for column in own_names(table, sent) if column not in held)
        pseudonyms = tuple(each.name for each in own.pseudonyms)
        pointer = cls(manifest.format, path, (*pseudonyms, *own.columns), files, rows, before, pseudonyms=pseudonyms)
        if manifest.format == 1:
            return pointer
        schema, earlier = _schemas(contents, fragment)
        implicit = frozenset(b.name for b in contents.batches if b.links == "implicit" and b.fragments[fragment])
        pointer = replace(pointer, schema=schema, earlier=earlier, implicit=implicit)
        return replace(pointer, rows_without_files=contents.rows - rows)

    @property
    def table(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def keys(self) -> list[str]:
        return [layout.table_folder(self.path) + file for file in self.files]

    @property
    def sent(self) -> tuple[str, ...]:
        """The table's own columns that were ever sent here."""
        return (*self.columns[len(self.pseudonyms) :], *self.sent_before)

    def columns_of(self, key: str) -> tuple[str, ...]:
        """Return the names that a part has for the first of `columns`."""
        own = self.earlier.get(layout.batch_of(key) or "")
        return self.columns if own is None else tuple(own.names)

    def has_links(self, key: str) -> bool:
        return layout.batch_of(key) not in self.implicit

    def to_bytes(self) -> bytes:
        return _json(self._fields())

    def _fields(self) -> dict[str, Any]:
        fields = {"format": self.format, "table": self.table, "columns": list(self.columns), "files": list(self.files)}
        fields |= {"rows": self.rows} | ({"sent_before": list(self.sent_before)} if self.sent_before else {})
        if self.schema is None:
            return fields
        groups = defaultdict[bytes, list[str]](list)
        for batch, schema in self.earlier.items():
            groups[serialized(schema)].append(batch)
        earlier = [{"batches": batches, **_described(self.earlier[batches[0]])} for batches in groups.values()]
        fields |= {"pseudonyms": list(self.pseudonyms)} if self.pseudonyms else {}
        fields |= _described(self.schema) | {"earlier": earlier, "rows_without_files": self.rows_without_files}
        return fields | ({"implicit": sorted(self.implicit)} if self.implicit else {})


def read_pointer(store: Store, path: str, *, format_is_known: bool = False) -> Pointer | None:
    """Return None if the file is missing, or is not as vsplit writes it.

    A later format is an error. If the manifest has been opened, the `format_is_known`, and any other is damage.
    """
    key = layout.pointer_key(path)
    try:
        data = store.read(key)
        fields = json.loads(data)
        if format_is_known and fields["format"] not in range(1, LATEST + 1):
            return None
        version = check_format(fields["format"], store.url_of(key))
        columns, files, before = (tuple(map(str, fields.get(n, ()))) for n in ("columns", "files", "sent_before"))
        pointer = Pointer(version, path, columns, files, int(fields["rows"]), before)
        if version > 1:
            earlier = {str(batch): _schema_in(group) for group in fields["earlier"] for batch in group["batches"]}
            without_files = max(0, int(fields["rows_without_files"]))
            pointer = replace(pointer, schema=_schema_in(fields), earlier=earlier, rows_without_files=without_files)
            pointer = replace(pointer, pseudonyms=columns[: len(fields.get("pseudonyms", ()))])
            pointer = replace(pointer, implicit=frozenset(map(str, fields.get("implicit", ()))))
        as_written = _json(fields) == data and _comparable(fields) == _comparable(pointer._fields())
    except (NotFound, OSError, pa.ArrowException, *_MALFORMED):
        return None
    is_sound = as_written and (pointer.schema is None or tuple(pointer.schema.names) == columns)
    is_sound &= all(len(schema) <= len(columns) for schema in pointer.earlier.values())
    # Checking the names also keeps a forged pointer from sending a reader outside the table's folder.
    return pointer if is_sound and all(layout.batch_of(key, [path]) for key in pointer.keys) else None


def _schemas(contents: Contents, fragment: int) -> tuple[pa.Schema, dict[str, pa.Schema]]:
    """Return the fragment's schema, and that of each batch that has another. A spelling is told only if needed."""
    table = todays_schema(contents)
    positions = [table.get_field_index(column) for column in contents.fragments[fragment].columns]
    first = [pseudonym_field(each.name) for each in contents.fragments[fragment].pseudonyms]
    today, earlier = pa.schema([*first, *(table.field(index).remove_metadata() for index in positions)]), {}
    for batch in (batch for batch in contents.batches if batch.sections and batch.fragments[fragment]):
        stored = sections_of(contents, batch)[0][1]
        own = [*first, *(stored.field(index) for index in positions if index < len(stored))]
        if (schema := pa.schema(map(_told, own, today))) != today:
            earlier[batch.name] = schema
    return today, earlier


def _told(own: pa.Field, today: pa.Field) -> pa.Field:
    return spelled_like(own, own if becomes_text(own, today) else today)


def _described(schema: pa.Schema) -> dict[str, Any]:
    arrow_schema = base64.b64encode(serialized(schema)).decode()
    return {"columns": schema.names, "types": list(map(str, schema.types)), "arrow_schema": arrow_schema}


def _schema_in(fields: dict[str, Any]) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(fields["arrow_schema"], validate=True)))


def _comparable(fields: dict[str, Any]) -> Sequence[Any]:
    """Leave out the bytes of each schema, which another release of Arrow may lay out differently."""
    own = [(name, value) for name, value in fields.items() if name not in ("arrow_schema", "earlier")]
    return [list(fields), own, *map(_comparable, fields.get("earlier", ()))]


def _json(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, indent=1).encode() + b"\n"
