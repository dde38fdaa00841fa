"""Converts stored values to the wider type that a later batch has given their column."""

import pyarrow as pa

from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES, cast, encoded
from vsplit_connectors.sources.spelling import READ_AS, Number, as_typed, spelling_of, without_metadata

EMPTY = b"vsplit.empty"  # In `like`, this key marks a column in which the table has no value yet.
MATCHED = b"vsplit.matched"  # In `like`, it marks a key column whose values might no longer match as text.
BOTH_MARKS = b"vsplit.both_marks"  # In `like`, it marks a column that has had both a decimal point and a decimal comma.


def storable(field: pa.Field) -> pa.Field:
    """Return the field without the keys that mean something only while a batch is read."""
    return without_metadata(field, READ_AS, EMPTY, MATCHED, BOTH_MARKS)


def widen(array: pa.Array, field: pa.Field, target: pa.Field) -> pa.Array:
    """Convert values of `field` to the type of `target`, or raise ValueError if one would change.

    A value becomes text as it was typed, which is as the spelling of `field` writes it.
    """
    if array.type == target.type:
        return array
    values, kind = arrays.decoded(array), arrays.value_type(target.type)
    if values.null_count == len(values):
        return pa.nulls(len(values), target.type)
    try:
        if arrays.is_string(kind) and not arrays.is_string(values.type) and not arrays.is_binary(values.type):
            values = as_typed(values, field)
        elif (values.type, kind) == (pa.float32(), pa.float64()) and spelling_of(field):
            values = Number().parse(Number().format(values), kind)  # What was typed as 0.1 is not 0.10000000149.
        return encoded(cast(values, kind), target.type)
    except FAILURES:  # Arrow's own message would quote the value.
        raise ValueError(f"a value of column {field.name!r} would change as {target.type}") from None
