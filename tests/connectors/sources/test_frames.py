import datetime as dt
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.connectors.sources.reading import collect
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import source_of

VALUES = {"n": [2**53 + 1, None], "s": ["02134", None], "d": [Decimal("1.50"), None], "t": [dt.date.max, None]}


class OnlyAStream:
    def __arrow_c_stream__(self, requested_schema=None):
        return pa.table(VALUES).__arrow_c_stream__(requested_schema)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame(VALUES | {"n": pd.array(VALUES["n"], "Int64")}),
        lambda: pl.DataFrame(VALUES),
        lambda: pl.LazyFrame(VALUES),
        lambda: pa.record_batch(VALUES),
        lambda: pa.table(VALUES).to_reader(1),
        OnlyAStream,
    ],
    ids=["pandas", "polars", "lazy", "batch", "reader", "stream"],
)
def test_every_kind_of_frame_keeps_its_values(make):
    assert collect(source_of(make())).to_pydict() == VALUES


def test_types_are_handed_over_exactly():
    table = pa.table(
        {
            "view": pa.array(["a"], pa.string_view()),
            "runs": pa.RunEndEncodedArray.from_arrays([1], [5]),
            "ordered": pa.DictionaryArray.from_arrays(pa.array([1], pa.int8()), ["lo", "hi"], ordered=True),
            "tokyo": pa.array([1], pa.timestamp("ns", "Asia/Tokyo")),
        }
    )
    assert collect(source_of(table)).equals(table)


def test_pandas_names_become_distinct_text():
    frame = pd.DataFrame([[1, 2, 3]], columns=["a", "a", 2020])
    assert collect(source_of(frame)).to_pylist() == [{"a": 1, "a_2": 2, "2020": 3}]


def test_an_index_that_repeats_a_column_is_kept_only_if_it_differs():
    frame = pd.DataFrame({"id": [5, 6]}).set_index("id", drop=False)
    assert collect(source_of(frame)).to_pydict() == {"id": [5, 6]}
    assert collect(source_of(frame.assign(id=[7, 8]))).to_pydict() == {"id": [7, 8], "id_2": [5, 6]}


def failing_stream():
    def batches():
        yield pa.record_batch({"a": [1]})
        raise RuntimeError("SECRET")

    return pa.RecordBatchReader.from_batches(pa.schema({"a": pa.int64()}), batches())


def deep():
    kind = pa.int8()
    for _ in range(33):
        kind = pa.list_(kind)
    return pa.table({"a": pa.nulls(1, kind)})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pd.DataFrame({"a": [1, "SECRET"]}), "column 'a' mixes types"),
        (lambda: ["SECRET"], "not list"),
        (lambda: pa.table({}), "no columns"),
        (failing_stream, "failed after 1 rows"),
        (deep, "32 levels"),
    ],
)
def test_bad_data_is_refused_without_its_values(make, cause):
    with pytest.raises(SourceError, match=cause) as caught:
        collect(source_of(make()))
    assert "SECRET" not in str(caught.value)


DAY, MORNING = dt.date(2024, 1, 31), dt.datetime(2024, 1, 31, 10, 30)


@pytest.mark.parametrize(
    "values",
    [
        [DAY, MORNING],
        [DAY, 0],
        [MORNING, 45_000],
        [MORNING, MORNING.replace(tzinfo=dt.UTC)],
        [dt.time(10, tzinfo=dt.UTC)],
        [pd.Timestamp(1)],
        [pd.Timedelta(1001)],
        [[DAY, MORNING]],
        [{"seen": [DAY]}, None, {"seen": [MORNING]}],
    ],
    ids=str,
)
def test_pandas_moments_that_arrow_would_change_are_refused(values):
    with pytest.raises(SourceError, match="column 'a' mixes types"):
        source_of(pd.DataFrame({"a": pd.Series(values, dtype=object)}))


@pytest.mark.parametrize("value", [DAY, MORNING, MORNING.replace(tzinfo=dt.UTC), dt.time(10), dt.timedelta(1)], ids=str)
def test_pandas_moments_of_one_kind_are_kept(value):
    frame = pd.DataFrame({"a": pd.Series([value, None, float("nan"), pd.NaT], dtype=object)})
    assert collect(source_of(frame))["a"].to_pylist() == [value, None, None, None]


def test_pandas_categories_that_arrow_would_change_are_refused():
    with pytest.raises(SourceError, match="column 'a' mixes types"):
        source_of(pd.DataFrame({"a": pd.Series([DAY, MORNING], dtype="category")}))


def test_nested_pandas_moments_of_one_kind_are_kept():
    values = [{"seen": [DAY, None], "at": MORNING}, None, {"seen": None, "at": None}]
    assert collect(source_of(pd.DataFrame({"a": values})))["a"].to_pylist() == values


def test_polars_objects_are_not_stored_as_their_addresses():
    with pytest.raises(SourceError, match="column 'a' holds Python objects"):
        source_of(pl.DataFrame({"a": pl.Series([object()], dtype=pl.Object)}))
