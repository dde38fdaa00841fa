"""Finds a pandas index in an Arrow schema's metadata. A named index becomes a column, and an unnamed one is dropped."""

import json
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vsplit_connectors.runtime.arrays import from_numpy


@dataclass(frozen=True)
class PandasIndex:
    unnamed: frozenset[str] = frozenset()
    ranges: dict[str, range] = field(default_factory=dict)  # A named RangeIndex exists only in the metadata.

    def fields(self, schema: pa.Schema) -> list[pa.Field]:
        kept = [column for column in schema if column.name not in self.unnamed]
        return [*kept, *(pa.field(name, pa.int64()) for name in self.ranges)]

    def arrays(self, batch: pa.RecordBatch, first_row: int) -> list[pa.Array]:
        columns = zip(batch.schema.names, batch.columns, strict=True)
        kept = [array for name, array in columns if name not in self.unnamed]
        rows = np.arange(first_row, first_row + len(batch), dtype=np.int64)
        return [*kept, *(from_numpy(span.start + span.step * rows) for span in self.ranges.values())]


def pandas_index(schema: pa.Schema, rows: int | None) -> PandasIndex:
    try:
        about = json.loads((schema.metadata or {})[b"pandas"])
        named = {column.get("field_name") for column in about["columns"] if column["name"] is not None}
        unnamed, ranges = set(), {}
        for level in about["index_columns"]:
            if isinstance(level, str):
                if re.fullmatch(r"__index_level_\d+__", level) and level not in named:
                    unnamed.add(level)
            elif level["name"] is not None and str(level["name"]) not in schema.names:
                span = range(level["start"], level["stop"], level["step"])
                if len(span) == rows:  # Otherwise the rows were filtered later, and the metadata is stale.
                    ranges[str(level["name"])] = span
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return PandasIndex()
    return PandasIndex(frozenset(unnamed), ranges)
