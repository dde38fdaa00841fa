"""How a column's values are written as text, kept in its field's metadata."""

import dataclasses
import json

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import is_moment, is_number, value_type
from vsplit_connectors.sources.spelling.booleans import Boolean
from vsplit_connectors.sources.spelling.moments import Moment
from vsplit_connectors.sources.spelling.numbers import Number
from vsplit_connectors.sources.spelling.standard import Standard

__all__ = ["Boolean", "Moment", "Number", "Spelling", "Standard"]

# Each has `parse(texts, type)`, which raises ValueError if any text does not fit, and `format(values)`.
Spelling = Number | Moment | Boolean | Standard

SPELLING = b"vsplit.spelling"  # part of the stored format
READ_AS = b"vsplit.read_as"  # how the rows being read are spelled, where the table has a type already

_KINDS: dict[str, type[Spelling]] = {"number": Number, "moment": Moment, "boolean": Boolean, "standard": Standard}


def default_spelling(kind: pa.DataType) -> Spelling:
    kind = value_type(kind)
    return Number() if is_number(kind) else Boolean() if kind == pa.bool_() else Standard()


def suits(spelling: Spelling, kind: pa.DataType) -> bool:
    if isinstance(spelling, Moment):
        return is_moment(kind)
    return type(spelling) is type(default_spelling(kind))


def spelling_of(field: pa.Field, key: bytes = SPELLING) -> Spelling | None:
    stored = (field.metadata or {}).get(key)
    if stored is None:
        return None
    try:
        settings = json.loads(stored)
        return _KINDS[settings.pop("kind")](**settings)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise SourceError(f"column {field.name!r} has a spelling that this version lacks. Upgrade vsplit.") from None


def spelled(field: pa.Field, spelling: Spelling, key: bytes = SPELLING) -> pa.Field:
    settings = {"kind": type(spelling).__name__.lower(), **dataclasses.asdict(spelling)}
    return field.with_metadata({**(field.metadata or {}), key: json.dumps(settings)})


def without(field: pa.Field, *keys: bytes) -> pa.Field:
    kept = {key: value for key, value in (field.metadata or {}).items() if key not in keys}
    return field.with_metadata(kept) if kept else field.remove_metadata()
