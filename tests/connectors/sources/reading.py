"""Short ways to read a source in a test."""

import csv
import io
from contextlib import closing

import pyarrow as pa
import pytest

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import Rows, SourceOptions, open_source, write_csv

MEMORY = 1 << 28


def collect(source, like=None, memory=MEMORY):
    with closing(source):
        rows = source.read(memory, like)
        assert rows.schema.names == list(source.columns())
        batches = []
        for batch in rows.batches:
            batch.validate(full=True)
            for have, field in zip(batch.schema, rows.schema, strict=True):
                assert have.name == field.name
                assert have.type == field.type or have.type == pa.dictionary(pa.int32(), field.type)
            arrays = [a if a.type == f.type else a.cast(f.type) for a, f in zip(batch, rows.schema, strict=True)]
            batches.append(pa.RecordBatch.from_arrays(arrays, schema=rows.schema))
        return pa.Table.from_batches(batches, rows.schema)


def read(url, like=None, memory=MEMORY, **options):
    return collect(open_source(SourceOptions(str(url), **options)), like, memory)


def refusal(url, error=SourceError, **options):
    with pytest.raises(error) as caught:
        read(url, **options)
    return str(caught.value)


def written(table):
    sink = io.BytesIO()
    write_csv(Rows(table.schema, iter(table.to_batches())), sink)
    return sink.getvalue().decode()


def cells(text, **dialect):
    """By Python's own CSV reader, which shares no code with ours."""
    return list(csv.reader(io.StringIO(text, newline=""), **dialect))


def as_csv(rows, **dialect):
    sink = io.StringIO(newline="")
    csv.writer(sink, **dialect).writerows(rows)
    return sink.getvalue()
