"""Converts between the manifest in memory and the records of each stored format."""

from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.format.manifest import Manifest, StoredTable
from vsplit.format.padding import padded_size
from vsplit.format.sections import is_uniform, parsed
from vsplit.format.v1 import ManifestV1
from vsplit.format.v2 import ManifestV2, Notes

LATEST = 2

_NOTES = b"vsplit.notes"
_BY_BATCH = {"sections": "sections", "checksums": "checksum"}  # Each of these notes has a field of the batches.
_ID_CHARACTERS = 12
_Fields = dict[str, Any]


def check_format(version: object, url: str) -> int:
    """Return `version` if this release reads it. Raise `ValueError` if it is no format's number at all."""
    if type(version) is not int:
        raise ValueError("a format is a whole number")
    if not 1 <= version <= LATEST:
        raise UsageError(f"{url} is in format {version}, and this release reads format {LATEST}. Upgrade vsplit.")
    return version


def format_for(manifest: Manifest) -> int:
    """Return the lowest format that can hold `manifest`. A table never goes back to an earlier one."""
    return max(manifest.format, 1 if all(not key and _is_plain(each) for key, each in manifest.tables.items()) else 2)


def load_manifest(version: int, body: bytes) -> Manifest:
    """Parse `body` with its own format's records, and upgrade them in memory. Raise `ValueError` if they differ."""
    if version == 1:
        fields = ManifestV1.model_validate_json(body).model_dump()
        fields["tables"] = (
            {"": {"contents": _with_notes(own, fields["history"])}} if (own := fields.pop("contents")) else {}
        )
    else:
        fields = ManifestV2.model_validate_json(body).model_dump()
    for contents in _all_contents(fields):
        _convert_schemas(contents, contents.pop("schemas", ()).__getitem__)
    return Manifest.model_validate(fields | {"format": version})


def dump_manifest(manifest: Manifest) -> bytes:
    """Serialise through the format's own records, which refuse any field that the format lacks."""
    fields = manifest.model_dump(exclude={"format"}, exclude_defaults=True)
    for contents in _all_contents(fields):
        _pool_schemas(contents)
    if manifest.format == 1:
        actors = _without_actors(fields.get("history", ()))
        if list(manifest.tables) == [""]:
            fields |= fields.pop("tables")[""]
            fields["contents"] = _without_notes(fields["contents"] | {"actors": actors})
        return ManifestV1(**fields).model_dump_json().encode()
    body = ManifestV2.model_validate(fields).model_dump_json().encode()
    return body.ljust(padded_size(len(body)))


def _is_plain(table: StoredTable) -> bool:
    has_pseudonyms = any(fragment.pseudonyms for fragment in table.contents.fragments)
    has_new_parts = any(batch.sealed or batch.spare or batch.links == "implicit" for batch in table.batches)
    return not table.waiting and not has_pseudonyms and not has_new_parts and is_uniform(table.contents)


def _all_contents(fields: _Fields) -> list[_Fields]:
    tables = fields.get("tables", {}).values()
    return [holder["contents"] for table in tables for holder in (table, table.get("waiting")) if holder]


def _pool_schemas(contents: _Fields) -> None:
    """Many batches share a schema, which is stored once."""
    indexes: dict[bytes, int] = {}
    _convert_schemas(contents, lambda schema: indexes.setdefault(schema, len(indexes)))
    contents["schemas"] = tuple(indexes)


def _convert_schemas(contents: _Fields, convert: Callable[[Any], Any]) -> None:
    for batch in contents.get("batches", ()):
        for section in batch.get("sections", ()):
            section["arrow_schema"] = convert(section["arrow_schema"])
    contents["appended_as"] = {name: convert(schema) for name, schema in contents.get("appended_as", {}).items()}


def _without_actors(events: Iterable[_Fields]) -> dict[str, list[str]]:
    actors: dict[str, list[str]] = {}
    for event in events:
        if actor := event.pop("actor", None):
            actors.setdefault(actor, []).append(event["id"][:_ID_CHARACTERS])
    return actors


def _without_notes(contents: _Fields) -> Any:
    fields = {name: contents.pop(name) for name in Notes.model_fields.keys() & contents.keys()}
    for note, field in _BY_BATCH.items():
        fields[note] = {batch["name"]: batch.pop(field) for batch in contents.get("batches", ()) if field in batch}
    notes = Notes(**fields)
    if notes != Notes():
        schema = parsed(contents["arrow_schema"]).with_metadata({_NOTES: notes.model_dump_json(exclude_defaults=True)})
        contents["arrow_schema"] = schema.serialize().to_pybytes()
    return contents


def _with_notes(contents: _Fields, events: Iterable[_Fields]) -> _Fields:
    schema: pa.Schema = parsed(contents["arrow_schema"])
    if text := (schema.metadata or {}).get(_NOTES):
        notes = Notes.model_validate_json(text).model_dump()
        actors = {start: actor for actor, starts in notes.pop("actors").items() for start in starts}
        for event in events:
            event["actor"] = actors.get(event["id"][:_ID_CHARACTERS])
        for note, field in _BY_BATCH.items():
            values = notes.pop(note)
            for batch in contents["batches"]:
                batch |= {field: values[batch["name"]]} if batch["name"] in values else {}
        contents |= notes | {"arrow_schema": schema.remove_metadata().serialize().to_pybytes()}
    return contents
