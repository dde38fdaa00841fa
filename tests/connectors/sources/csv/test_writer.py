import datetime as dt
import json
import uuid
from decimal import Decimal

import pyarrow as pa
import pytest

from tests.connectors.sources.reading import cells, written
from vsplit_connectors.sources import parse_values

ID = uuid.UUID(int=5)
SCALARS = [
    (pa.array([2**64 - 1], pa.uint64()), "18446744073709551615"),
    (pa.array([0.1], pa.float32()), "0.1"),
    (pa.array([1.5], pa.float16()), "1.5"),
    (pa.array([float("-inf")]), "-inf"),
    (pa.array([Decimal("1.50")], pa.decimal256(39, 2)), "1.50"),
    (pa.array([Decimal("0.00000001")], pa.decimal128(12, 10)), "0.0000000100"),
    (pa.array([True]), "true"),
    (pa.array(['a,"b"\r\n'], pa.string_view()), 'a,"b"\r\n'),
    (pa.array([b"a\\\xff\n"]), "a\\x5C\\xFF\\x0A"),
    (pa.array([ID.bytes], pa.uuid()), str(ID)),
    (pa.array(["{}"], pa.json_()), "{}"),
    (pa.array([dt.date(2024, 1, 31)], pa.date64()), "2024-01-31"),
    (pa.array([1], pa.timestamp("ns", "Asia/Tokyo")), "1970-01-01 00:00:00.000000001Z"),
    (pa.array([0], pa.timestamp("us")), "1970-01-01 00:00:00"),
    (pa.array([61], pa.time32("s")), "00:01:01"),
    (pa.array([-5], pa.duration("ms")), "-5ms"),
    (pa.array(["a"]).dictionary_encode(), "a"),
]
OTHERS = [
    (pa.nulls(1), ""),
    (pa.array([(1, 2, -1_500_000_000)], pa.month_day_nano_interval()), "P1M2DT-1.5S"),
    (pa.RunEndEncodedArray.from_arrays([1, 2], ["a", "b"])[1:], "b"),
    (pa.array([2**31 - 1], pa.date32()), "5881580-07-11"),
    (pa.array([2**62], pa.timestamp("us")), "148108-07-06 14:00:27.387904"),
    (pa.UnionArray.from_sparse(pa.array([1], pa.int8()), [pa.array([1]), pa.array(["x"])]), '"x"'),
]
NESTED = [
    (pa.array([[0], [1, None], None, []])[1:], [[1, None], None, []]),
    (pa.array([[1.5, float("nan")]], pa.list_(pa.float64(), 2)), [[1.5, "nan"]]),
    (pa.array([[["a\n"], None]], pa.large_list_view(pa.list_(pa.string()))), [[["a\n"], None]]),
    (pa.array([{'k"': dt.date(2024, 1, 31), "e": {}}, None]), [{'k"': "2024-01-31", "e": {}}, None]),
    (pa.array([[(1, [None])]], pa.map_(pa.int8(), pa.list_(pa.null()))), [[{"key": 1, "value": [None]}]]),
    (pa.array([[], [(1, True)]], pa.map_(pa.int8(), pa.bool_()))[1:], [[{"key": 1, "value": True}]]),
]


def x_cells(array):
    return [row[1] for row in cells(written(pa.table({"n": range(len(array)), "x": array})))[1:]]


@pytest.mark.parametrize(("array", "text"), SCALARS + OTHERS, ids=lambda case: str(getattr(case, "type", "")))
def test_every_type_is_written(array, text):
    assert x_cells(array) == [text]


@pytest.mark.parametrize(("array", "text"), SCALARS, ids=lambda case: str(getattr(case, "type", "")))
def test_what_is_written_can_be_typed_to_find_the_value(array, text):
    assert parse_values([text], pa.field("x", array.type)).equals(array)
    assert x_cells(pa.nulls(1, array.type)) == [""]


@pytest.mark.parametrize(("array", "values"), NESTED, ids=lambda case: str(getattr(case, "type", "")))
def test_nested_values_are_json(array, values):
    assert [json.loads(text) if text else None for text in x_cells(array)] == values


def test_a_null_in_a_lone_column_is_no_empty_line():
    assert written(pa.table({"a;b": [None, 1]})) == '"a;b"\n""\n1\n'
