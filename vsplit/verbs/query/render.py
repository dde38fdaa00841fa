"""Turns an answer into JSON or text. DuckDB spells the values, since Python lacks some, such as infinite dates."""

import json
from decimal import Decimal
from typing import Any

import pyarrow as pa

from vsplit.verbs.query import sandbox
from vsplit.verbs.query.failures import running


def json_rows(table: pa.Table) -> list[list[Any]]:
    decode = json.JSONDecoder(parse_float=_number, parse_constant=str).decode  # JSON has no NaN or Infinity.
    return [decode(text) for (text,) in _selected(table, "json_array(*COLUMNS(*))")]


def text_rows(table: pa.Table) -> list[list[str]]:
    return [list(row) for row in _selected(table, "coalesce(CAST(COLUMNS(*) AS VARCHAR), 'NULL')")]


def _selected(table: pa.Table, expression: str) -> list[tuple[str, ...]]:
    with sandbox.connect() as connection, running():
        connection.register("answer", table.rename_columns([f"c{index}" for index in range(table.num_columns)]))
        return connection.execute(f"SELECT {expression} FROM answer").fetchall()


def _number(text: str) -> float | str:
    """Parse a number, but keep it as text if a double would lose digits."""
    number = float(text)
    return number if len(text) <= 15 or Decimal(repr(number)) == Decimal(text) else text
