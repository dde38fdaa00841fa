"""Parses and formats true and false."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime.arrays import every, string_scalar, strings

_TRUE = ("true", "t", "yes", "y", "1")
_FALSE = ("false", "f", "no", "n", "0")


@dataclass(frozen=True)
class Boolean:
    case: str = "lower"  # or "title" or "upper"

    @property
    def words(self) -> tuple[str, str]:
        return {"title": ("True", "False"), "upper": ("TRUE", "FALSE")}.get(self.case, ("true", "false"))

    def parse(self, texts: pa.Array, kind: pa.DataType) -> pa.Array:
        words = pc.ascii_lower(pc.utf8_trim_whitespace(texts))
        found = pc.index_in(words, value_set=strings([*_TRUE, *_FALSE]))
        if found.null_count != texts.null_count:
            raise ValueError("neither true nor false")
        return strings(["1"] * len(_TRUE) + ["0"] * len(_FALSE)).cast(pa.bool_()).take(found)

    def format(self, values: pa.Array) -> pa.Array:
        return pc.if_else(values, *map(string_scalar, self.words))

    def writes(self, texts: pa.Array) -> bool:
        return every(pc.is_in(texts, value_set=strings(self.words)))


def booleans_like(text: str) -> tuple[Boolean, ...]:
    return tuple(spelling for spelling in map(Boolean, ("lower", "title", "upper")) if text in spelling.words)
