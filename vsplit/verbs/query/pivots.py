"""A PIVOT that leaves its values to the data is two statements to DuckDB, and has no syntax tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import duckdb

_AFTER_ON = ("using", "group", "order", "limit", "offset", "union", "except", "intersect", ";")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")


@dataclass
class _Level:
    """What has been seen inside one pair of brackets."""

    in_pivot: bool = False
    after_on: bool = False
    start: int | None = None  # of the current expression after ON, unless it has an IN of its own
    spans: list[tuple[int, int]] = field(default_factory=list)  # of the earlier ones

    def end_expression(self, position: int) -> None:
        if self.start is not None:
            self.spans.append((self.start, position))


def with_values(sql: str) -> str:
    """A stand-in with the same names, in which each `ON a, b` has become `ON (a) IN (NULL), (b) IN (NULL)`.

    It is only parsed and bound, never run. Text is added and none removed, so it hides nothing that `sql` does.
    """
    data = sql.encode() + b"\n;"
    pieces, done = [], 0
    marks = (mark for start, end in _spans(data) for mark in ((start, b" ("), (end, b") IN (NULL) ")))
    for position, text in sorted(marks):
        pieces += [data[done:position], text]
        done = position
    return b"".join([*pieces, data[done:]]).decode()


def _spans(data: bytes) -> Iterator[tuple[int, int]]:
    """Where the expressions that lack values start and end."""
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
        elif word == "on" and level.in_pivot:  # any earlier ON was that of a join
            level.after_on, level.start, level.spans = True, start + len(word), []
        elif word == "in":
            level.start = None
        elif word == "," and level.after_on:
            level.end_expression(start)
            level.start = start + 1


def _words(data: bytes) -> Iterator[tuple[int, str]]:
    """Keywords and punctuation, each with its offset."""
    for (start, kind), (end, _) in pairwise([*duckdb.tokenize(data.decode()), (len(data), None)]):
        if kind in (duckdb.token_type.keyword, duckdb.token_type.operator):
            yield start, data[start:end].decode().strip().lower()
