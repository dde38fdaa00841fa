"""Odd names and every kind of type, on each route."""

import datetime as dt
import uuid
from decimal import Decimal

import pyarrow as pa
import pytest

import vsplit
from tests.verbs.query.oracle import assert_answers, assert_same, leave_only, stored, unsplit

ODD = [
    "a b",
    "a.b",
    'say "hi"',
    "it's",
    "select",
    "2020",
    "Größe",
    "line\nbreak",
    "[bold]x",
    "filename",
    "c1",
    "É",
    "é",
]
MOMENT = dt.datetime(2020, 3, 4, 5, 6, 7)
TYPED = {
    "flag": pa.array([True, False, None]),
    "small": pa.array([-128, 127, None], pa.int8()),
    "huge": pa.array([2**64 - 1, 0, None], pa.uint64()),
    "real": pa.array([float("nan"), float("-inf"), None]),
    "money": pa.array([Decimal("1.10"), Decimal("-9999999999999999999.99"), None], pa.decimal128(21, 2)),
    "text": pa.array(["", "é\0", None], pa.large_string()),
    "coded": pa.array(["x", "y", None]).dictionary_encode(),
    "blob": pa.array([b"\xff", b"", None]),
    "day": pa.array([dt.date(1, 1, 1), dt.date(9999, 12, 31), None]),
    "ms": pa.array([MOMENT, MOMENT, None], pa.timestamp("ms")),
    "ns": pa.array([1, 2**60 + 1, None], pa.timestamp("ns")),
    "zoned": pa.array([MOMENT, MOMENT, None], pa.timestamp("us", "Asia/Tokyo")),
    "clock": pa.array([1, 86_399_999, None], pa.time32("ms")),
    "span": pa.array([1, 90, None], pa.duration("s")),
    "uid": pa.array([uuid.UUID(int=5).bytes, uuid.UUID(int=2**127).bytes, None], pa.uuid()),
    "doc": pa.array(["{}", "[1]", None], pa.json_()),
    "nothing": pa.nulls(3),
    "items": pa.array([[1, None], [], None]),
    "record": pa.array([{'a "b': 1, "c": ["x"]}, {'a "b': None, "c": []}, None]),
    "lookup": pa.array([[("k", 1)], [], None], pa.map_(pa.string(), pa.int8())),
}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def with_all_at_a(root, columns):
    table = pa.table({"secret": [1, 2, 3], **columns, "other": [4, 5, 6]})
    policy = {"encrypt": ["secret"], "together": [list(columns)], "forbidden": [[next(iter(columns)), "other"]]}
    return stored(root, table, policy), table


def test_odd_names_and_an_odd_path_are_only_text(tmp_path):
    for folder in ("run=7/it's", "[a]*"):
        project, table = with_all_at_a(tmp_path / folder, {name: [n, n + 1, None] for n, name in enumerate(ODD)})
        assert_answers(project, table, "select * from t")
        assert_answers(leave_only(project, "a"), table, f"select {', '.join(map(quoted, ODD))} from t")


def test_a_table_may_have_an_odd_name(project):
    table = pa.table({"x": [1, 2]})
    project.update(table="my.table (2)", encrypt=[], forbidden=[], together=[["x"]])
    vsplit.run(project, data=table)
    sql = 'select * from "my.table (2)"'
    assert_same(vsplit.query(project, sql), unsplit(table, sql, "my.table (2)"))


def test_every_route_gives_the_types_and_values_of_the_unsplit_table(tmp_path):
    project, table = with_all_at_a(tmp_path, TYPED)
    flat = [name for name in TYPED if name not in ("span", "items", "record", "lookup")]
    joined, by_arrow, by_duckdb = (
        f"select {', '.join(f'{name}, {name}::varchar, typeof({name})' for name in names)} from t"
        for names in ([*TYPED, "other"], TYPED, flat)
    )
    assert_answers(project, table, joined)
    leave_only(project, "a")
    assert_answers(project, table, by_arrow)
    assert_answers(project, table, by_duckdb)


def test_types_that_duckdb_or_parquet_lack_lose_nothing(tmp_path):
    digits = "1234567890" * 4 + ".12"
    columns = {
        "wide": pa.array([Decimal(digits)] * 3, pa.decimal256(50, 2)),
        "half": pa.array([1.5] * 3, pa.float32()).cast(pa.float16()),
        "stay": pa.array([(1, 2, 3000)] * 3, pa.month_day_nano_interval()),
    }
    project, _ = with_all_at_a(tmp_path, columns)
    expected = {"wide": digits, "half": 1.5, "stay": (1, 2, 3000)}
    assert vsplit.query(project, "select distinct wide, half, stay from t").to_pylist() == [expected]
    assert vsplit.query(project, "select wide, half, stay, other from t").drop_columns("other")[:1].to_pylist() == [
        expected
    ]


@pytest.mark.parametrize("other_columns", ["error", "anywhere"])
def test_names_that_differ_only_in_case_are_never_confused(tmp_path, other_columns):
    table = pa.table({"id": [1], "ID": [2], "ID_1": [3], "x": [4], "name": [5]})
    policy = {"forbidden": [["id", "ID"]], "together": [["id", "x"]], "anywhere": ["ID_1"], "encrypt": ["name"]}
    project = stored(tmp_path, table, policy | {"other_columns": other_columns})
    for sql in ('select "ID" from t', "select id from t", "select ID_1, name from t", "select columns(['ID']) from t"):
        with pytest.raises(vsplit.UsageError, match="could mean"):
            vsplit.query(project, sql)
    assert_answers(project, table, "select * from t")
    assert vsplit.query(project, "select #2 from t")[0].to_pylist() == [2]


def test_an_empty_table_has_columns_and_no_rows(project):
    table = pa.table({"x": pa.array([], pa.int8()), "y": pa.array([], pa.string())})
    project.update(encrypt=[], forbidden=[["x", "y"]], together=[])
    vsplit.run(project, data=table, allow_empty=True)
    for sql in ("select count(*) from t", "select x from t", "select * from t"):
        assert_answers(project, table, sql)
