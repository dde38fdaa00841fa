"""Sources, which yield a table as Arrow batches."""

from collections.abc import Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import Rows, Source, SourceOptions

__all__ = ["Rows", "Source", "SourceOptions", "open_source", "parse_values", "source_of", "write_csv"]


class _TableSource(Source):
    def __init__(self, table: pa.Table) -> None:
        self._table = table

    def columns(self) -> Sequence[str]:
        return list(self._table.column_names)

    def read(self, memory: int, like: pa.Schema | None = None) -> Rows:
        fields = [like.field(f.name) if like and f.name in like.names else f for f in self._table.schema]
        table = self._table.cast(pa.schema(fields))
        return Rows(table.schema, iter(table.to_batches(1 << 18)))


def open_source(options: SourceOptions) -> Source:
    from pyarrow import csv, parquet

    try:
        if options.url.endswith(".parquet"):
            return _TableSource(parquet.ParquetFile(options.url).read())
        types = dict.fromkeys(csv.open_csv(options.url).schema.names, pa.string())
        convert = csv.ConvertOptions(column_types=types, strings_can_be_null=True, null_values=[""])
        table = csv.read_csv(options.url, convert_options=convert)
    except (OSError, pa.ArrowInvalid):
        raise SourceError(f"cannot read {options.url}. Check that it is a CSV or Parquet file.") from None
    return _TableSource(pa.table([_typed(column) for column in table.columns], table.column_names))


def _typed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        numbers = column.cast(pa.int64())
    except pa.ArrowInvalid:
        return column
    return numbers if pc.all(pc.equal(numbers.cast(pa.string()), column)).as_py() else column


def source_of(data: object) -> Source:
    return _TableSource(pa.table(data))


def write_csv(rows: Rows, sink: BinaryIO) -> None:
    from pyarrow import csv

    with csv.CSVWriter(sink, rows.schema) as writer:
        for batch in rows.batches:
            writer.write_batch(batch.cast(rows.schema))


def parse_values(texts: Sequence[str], field: pa.Field) -> pa.Array:
    def parse(text: str) -> pa.Array:
        try:
            return pa.array([text]).cast(field.type)
        except pa.ArrowException:
            return pa.nulls(1, field.type)

    return pa.concat_arrays([pa.nulls(0, field.type), *map(parse, texts)])
