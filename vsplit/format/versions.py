"""Converts between the manifest in memory and the records of each stored format."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from vsplit.errors import UsageError
from vsplit.format.manifest import Manifest
from vsplit.format.padding import padded_size
from vsplit.format.sections import is_uniform, parsed
from vsplit.format.v1 import ManifestV1
from vsplit.format.v2 import ManifestV2, Notes

LATEST = 2

_NOTES = b"vsplit.notes"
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
    is_plain = not manifest.waiting and not any(batch.sealed for batch in manifest.batches)
    return max(manifest.format, 1 if is_plain and (not manifest.contents or is_uniform(manifest.contents)) else 2)


def load_manifest(version: int, body: bytes, table: str) -> Manifest:
    """Parse `body` with its own format's records, and upgrade them in memory. Raise `ValueError` if they differ."""
    if version == 1:
        fields = ManifestV1.model_validate_json(body).model_dump()
        fields["contents"] = fields["contents"] and _with_notes(fields["contents"])
    else:
        fields = ManifestV2.model_validate_json(body).model_dump()
        tables = fields.pop("tables")
        fields |= tables.pop(table, {})
        if tables:
            raise ValueError("the manifest has other tables")
    for contents in _all_contents(fields):
        _convert_schemas(contents, contents.pop("schemas", ()).__getitem__)
    return Manifest.model_validate(fields | {"format": version})


def dump_manifest(manifest: Manifest, table: str) -> bytes:
    """Serialise through the format's own records, which refuse any field that the format lacks."""
    fields = manifest.model_dump(exclude={"format"}, exclude_defaults=True)
    for contents in _all_contents(fields):
        _pool_schemas(contents)
    if manifest.format == 1:
        fields |= {"contents": _without_notes(fields["contents"])} if manifest.contents else {}
        return ManifestV1(**fields).model_dump_json().encode()
    own = {name: fields.pop(name) for name in ("contents", "waiting") if name in fields}
    body = ManifestV2.model_validate(fields | {"tables": {table: own} if own else {}}).model_dump_json().encode()
    return body.ljust(padded_size(len(body)))


def _all_contents(fields: _Fields) -> list[_Fields]:
    return [holder["contents"] for holder in (fields, fields.get("waiting")) if holder and holder.get("contents")]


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


def _without_notes(contents: _Fields) -> Any:
    sections = {batch["name"]: batch.pop("sections") for batch in contents.get("batches", ()) if "sections" in batch}
    notes = Notes(
        sections=sections, **{name: contents.pop(name) for name in Notes.model_fields.keys() & contents.keys()}
    )
    if notes != Notes():
        schema = parsed(contents["arrow_schema"]).with_metadata({_NOTES: notes.model_dump_json(exclude_defaults=True)})
        contents["arrow_schema"] = schema.serialize().to_pybytes()
    return contents


def _with_notes(contents: _Fields) -> _Fields:
    schema: pa.Schema = parsed(contents["arrow_schema"])
    if text := (schema.metadata or {}).get(_NOTES):
        notes = Notes.model_validate_json(text).model_dump()
        sections = notes.pop("sections")
        for batch in contents["batches"]:
            batch["sections"] = sections.get(batch["name"], ())
        contents |= notes | {"arrow_schema": schema.remove_metadata().serialize().to_pybytes()}
    return contents
