"""Parses the `types` option."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.names import match_name
from vsplit_connectors.sources.spelling import Moment

_TYPES = {
    **dict.fromkeys(("string", "text", "str"), pa.string()),
    **dict.fromkeys(("int", "integer", "int64"), pa.int64()),
    **dict.fromkeys(("float", "double", "float64"), pa.float64()),
    **dict.fromkeys(("bool", "boolean"), pa.bool_()),
    **dict.fromkeys(("timestamp", "datetime"), pa.timestamp("us")),
    **{name: pa.type_for_alias(name) for name in ("int8", "int16", "int32", "uint64", "float32")},
    "timestamptz": pa.timestamp("us", "UTC"),
    "date": pa.date32(),
    "time": pa.time64("us"),
}
_FITTING = {
    pa.date32().id: ("date", "no time of day"),
    pa.time64("us").id: ("time", "no date"),
    pa.timestamp("us").id: ("timestamp", "a date"),
}
_CHOICES = "string, int, float, decimal(P,S), bool, date, timestamp, timestamptz, time, or a form such as date:%d/%m/%Y"


@dataclass(frozen=True)
class Declared:
    kind: pa.DataType
    moment: Moment | None = None
    note: str = ""  # It warns that `kind` is not the type that was named.


def declared_types(
    types: Mapping[str, str], columns: Sequence[str], stored: Collection[str] = (), may_lack: Sequence[str] = ()
) -> dict[str, Declared]:
    """Return the declared types, keyed by the column's name as the source spells it.

    `types` may also name one of the table's `stored` columns that this batch lacks, or one of `may_lack`.
    """
    found, exact = {}, set(columns)
    for name, text in types.items():
        matches = [name] if name in exact else match_name(name, columns)
        if name not in exact and (name in stored or (not matches and match_name(name, [*stored, *may_lack]))):
            continue
        if len(matches) != 1:
            cause = "could mean several columns" if matches else "is not a column of the source"
            raise SourceError(f"`types` names {name!r}, which {cause}. Write the name exactly, or remove it.")
        try:
            found[matches[0]] = _declared(text)
        except ValueError as error:
            raise SourceError(f"`types` gives {name!r} the type {text!r}, but {error}.") from None
    return found


def declared_names(types: Mapping[str, str], columns: Sequence[str]) -> set[str]:
    """Return those of `columns` that `types` names. Unlike `declared_types`, this checks nothing."""
    exact = set(columns)
    return {column for name in types for column in ([name] if name in exact else match_name(name, columns))}


def _declared(text: str) -> Declared:
    name, _, pattern = text.partition(":")
    name = name.strip().lower()
    if size := re.fullmatch(r"(?:decimal|numeric)\( *(\d{1,2}) *, *(\d{1,2}) *\)", name):
        precision, scale = int(size[1]), int(size[2])
        if not max(scale, 1) <= precision <= 76:
            raise ValueError("a decimal has 1 to 76 digits, of which S follow the point")
        return Declared((pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale))
    if name not in _TYPES or (pattern and not pa.types.is_temporal(_TYPES[name])):
        raise ValueError(f"there is no such type. Use {_CHOICES}")
    if not pattern:
        return Declared(_TYPES[name])
    moment = Moment(pattern.strip())
    kind = pa.date32() if name == "date" and "year" in moment.parts else moment.kind
    return Declared(kind, moment, _other_type_note(name, kind))


def _other_type_note(name: str, kind: pa.DataType) -> str:
    """Return a note if the form gives a `kind` that the type's name does not mean. `timestamp` may have a zone."""
    named = _TYPES[name]
    if kind.id != named.id:
        fitting, cause = _FITTING[kind.id]
        return (
            f"read as {fitting}s, though `types` says {name}, since the form has {cause}. "
            f"Write {fitting} in place of {name}, which gives the same values."
        )
    if name == "timestamptz" and not kind.tz:
        return (
            "read as timestamps with no zone, though `types` says timestamptz, since the form has no %z. "
            "Write timestamp in place of timestamptz, which gives the same values. "
            "For a new table with a zone, export each cell with its offset, and add %z to the form."
        )
    return ""
