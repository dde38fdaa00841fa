"""A spelling says how a column's values are written as text. It is stored in the metadata of the column's field."""

import json

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import decoded, is_number, value_type
from vsplit_connectors.sources.spelling.booleans import Boolean
from vsplit_connectors.sources.spelling.moments import Moment
from vsplit_connectors.sources.spelling.numbers import Number
from vsplit_connectors.sources.spelling.standard import Standard

__all__ = ["Boolean", "Moment", "Number", "Spelling", "Standard"]

# Each spelling has `format(values)`, and `parse(texts, type)`, which raises ValueError if any text does not fit.
Spelling = Number | Moment | Boolean | Standard

SPELLING = b"vsplit.spelling"  # This key is part of the stored format.
READ_AS = b"vsplit.read_as"  # During an append, this key says how the new rows are spelled.

# The stored format: each kind's name, its class, and its JSON keys in order, mapped to the class's attributes.
_STORED: dict[str, tuple[type[Spelling], dict[str, str]]] = {
    "number": (Number, {key: key for key in ("decimal", "group", "negative", "places", "exponent")}),
    "moment": (Moment, {"pattern": "pattern"}),
    "boolean": (Boolean, {"case": "case"}),
    "standard": (Standard, {}),
}


def default_spelling(kind: pa.DataType) -> Spelling:
    kind = value_type(kind)
    return Number() if is_number(kind) else Boolean() if kind == pa.bool_() else Standard()


def suits(spelling: Spelling, kind: pa.DataType) -> bool:
    if isinstance(spelling, Moment):
        return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind) or pa.types.is_time(kind))
    return type(spelling) is type(default_spelling(kind))


def spelling_of(field: pa.Field, key: bytes = SPELLING) -> Spelling | None:
    stored = (field.metadata or {}).get(key)
    if stored is None:
        return None
    try:
        settings = json.loads(stored)
        cls, attributes = _STORED[settings.pop("kind")]
        return cls(**{attributes[name]: value for name, value in settings.items()})
    except (ValueError, LookupError, TypeError, AttributeError):
        raise SourceError(f"column {field.name!r} has a spelling that this version lacks. Upgrade vsplit.") from None


def decimal_mark(field: pa.Field) -> str | None:
    """Return the decimal mark that the field's spelling shows, if any. `1,200` shows a point, and `1200` shows none."""
    own, kind = spelling_of(field), value_type(field.type)
    if not isinstance(own, Number) or not is_number(kind):
        return None
    return own.decimal if not pa.types.is_integer(kind) or own.places or own.group in (".", ",") else None


def as_typed(values: pa.Array, field: pa.Field) -> pa.Array:
    """Write values as text, in the field's spelling if it has one that loses nothing, and else in the standard one."""
    own = spelling_of(field)
    if not own or not suits(own, value_type(field.type)):
        return Standard().format(values)
    values = decoded(values)
    return (Standard() if isinstance(own, Moment) and not own.covers(values) else own).format(values)


def spelled(field: pa.Field, spelling: Spelling, key: bytes = SPELLING) -> pa.Field:
    kind, attributes = next((kind, names) for kind, (cls, names) in _STORED.items() if isinstance(spelling, cls))
    settings = {"kind": kind} | {name: getattr(spelling, attribute) for name, attribute in attributes.items()}
    return field.with_metadata({**(field.metadata or {}), key: json.dumps(settings)})


def without_metadata(field: pa.Field, *keys: bytes) -> pa.Field:
    kept = {key: value for key, value in (field.metadata or {}).items() if key not in keys}
    return field.with_metadata(kept) if kept else field.remove_metadata()
