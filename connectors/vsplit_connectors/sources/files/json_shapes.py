"""Infers the Arrow type of JSON values. Values that no type holds exactly stay JSON text."""

import json
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import pyarrow as pa

from vsplit_connectors.sources.column_names import MAX_DEPTH

_MAX_KEYS = 1000  # An object with more keys than this uses them as data, such as ids.
_SCALARS: dict[frozenset[str], pa.DataType] = {
    frozenset(): pa.string(),
    frozenset({"str"}): pa.string(),
    frozenset({"bool"}): pa.bool_(),
    **dict.fromkeys(map(frozenset, ({"int"}, {"long"}, {"int", "long"})), pa.int64()),
    **dict.fromkeys(map(frozenset, ({"float"}, {"int", "float"})), pa.float64()),
}


@dataclass(frozen=True)
class Digits:
    """The original text of a number that neither int64 nor float64 can hold exactly."""

    text: str


def integer(text: str) -> int | Digits:
    return number if len(text) < 21 and -(2**63) <= (number := int(text)) < 2**63 else Digits(text)


def fraction(text: str) -> float | Digits:
    number = float(text)
    if len(text) < 16 and "e" not in text and "E" not in text:
        return number
    try:  # Some programs write a float with 17 digits, even if fewer would identify it.
        return number if Decimal(text) in (Decimal(repr(number)), Decimal(f"{number:.17g}")) else Digits(text)
    except ArithmeticError:
        return Digits(text)


@dataclass
class Shape:
    """The kinds of value seen in one column, list item or object member."""

    kinds: set[str] = field(default_factory=set)
    item: "Shape | None" = None
    members: dict[str, "Shape"] = field(default_factory=dict)

    def add(self, value: Any, depth: int = 0) -> None:
        if value is None:
            return
        kind = type(value).__name__
        self.kinds.add("long" if kind == "int" and abs(value) > 2**53 else kind)
        if kind in ("list", "dict") and depth >= MAX_DEPTH:
            raise RecursionError  # The JSON decoder raises the same error for much deeper values.
        if kind == "list":
            self.item = self.item or Shape()
            for item in value:
                self.item.add(item, depth + 1)
        elif kind == "dict":
            for key, member in value.items():
                if key not in self.members and len(self.members) <= _MAX_KEYS:
                    self.members[key] = Shape()
                (self.members.get(key) or Shape()).add(member, depth + 1)

    def nested_keys(self) -> set[str]:
        inner = [*self.members.values(), *filter(None, [self.item])]
        return set(self.members).union(*(shape.nested_keys() for shape in inner))

    def type(self, expected: pa.DataType | None = None) -> pa.DataType | None:
        """Return the type that holds all values exactly, or None if there is no such type.

        Objects with no keys have no type of their own, so they take the `expected` one if that is a struct.
        """
        struct = expected if expected is not None and pa.types.is_struct(expected) else None
        if self.kinds == {"dict"} and not self.members:
            return struct
        if self.kinds == {"list"} and self.item:
            item = self.item.type(getattr(expected, "value_type", None))
            return None if item is None else pa.list_(item)
        if self.kinds == {"dict"} and len(self.members) <= _MAX_KEYS:
            known = {member.name: member.type for member in struct or ()}
            members = {key: shape.type(known.get(key)) for key, shape in self.members.items()}
            return None if any(kind is None for kind in members.values()) else pa.struct(members)
        return _SCALARS.get(frozenset(self.kinds))


def json_text(value: Any) -> str:
    if isinstance(value, Digits):
        return value.text
    if isinstance(value, list):
        return f"[{','.join(map(json_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{json_text(key)}:{json_text(member)}" for key, member in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
