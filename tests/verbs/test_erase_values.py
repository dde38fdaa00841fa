"""`erase` never takes a value for another one, and never misses the same person in silence."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.projects import Project
from vsplit.table.near_matches import loosened

ZOES = ["Zoé", "Zoe\u0301", "ZOÉ", "Zoé ", "Zoe", "", None]
NOON = dt.datetime(2024, 1, 2, 12)
TYPED = {
    "id": pa.array([123, 456, 123456, 7, 1, 2**53, -5]),
    "real": pa.array([0.1, -0.0, 2.0**53, 1125, 1.125, 5, 6]),
    "single": pa.array([0.1, 2**24, 2, 3, 4, 5, 6], pa.float32()),
    "wide": pa.array([123457 * 10**15, 1, 2, 3, 4, 5, 6], pa.decimal128(30)),
    "day": pa.array([dt.date(2024, 1, day) for day in range(1, 8)]),
    "naive": pa.array([NOON + dt.timedelta(milliseconds=n) for n in range(7)], pa.timestamp("ms")),
    "zoned": pa.array([NOON + dt.timedelta(hours=n) for n in range(7)], pa.timestamp("us", "Asia/Tokyo")),
    "clock": pa.array([dt.time(hour) for hour in range(7)]),
    "flag": pa.array([True] + [False] * 6),
    "uid": pa.array([uuid.UUID(int=n).bytes for n in range(7)], pa.uuid()),
    "span": pa.array(range(7), pa.duration("s")),
    "code": pa.array(["7", "007", "9007199254740992", "a", "b", "c", "d"]).dictionary_encode(),
    "name": pa.array(ZOES),
}
SPELLED = (
    "id;dose;born;owed\n"
    "123;1,125;25/03/2024;(5)\n456;1.125;01/04/2024;5\n123.456;2,5;04/01/2024;6\n1.000;3.500;05/01/2024;7\n"
)


def split(root, **data):
    project = Project(root, {"other_columns": "anywhere"})
    vsplit.run(project, **data)
    return project


def from_csv(root, text, **options):
    (root / "source.csv").write_text(text)
    project = Project(root, {"other_columns": "anywhere", "source": {"url": str(root / "source.csv"), **options}})
    vsplit.run(project)
    return project


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    return split(tmp_path_factory.mktemp("typed"), data=pa.table(TYPED))


@pytest.fixture(scope="module")
def spelled(tmp_path_factory):
    return from_csv(tmp_path_factory.mktemp("spelled"), SPELLED, decimal=",")


def count(project, where=None, **options):
    return vsplit.erase(project, where, dry_run=True, **options).rows_erased


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *(("id", text) for text in ("123,456", "123 456", "123'456", "123.000", "007", "(5)", "9007199254740992.0")),
        ("id", float(2**53 + 1)),
        ("id", True),
        ("real", "1,125"),
        ("real", "9007199254740993"),
        ("real", "1e-999"),
        ("single", 2**24 + 1),
        ("wide", "1.23457E+20"),
        ("day", NOON),
        ("day", np.datetime64("2024-01-02T12:00")),
        ("day", "2024-01-02 12:00"),
        ("day", "01/02/2024"),
        ("naive", NOON.replace(tzinfo=dt.UTC)),
        ("naive", "2024-01-02 12:00:00.0004"),
        ("zoned", NOON),
        ("clock", dt.time(1, tzinfo=dt.UTC)),
        ("flag", 2),
        ("code", float(2**53 + 1)),
        ("name", float("nan")),
    ],
    ids=str,
)
def test_a_value_that_could_be_taken_for_another_is_refused(typed, column, value):
    with pytest.raises(vsplit.UsageError, match="Nothing was erased"):
        count(typed, {column: value})
    if isinstance(value, str):
        for text in (f"{column}={value}\n", f'{column}\n"{value}"\n'):
            (typed.root / "people.txt").write_text(text)
            with pytest.raises(vsplit.UsageError, match="Nothing was erased"):
                count(typed, from_file=typed.root / "people.txt")


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("id", [123, "123", " 123", "123.0", 123.0, Decimal("123.000"), np.int8(123), pa.scalar(123)]),
        ("real", [0, "0", "-0.0", 0.1, "0.10", "1e-1", "0.10000000000000001"]),
        ("single", [0.1, "0.1", np.float32(0.1), float(np.float32(0.1))]),
        ("wide", [123457 * 10**15, Decimal("1.23457E+20")]),
        ("day", [NOON.date(), dt.datetime(2024, 1, 2), np.datetime64("2024-01-02"), "2024-01-02"]),
        ("naive", [NOON, NOON.replace(microsecond=1000), np.datetime64(NOON, "ns"), "2024-01-02T12:00:00.001000"]),
        ("zoned", [NOON.replace(tzinfo=dt.UTC), "2024-01-02 21:00:00+09:00"]),
        ("clock", [dt.time(1), "01:00"]),
        ("flag", [True, 1, "TRUE"]),
        ("uid", [uuid.UUID(int=1), uuid.UUID(int=1).bytes, str(uuid.UUID(int=1))]),
        ("span", [dt.timedelta(seconds=1), "1s"]),
        ("code", [7, "7", "007", 7.0]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_clear_value_finds_its_row(typed, column, values):
    assert [count(typed, {column: value}) for value in values] == [1] * len(values)


def test_what_join_prints_finds_its_row(spelled, tmp_path):
    vsplit.join(spelled, tmp_path / "joined.csv")
    assert '123.456,"2,5",04/01/2024' in (tmp_path / "joined.csv").read_text()
    assert count(spelled, from_file=tmp_path / "joined.csv") == 4
    for where in ("id=123.456", "id=123456", "dose=1,125", "dose=3.500", "dose=2.5", "born=01/04/2024", "owed=(5)"):
        assert count(spelled, where) == 1
    assert count(spelled, {"dose": 1.125, "id": 123}) == count(spelled, ["born=2024-04-01", "id=456"]) == 1


def test_a_thousands_mark_is_refused_if_its_other_reading_matches_too(spelled, tmp_path):
    project = from_csv(tmp_path, 'id,x\n123,a\n456,b\n"123,456",c\n"1,234,567",d\n')
    assert count(project, "id=1,234,567") == 1
    for config, where in ((project, "id=123,456"), (spelled, "dose=1.125")):
        with pytest.raises(vsplit.UsageError, match="thousands mark"):
            count(config, where)


def test_a_number_in_a_typed_file_is_not_read_in_the_columns_spelling(spelled, tmp_path):
    pq.write_table(pa.table({"dose": [1.125]}), tmp_path / "people.parquet")
    with pytest.raises(vsplit.UsageError, match="Nothing was erased"):
        count(spelled, from_file=tmp_path / "people.parquet")


@pytest.mark.parametrize("names", [pa.array(ZOES), pa.array(ZOES).dictionary_encode()], ids=["text", "category"])
def test_near_matches_are_reported_and_loose_takes_them(tmp_path, cli, names):
    project = split(tmp_path, data=pa.table({"name": names}))
    receipt = cli("erase", project.save(), "--where", "name=Zoé", "--json").json
    assert (receipt["rows_erased"], receipt["near_matches"]) == (1, 3)
    (warning,) = receipt["warnings"]
    assert warning["kind"] == "near_matches" and "--loose" in warning["message"] and "Zo" not in warning["message"]
    receipt = cli("erase", project.save(), "--where", "name=Zoé", "name= ", "--loose", "--json").json
    assert (receipt["rows_erased"], receipt["near_matches"]) == (3, 0)
    assert vsplit.join(project)["name"].to_pylist() == ["Zoe", "", None]


def test_a_near_match_must_fit_the_other_columns_too(typed):
    (typed.root / "people.csv").write_text("name,id\nzoé,456\nzoé,1\nZOE\u200b,1\n")
    receipt = vsplit.erase(typed, from_file=typed.root / "people.csv", dry_run=True)
    assert (receipt.rows_erased, receipt.near_matches, receipt.not_found) == (0, 2, 3)
    assert count(typed, from_file=typed.root / "people.csv", loose=True) == 2


@pytest.mark.parametrize("lines", [["Idd=1"], ["id=1", "Alice=1"]])
def test_an_unknown_column_is_called_so_and_is_not_quoted(typed, lines):
    (typed.root / "people.txt").write_text("\n".join(lines))
    for options in ({"where": lines}, {"from_file": typed.root / "people.txt"}):
        with pytest.raises(vsplit.UsageError, match="unknown column") as error:
            count(typed, **options)
        assert "Idd" not in str(error.value) and "Alice" not in str(error.value)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(list(TYPED)), st.text("0123456789.,-+e:TZ =\\x\0é"))
def test_any_condition_gives_a_count_or_a_usage_error_that_does_not_quote_it(typed, column, text):
    try:
        assert count(typed, f"{column}={text}") <= 7
    except vsplit.UsageError as error:
        assert len(text) < 6 or text not in str(error)


@pytest.mark.parametrize("is_text_published", [False, True])
def test_values_need_to_fit_only_one_type_while_a_replace_with_another_waits(tmp_path, is_text_published):
    project, nights = (
        Project(tmp_path, {"other_columns": "anywhere"}),
        ["25/03/2024\n26/03/2024", "27/03/2024\nunknown"],
    )
    for rows, cells in zip((1, 9), nights[::-1] if is_text_published else nights, strict=True):
        (tmp_path / "night.csv").write_text(f"born\n{cells}\n")
        vsplit.run(project | {"hold_back": {"rows": rows}}, source=tmp_path / "night.csv")
    receipt = vsplit.erase(project, ["born=unknown", "born=25/03/2024", "born=never"])
    assert receipt.not_found == 1 and "spelled as those rows have it" in receipt.warnings[0].message
    left = [rows["born"].to_pylist() for rows in (vsplit.join(project), project.fragment("a"))]
    assert (left[::-1] if is_text_published else left) == [["27/03/2024"], [dt.date(2024, 3, 26)]]


def test_a_value_is_found_if_either_the_published_rows_or_the_waiting_ones_have_it(tmp_path):
    project = split(tmp_path, data=pa.table({"id": [1, 2]}))
    vsplit.run(project | {"hold_back": {"rows": 9}}, data=pa.table({"id": [2, 3]}))
    assert vsplit.erase(project, {"id": [1, 3, 4, 4]}, dry_run=True).not_found == 1


def test_texts_from_the_middle_of_a_batch_are_folded_like_any_others():
    assert loosened(pa.array(["Ann", "Bea", " CY  Young", "Di"])[2:]).to_pylist() == ["cy young", "di"]
