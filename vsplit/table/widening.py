"""Notes at each publication which columns can take any wider type, so that no waiting run has to read them to know.

A location that is read on one night only would learn that the first wider value came on that night.
"""

from collections.abc import Collection, Mapping
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from vsplit.engine.digests import unwrapped
from vsplit.engine.inputs import Watcher
from vsplit.format.manifest import Contents
from vsplit.format.sections import todays_schema
from vsplit.format.stored_types import is_text, stored_type

_EXACT_AS_FLOAT = 2**53
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_MOST_DIGITS = 76


class Widenable:
    """Watches the rows that a publication adds to the `older` ones."""

    def __init__(self, schema: pa.Schema, older: Contents | None) -> None:
        had = set(todays_schema(older).names).difference(older.empty, older.widenable) if older and older.rows else ()
        self._limits = {field.name: _limit(stored_type(field.type)) for field in schema if field.name not in had}

    @property
    def watcher(self) -> Watcher:
        return Watcher(partial(_too_large, dict(self._limits)), self._drop)

    def _drop(self, names: Collection[str]) -> None:
        self._limits = {name: limit for name, limit in self._limits.items() if name not in names}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name, limit in self._limits.items() if limit)


def cannot_fail(before: pa.DataType, after: pa.DataType, *, is_widenable: bool) -> bool:
    """Tell whether all values of the type `before` stay the same as `after`."""
    if types.is_decimal(after) and after.precision >= _MOST_DIGITS:
        return False
    plain = (types.is_floating, types.is_decimal, types.is_boolean, types.is_time, types.is_null, is_text)
    return is_widenable if _limit(before) else any(is_kind(before) for is_kind in plain)


def _limit(kind: pa.DataType) -> int:
    """Return the largest stored number that every wider type holds exactly, or 0 if that is not the question."""
    if types.is_timestamp(kind) or types.is_duration(kind):
        return (2**63 - 1) // _NANOSECONDS[kind.unit]
    if types.is_date32(kind):
        return (2**63 - 1) // _NANOSECONDS["s"] // 86_400
    return _EXACT_AS_FLOAT if types.is_integer(kind) else 0


def _too_large(limits: Mapping[str, int], rows: pa.RecordBatch) -> set[str]:
    return {name for name in rows.schema.names if limits.get(name) and _largest(unwrapped(rows[name])) > limits[name]}


def _largest(values: pa.Array) -> int:
    numbers = values if types.is_integer(values.type) else values.view(pa.type_for_alias(f"int{values.type.bit_width}"))
    return max(abs(each or 0) for each in pc.min_max(numbers).as_py().values())
