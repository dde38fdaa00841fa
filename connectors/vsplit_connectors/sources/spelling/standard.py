"""The standard spelling applies to a column that has no spelling of its own. It can format every Arrow type."""

import json
import re
import uuid
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime import arrays

_UNPRINTABLE = re.compile(rb"[^ -\[\]-~]")
_ESCAPE = re.compile(rb"\\x([0-9A-Fa-f]{2})")
_JSON_NUMBER = r"^-?[0-9]"


@dataclass(frozen=True)
class Standard:
    """Writes ISO 8601 for times, `\\xNN` for bytes that are not printable ASCII, and JSON for nested values."""

    def parse(self, texts: pa.Array, kind: pa.DataType) -> pa.Array:
        try:
            return _parsed(texts, kind)
        except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
            raise ValueError("this type cannot be read from text") from None

    def format(self, values: pa.Array) -> pa.Array:
        values = _unwrapped(values)
        kind = values.type
        if kind == pa.uuid():
            return arrays.strings([raw and str(uuid.UUID(bytes=raw)) for raw in values.storage.to_pylist()])
        if arrays.is_binary(kind):
            return arrays.strings([None if raw is None else _escaped(raw) for raw in values.to_pylist()])
        if pa.types.is_nested(kind):
            return pc.if_else(pc.is_valid(values), _json(values), arrays.string_scalar(None))
        if pa.types.is_interval(kind):
            return arrays.strings([None if span is None else _interval(*span) for span in values.to_pylist()])
        if pa.types.is_duration(kind):
            return arrays.concatenated(values.view(pa.int64()).cast(pa.string()), kind.unit)
        if pa.types.is_temporal(kind):
            return _moments(values)
        texts = arrays.as_string(values)
        if pa.types.is_decimal(kind) and b"E" in arrays.characters(texts):
            return arrays.strings([text and f"{Decimal(text):f}" for text in texts.to_pylist()])
        return texts


def _parsed(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    if kind == pa.uuid():
        raw = [None if text is None else uuid.UUID(text).bytes for text in texts.to_pylist()]
        return pa.ExtensionArray.from_storage(kind, pa.array(raw, kind.storage_type))
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, _parsed(texts, kind.storage_type))
    if arrays.is_binary(kind):
        if b"\\x" not in arrays.characters(texts):
            return texts.cast(pa.binary()).cast(kind)
        raw = [text and _ESCAPE.sub(lambda m: bytes([int(m[1], 16)]), text.encode()) for text in texts.to_pylist()]
        return pa.array(raw, kind)
    if pa.types.is_duration(kind):
        return pc.replace_substring_regex(texts, f"{kind.unit}$", "").cast(pa.int64()).view(kind)
    if pa.types.is_temporal(kind):
        texts = pc.utf8_trim_whitespace(texts)
    if pa.types.is_time(kind):
        return arrays.concatenated("1970-01-01 ", texts).cast(pa.timestamp(kind.unit)).cast(kind)
    return texts.cast(kind)


def _unwrapped(values: pa.Array) -> pa.Array:
    """Remove the encodings and extension types that do not change how a value is written."""
    if pa.types.is_dictionary(values.type):
        return _unwrapped(arrays.decoded(values))
    if pa.types.is_run_end_encoded(values.type):
        ends = np.array(values.run_ends.to_pylist(), np.int64)
        runs = np.searchsorted(ends, np.arange(values.offset, values.offset + len(values)), side="right")
        return _unwrapped(pa.DictionaryArray.from_arrays(arrays.from_numpy(runs), values.values))
    if values.type == pa.bool8():
        return values.storage.cast(pa.bool_())
    if isinstance(values.type, pa.BaseExtensionType) and values.type != pa.uuid():
        return _unwrapped(values.storage)
    return values


def _escaped(raw: bytes) -> str:
    return _UNPRINTABLE.sub(lambda match: b"\\x%02X" % match[0][0], raw).decode()


def _interval(months: int, days: int, nanoseconds: int) -> str:
    seconds, fraction = divmod(abs(nanoseconds), 10**9)
    return f"P{months}M{days}DT{'-' * (nanoseconds < 0)}{f'{seconds}.{fraction:09}'.rstrip('0').rstrip('.')}S"


def _moments(values: pa.Array) -> pa.Array:
    """Format zoned values in UTC, which needs no zone database and is exact even if a historic offset has seconds."""
    zoned = bool(getattr(values.type, "tz", None))
    texts = (values.view(pa.timestamp(values.type.unit)) if zoned else values).cast(pa.string())
    if b"<" in arrays.characters(texts) and not pa.types.is_time(values.type):  # Arrow cannot format years after 32767.
        unit = "D" if values.type == pa.date32() else getattr(values.type, "unit", "ms")
        ticks = arrays.to_numpy(values.view(pa.int32() if unit == "D" else pa.int64()), np.int64)
        far = [text.replace("T", " ") for text in np.datetime_as_string(ticks.view(f"datetime64[{unit}]"))]
        texts = pc.if_else(pc.starts_with(texts, "<"), arrays.strings(far), texts)
    if b"." in arrays.characters(texts):
        texts = pc.replace_substring_regex(texts, r"\.0+$", "")
    return arrays.concatenated(texts, "Z") if zoned else texts


def _json(values: pa.Array) -> pa.Array:
    values = _unwrapped(values)
    kind = values.type
    if pa.types.is_union(kind):
        members = [_json(pa.repeat(value.value, 1))[0].as_py() if value.is_valid else "null" for value in values]
        return arrays.strings(members)
    if pa.types.is_struct(kind):
        parts: list[pa.Array | str] = []
        for field, child in zip(kind, values.flatten(), strict=True):
            parts += [f"{',' if parts else ''}{json.dumps(field.name, ensure_ascii=False)}:", _json(child)]
        texts = arrays.concatenated("{", *parts, "}")
    elif pa.types.is_nested(kind):
        texts = _json_lists(values)
    else:
        texts, number = Standard().format(values), arrays.is_number(kind)
        if kind != pa.bool_() and not (number and arrays.every(pc.match_substring_regex(texts, _JSON_NUMBER))):
            texts = arrays.strings([_json_scalar(text, number) for text in texts.to_pylist()])
    return pc.if_else(pc.is_valid(values), texts, arrays.string_scalar("null"))


def _json_scalar(text: str | None, number: bool) -> str | None:
    return text if text is None or (number and re.match(_JSON_NUMBER, text)) else json.dumps(text, ensure_ascii=False)


def _json_lists(values: pa.Array) -> pa.Array:
    if pa.types.is_map(values.type):  # A map becomes a list of pairs, since keys may repeat and need not be text.
        pairs = pa.list_(values.type.field(0))
        values = pa.Array.from_buffers(pairs, len(values), values.buffers()[:2], -1, values.offset, [values.values])
    lengths = [length or 0 for length in pc.list_value_length(values).to_pylist()]
    offsets = arrays.from_numpy(np.cumsum([0, *lengths]).astype(np.int32))
    items = pa.ListArray.from_arrays(offsets, _json(values.flatten()))
    return arrays.concatenated("[", pc.binary_join(items, arrays.string_scalar(",")), "]")
