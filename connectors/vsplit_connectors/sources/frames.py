"""Reads a table that is already in this process: pandas, Polars, Spark, or anything that offers an Arrow stream."""

import datetime
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.runtime.arrays import bytes_per_row, value_type
from vsplit_connectors.sources.base import Rows, SourceOptions
from vsplit_connectors.sources.pandas_index import pandas_index
from vsplit_connectors.sources.typed import TypedSource

_MAX_ROWS = 1 << 18


class FrameSource(TypedSource):
    def __init__(self, data: object, options: SourceOptions) -> None:
        super().__init__(options)
        arrow = _arrow(data)
        self._reader = arrow.to_reader() if isinstance(arrow, pa.Table) else arrow
        self._index = pandas_index(arrow.schema, len(arrow) if isinstance(arrow, pa.Table) else None)
        self._schema = pa.schema(self._index.fields(arrow.schema))
        if not len(self._schema):
            raise SourceError("the data has no columns. Pass a table with at least one.")

    def _names(self) -> Sequence[str]:
        return list(self._schema.names)

    def _rows(self, memory: int) -> Rows:
        return Rows(self._schema, self._batches(memory))

    def _batches(self, memory: int) -> Iterator[pa.RecordBatch]:
        done = 0
        while (batch := self._next(done)) is not None:
            step = max(1, min(_MAX_ROWS, max(memory // 8, 1 << 20) // bytes_per_row(batch)))
            for start in range(0, len(batch), step):
                arrays = self._index.arrays(batch.slice(start, step), done + start)
                yield pa.RecordBatch.from_arrays(arrays, schema=self._schema)
            done += len(batch)

    def _next(self, done: int) -> pa.RecordBatch | None:
        try:
            return self._reader.read_next_batch()
        except StopIteration:
            return None
        except MemoryError:
            raise
        except Exception as error:  # The stream runs the caller's code, whose message may quote a cell.
            raise SourceError(
                f"the data stream failed after {done} rows with {type(error).__name__}. Read it on its own to see why."
            ) from None


def _arrow(data: Any) -> pa.Table | pa.RecordBatchReader:
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.DataFrame):
        return _from_pandas(data)
    if isinstance(data, pa.Table | pa.RecordBatchReader):
        return data
    if isinstance(data, pa.RecordBatch):
        return pa.Table.from_batches([data])
    try:
        if polars and isinstance(data, polars.LazyFrame | polars.DataFrame):
            return _from_polars(data.lazy().collect())
        if hasattr(data, "__arrow_c_stream__"):
            return pa.RecordBatchReader.from_stream(data)
        if is_spark_frame(data):  # Older releases of Spark offer no stream.
            return from_spark(data)
    except (MemoryError, SourceError):
        raise
    except Exception as error:
        raise SourceError(
            f"the {type(data).__name__} did not convert to an Arrow table ({type(error).__name__}). "
            "Convert it on its own to see why."
        ) from None
    raise SourceError(
        f"data must be a pandas, Polars or Spark frame, an Arrow table or an Arrow stream, not {type(data).__name__}."
    )


def is_spark_frame(data: object) -> bool:
    """Look in both modules, because in Spark 3.5 the DataFrame of Spark Connect is a class of its own."""
    modules = map(sys.modules.get, ("pyspark.sql.dataframe", "pyspark.sql.connect.dataframe"))
    return any(module and isinstance(data, module.DataFrame) for module in modules)


def from_spark(frame: Any) -> pa.Table:
    """Collect a Spark DataFrame. Spark 3.5 has no `toArrow`, but has the private method on which that is built."""
    if hasattr(type(frame), "toArrow"):  # The frame itself would give a column of that name.
        return frame.toArrow()
    from pyspark.sql.pandas.types import to_arrow_schema

    schema, batches = to_arrow_schema(frame.schema), frame._collect_as_arrow()
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


def _from_polars(frame: Any) -> pa.Table:
    for name, kind in frame.schema.items():
        if kind == sys.modules["polars"].Object:  # Polars would hand over the objects' addresses in memory.
            raise SourceError(f"column {name!r} holds Python objects. Convert it first, such as to String.")
    return frame.to_arrow()


def _from_pandas(frame: Any) -> pa.Table:
    """Convert column by column, because `Table.from_pandas` refuses repeated names and quotes values in its errors."""
    columns = [(str(name), frame.iloc[:, position]) for position, name in enumerate(frame.columns)]
    levels = [(name, frame.index.get_level_values(position)) for position, name in enumerate(frame.index.names)]
    for name, level in levels:
        twins = [column for other, column in columns if other == str(name)]  # set_index(drop=False) keeps a copy.
        if name is not None and not any(level.equals(sys.modules["pandas"].Index(twin)) for twin in twins):
            columns.append((str(name), level))
    arrays = []
    for name, column in columns:
        try:
            arrays.append(array := pa.array(column, from_pandas=True))
            objects = getattr(column.dtype, "categories", column)
            if objects.dtype == object and _has_moments(kind := value_type(array.type)):
                _check_objects(objects.dropna().tolist(), kind)
        except (pa.ArrowException, ValueError, TypeError, OverflowError, AttributeError):
            raise SourceError(
                f"column {name!r} mixes types, or holds values that Arrow has no type for. "
                "Convert it first, such as with .astype('string')."
            ) from None
    return pa.Table.from_arrays(arrays, [name for name, _ in columns])


def _has_moments(kind: pa.DataType) -> bool:
    return pa.types.is_temporal(kind) or any(_has_moments(kind.field(index).type) for index in range(kind.num_fields))


def _check_objects(values: list[Any], kind: pa.DataType) -> None:
    """Check the dates, times and durations among the objects, also inside lists and dicts."""

    def present(items: Iterable[Any]) -> list[Any]:
        return [item for item in items if is_missing(item) is not True]

    is_missing = sys.modules["pandas"].isna
    if pa.types.is_struct(kind):
        for field in (field for field in kind if _has_moments(field.type)):
            _check_objects(present(value.get(field.name) for value in values), field.type)
    elif pa.types.is_list(kind):
        _check_objects(present(item for value in values for item in value), kind.value_type)
    elif pa.types.is_temporal(kind):
        _check_moments(values, kind)


def _check_moments(values: list[Any], kind: pa.DataType) -> None:
    """Raise ValueError if Arrow has changed a value. It takes the type from the first, and forces the rest into it."""
    if set(map(type, values)) == {datetime.date}:
        return
    pandas, midnight = sys.modules["pandas"], datetime.time()
    zoned, dated = bool(getattr(kind, "tz", None)), pa.types.is_date(kind)
    for value in values:
        if pandas.api.types.is_integer(value) or pandas.api.types.is_float(value):
            raise ValueError("a number would count from 1970")
        if zoned != (getattr(value, "tzinfo", None) is not None):
            raise ValueError("a zone would be added or lost")
        if getattr(value, "nanosecond", 0) or (
            dated and isinstance(value, datetime.datetime) and value.time() != midnight
        ):
            raise ValueError("a time would be cut")
        if isinstance(value, pandas.Timedelta) and value.nanoseconds:
            raise ValueError("a duration would be cut")
