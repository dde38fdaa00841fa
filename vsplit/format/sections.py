"""The schema in which each batch was stored, and how its values become those of today's schema.

A section's schema has stored types, and keeps each column's spelling. Its fields match the table's by position.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby

import pyarrow as pa

from vsplit.format.manifest import BatchRecord, Contents, Section
from vsplit.format.stored_types import convert, is_text, stored_type
from vsplit_connectors.sources import widen
from vsplit_connectors.sources.spelling import SPELLING, Standard, spelled

Sections = list[tuple[int, pa.Schema]]  # Each has a number of rows, and their schema.


@lru_cache(256)
def parsed(arrow_schema: bytes) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(arrow_schema))


def serialized(schema: pa.Schema) -> bytes:
    return bytes(schema.serialize())


def as_stored(source: Iterable[pa.Field]) -> pa.Schema:
    """Return the schema of a section whose rows came with the fields `source`."""
    return pa.schema(spelled_like(field.with_type(stored_type(field.type)), field) for field in source)


def spelled_like(field: pa.Field, other: pa.Field) -> pa.Field:
    spelling = (other.metadata or {}).get(SPELLING)
    return field.with_metadata({SPELLING: spelling}) if spelling else field.remove_metadata()


def todays_schema(contents: Contents) -> pa.Schema:
    """Return the schema of a batch that has no sections of its own."""
    return _as_stored(contents.arrow_schema)


def sections_of(contents: Contents, batch: BatchRecord) -> Sections:
    own = [(section.rows, parsed(section.arrow_schema)) for section in batch.sections]
    return own or [(batch.rows, todays_schema(contents))]


def stored_names(contents: Contents, batch: BatchRecord) -> dict[str, str]:
    """Map today's name of each column that the batch has to the name in its files."""
    return dict(zip(todays_schema(contents).names, sections_of(contents, batch)[0][1].names, strict=False))


def with_sections(batch: BatchRecord, sections: Sections) -> BatchRecord:
    filled = [section for section in sections if section[0]] or sections[:1]
    runs = groupby(filled, lambda section: serialized(section[1]))
    return batch.but(sections=tuple(Section(rows=sum(n for n, _ in run), arrow_schema=data) for data, run in runs))


def with_schema(contents: Contents, arrow_schema: bytes) -> Contents:
    """Give the table another schema. Its batches and fingerprints keep the ones that they were made with."""
    if arrow_schema == contents.arrow_schema:
        return contents
    former = todays_schema(contents)
    own, ordered = serialized(former), serialized(fingerprint_order(former))
    batches = (b.but(sections=b.sections or (Section(rows=b.rows, arrow_schema=own),)) for b in contents.batches)
    appended_as = dict.fromkeys(contents.appended, ordered) | contents.appended_as
    return contents.but(arrow_schema=arrow_schema, batches=tuple(batches), appended_as=appended_as)


def fingerprint_order(schema: pa.Schema) -> pa.Schema:
    return pa.schema(sorted(schema, key=lambda field: field.name))


def tidied(contents: Contents) -> Contents:
    """Leave out each schema that equals the table's, and give each batch an entry for each fragment."""
    today = todays_schema(contents)
    ordered = fingerprint_order(today)

    def tidy(batch: BatchRecord) -> BatchRecord:
        usual = all(parsed(section.arrow_schema).equals(today, check_metadata=True) for section in batch.sections)
        later = ((),) * (len(contents.fragments) - len(batch.fragments))
        return batch.but(sections=() if usual else batch.sections, fragments=batch.fragments + later)

    appended_as = {name: data for name, data in contents.appended_as.items() if parsed(data) != ordered}
    return contents.but(batches=tuple(map(tidy, contents.batches)), appended_as=appended_as)


def is_uniform(contents: Contents) -> bool:
    """Tell whether the files of all batches have today's names and types. Their spellings may differ."""
    distinct = {batch.sections[0].arrow_schema for batch in contents.batches if batch.sections}
    return all(parsed(data) == todays_schema(contents) for data in distinct)


def upgraded_field(own: pa.Field | None, today: pa.Field) -> pa.Field:
    """Return today's field, in the spelling of rows that were stored as `own`, or without the column."""
    if own is None or is_text(own.type) or pa.types.is_null(own.type) or becomes_text(own, today):
        return today
    return spelled(today, Standard()) if today.metadata and not own.metadata else spelled_like(today, own)


def upgraded(array: pa.Array, own: pa.Field, today: pa.Field) -> pa.Array:
    """Convert values that were stored as `own`. Raise `ValueError` if one would change."""
    return array if own.type == today.type else widen(convert(array, own.type), own, today)


def becomes_text(own: pa.Field, today: pa.Field) -> bool:
    """Tell whether `upgraded` needs the spelling of `own`."""
    return bool(own.type != today.type and today.type in (pa.string(), pa.large_string()))


def needs_rewriting(contents: Contents, batch: BatchRecord) -> bool:
    """Tell whether a column's type changes in a way that a reader with no key could not follow.

    Only the key tells which row of a clear column has which spelling. A pseudonym of text is made from it as typed,
    and that of a nested key from the layout of its type.
    """
    today, sections = todays_schema(contents), [schema for _, schema in sections_of(contents, batch)]
    keyed = {column for fragment in contents.fragments for each in fragment.pseudonyms for column in each.columns}
    for index, (own, field) in enumerate(zip(sections[0], today, strict=False)):
        if becomes_text(own, field):
            is_mixed = any(schema.field(index).metadata != own.metadata for schema in sections)
            is_digits = pa.types.is_integer(own.type) and not is_mixed and not own.metadata
            if (is_mixed and field.name not in contents.encrypted) or (field.name in keyed and not is_digits):
                return True
        elif field.name in keyed and own.type != field.type:
            is_parsed_again = own.type == pa.float32() and any(schema.field(index).metadata for schema in sections)
            if is_parsed_again or own.type.num_fields:
                return True
    return False


@lru_cache(64)
def _as_stored(arrow_schema: bytes) -> pa.Schema:
    return as_stored(parsed(arrow_schema))
