"""Rewrites a PIVOT that has no IN list. DuckDB treats it as two statements, and gives no syntax tree for it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import duckdb

_AFTER_ON = ("using", "group", "order", "limit", "offset", "union", "except", "intersect", ";")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")


@dataclass
class _Level:
    """The scanner's state inside one pair of brackets."""

    in_pivot: bool = False
    after_on: bool = False
    start: int | None = None  # The current expression after ON starts here. It is None if that has an IN.
    spans: list[tuple[int, int]] = field(default_factory=list)  # These are the earlier expressions after ON.

    def end_expression(self, position: int) -> None:
        if self.start is not None:
            self.spans.append((self.start, position))


def with_values(sql: str) -> str:
    """Return a stand-in for `sql`, in which each `ON a, b` has become `ON (a) IN (NULL), (b) IN (NULL)`.

    The stand-in is parsed and bound, but never run. Text is only added, so the checks see all that `sql` does.
    """
    data = sql.encode() + b"\n;"
    pieces, done = [], 0
    marks = (mark for start, end in _spans(data) for mark in ((start, b" ("), (end, b") IN (NULL) ")))
    for position, text in sorted(marks):
        pieces += [data[done:position], text]
        done = position
    return b"".join([*pieces, data[done:]]).decode()


def _spans(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each ON expression that has no IN list."""
    levels = [_Level()]
    for start, word in _words(data):
        level = levels[-1]
        if level.after_on and word in (*_AFTER_ON, *_CLOSING):
            level.end_expression(start)
            yield from level.spans
            levels[-1] = _Level()
        if word in _OPENING:
            levels.append(_Level())
        elif word in _CLOSING and len(levels) > 1:
            levels.pop()
        elif word in ("pivot", "pivot_wider"):
            level.in_pivot = True
        elif word == "on" and level.in_pivot:  # Any earlier ON belonged to a join.
            level.after_on, level.start, level.spans = True, start + len(word), []
        elif word == "in":
            level.start = None
        elif word == "," and level.after_on:
            level.end_expression(start)
            level.start = start + 1


def _words(data: bytes) -> Iterator[tuple[int, str]]:
    """Yield the offset and text of each keyword and punctuation mark."""
    for (start, kind), (end, _) in pairwise([*duckdb.tokenize(data.decode()), (len(data), None)]):
        if kind in (duckdb.token_type.keyword, duckdb.token_type.operator):
            yield start, data[start:end].decode().strip().lower()
