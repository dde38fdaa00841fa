import datetime as dt
import pickle
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.connectors.sources.reading import as_csv, cells, collect, read, refusal, written
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import SourceOptions, open_source, parse_values, source_of

DAYS = [dt.date(2024, 1, 31), dt.date(1999, 12, 5)]
MOMENTS = [dt.datetime(2024, 1, 31, 0, 5), dt.datetime(1999, 12, 5, 13, 30)]

TYPED = [
    (["0", "-7", "9223372036854775807", "-9223372036854775808"], [0, -7, 2**63 - 1, -(2**63)]),
    (["1", "2.5", "0.00001"], [1.0, 2.5, 0.00001]),
    (["45.0", "0.125", "-0.0"], [45.0, 0.125, -0.0]),
    (["2.30", "7.36", "50.00"], [2.3, 7.36, 50.0]),
    (["0.30000000000000004", "1e-05", "1e+16"], [0.1 + 0.2, 1e-5, 1e16]),
    (["1.50E+03", "2.25E-01"], [1500.0, 0.225]),
    (["1.234", "5.678"], [1.234, 5.678]),
    (["1,234.5", "7.25"], [1234.5, 7.25]),
    (["1,200,000", "35"], [1_200_000, 35]),
    (["1.234,5", "-7,25"], [1234.5, -7.25]),
    (["1\u00a0234,50", "7,25"], [1234.5, 7.25]),
    (["1'234.5", "7"], [1234.5, 7.0]),
    (["(5)", "6"], [-5, 6]),
    (["5.5-", "6"], [-5.5, 6.0]),
    (["−5", "6"], [-5, 6]),
    (["True", "False"], [True, False]),
    (["2024-01-31", "1999-12-05"], DAYS),
    (["31/01/2024", "05/12/1999"], DAYS),
    (["1/31/2024", "12/5/1999"], DAYS),
    (["31.01.2024", "05.12.1999"], DAYS),
    (["2024/01/31", "1999/12/05"], DAYS),
    (["31 Jan 2024", "5 Dec 1999"], DAYS),
    (["31JAN2024", "05DEC1999"], DAYS),
    (["January 31, 2024", "December 5, 1999"], DAYS),
    (["9999-12-31", "0001-01-01"], [dt.date.max, dt.date.min]),
    (["2024-01-31T00:05:00", "1999-12-05T13:30:00"], MOMENTS),
    (["2024-01-31 00:05:00.000", "1999-12-05 13:30:00.000"], MOMENTS),
    (["1/31/2024 12:05 AM", "12/5/1999 1:30 PM"], MOMENTS),
    (["2024-01-31T00:05:00Z", "1999-12-05T13:30:00Z"], [moment.replace(tzinfo=dt.UTC) for moment in MOMENTS]),
    (["00:05:00", "13:30:00.25"], [dt.time(0, 5), dt.time(13, 30, 0, 250_000)]),
]
TEXT = [
    *(["7", odd] for odd in ("02134", "12345678901234567891", "0x1F", "+15551234", "1E5", "1_000", "-0", " 7", "７")),
    *(["1.5", odd] for odd in ("NaN", "inf", ".5", "5.", "1.1234567890123456789", "9007199254740993", "1e999")),
    ["250.1", "250.10"],
    ["1", "1.0"],
    ["1,234.5", "1234.5"],
    ["NA", "None", "null"],
    ["true", "False"],
    ["555 123 456", "555 123 457"],
    ["2024-01-31", "2023-02-29"],
    ["31/01/2024", "31/04/2024"],
    ["2024-01-31", "2024-1-5"],
    ["2024-01-31", "2024-01-31 10:00:00"],
    ["2024-01-31 10:00:00+01:00", "2024-07-31 10:00:00+02:00"],
    ["2024-01-31 10:00:00.000000001", "9999-12-31 10:00:00.000000001"],
]


def x_cells(table):
    return [row[-1] for row in cells(written(table))[1:]]


@pytest.mark.parametrize(("texts", "values"), TYPED, ids=[texts[0] for texts, _ in TYPED])
def test_a_column_gets_its_type_and_comes_back_as_typed(column, texts, values):
    table = read(column(*texts, ""))
    assert [(type(value), value) for value in table["x"].to_pylist()] == [(type(v), v) for v in [*values, None]]
    assert x_cells(table) == [*texts, ""]


@pytest.mark.parametrize("texts", TEXT, ids=[texts[1] for texts in TEXT])
def test_a_column_that_would_lose_something_stays_text(column, texts):
    assert read(column(*texts))["x"].to_pylist() == texts
    assert read(column(*reversed(texts)))["x"].to_pylist() == texts[::-1]


@pytest.mark.parametrize(("last", "value"), [("02134", "02134"), ("1.5", 1.5), ("90210.0", "90210.0")])
def test_types_hold_for_the_whole_file(file, last, value):
    table = read(file("zip\n" + "90210\n" * 400_000 + last + "\n"), memory=1 << 20)
    assert table["zip"].num_chunks > 1
    assert table["zip"].unique().to_pylist() == [type(value)("90210"), value]


@pytest.mark.parametrize(
    ("texts", "delimiter", "option", "values"),
    [
        (
            ["01/02/2024", "03/04/2024"],
            ",",
            {"types": {"X": "date:%d/%m/%Y"}},
            [dt.date(2024, 2, 1), dt.date(2024, 4, 3)],
        ),
        (["31/01/24", "05/12/99"], ",", {"types": {"x": "date:%d/%m/%y"}}, DAYS),
        (["1,234", "5"], ",", {"decimal": "."}, [1234, 5]),
        (["1.234", "5"], ";", {"decimal": ","}, [1234, 5]),
        (["1.5", "2.50"], ",", {"types": {"x": "float"}}, [1.5, 2.5]),
        (["1", "2", "NA"], ",", {"null_values": ["NA"]}, [1, 2, None]),
    ],
)
def test_what_is_ambiguous_stays_text_with_a_warning_until_an_option_decides(
    column, caplog, texts, delimiter, option, values
):
    path = column(*texts, delimiter=delimiter)
    assert read(path)["x"].to_pylist() == texts
    assert "`types`" in caplog.text
    assert read(path, **option)["x"].to_pylist() == values


def test_another_column_tells_the_decimal_mark(file):
    assert read(file("a;b\n1,234;2,5\n")).to_pylist() == [{"a": 1.234, "b": 2.5}]
    assert read(file("a;b\n1.234;2.5\n")).to_pylist() == [{"a": 1.234, "b": 2.5}]
    assert read(file("a;b\n1.234;2,5\n")).to_pylist() == [{"a": "1.234", "b": 2.5}]


@pytest.mark.parametrize(
    ("kind", "texts", "values"),
    [
        ("string", ["1", "2"], ["1", "2"]),
        ("int", ["007", " +8 ", "9.0"], [7, 8, 9]),
        ("float", ["1E5", "-inf", ".5"], [1e5, float("-inf"), 0.5]),
        ("float", ["1,5", "2,50"], [1.5, 2.5]),
        ("decimal(22,2)", ["12345678901234567891.10", "2"], [Decimal("12345678901234567891.10"), Decimal(2)]),
        ("bool", ["Yes", "0"], [True, False]),
        ("date:%Y%m%d", ["20240131", "19991205"], DAYS),
        ("date:%d.%m.%Y", ["31.1.2024", "05.12.1999"], DAYS),
        ("timestamp", ["2024-01-31T00:05", "1999-12-05 13:30:00"], MOMENTS),
        ("timestamptz", ["2024-01-31 01:05+01:00", "1999-12-05 13:30Z"], [m.replace(tzinfo=dt.UTC) for m in MOMENTS]),
        ("time", ["00:05", "13:30:00"], [moment.time() for moment in MOMENTS]),
    ],
)
def test_a_declared_type_takes_any_spelling_and_writes_values_that_read_the_same(column, file, kind, texts, values):
    table = read(column(*texts), types={"x": kind})
    assert table["x"].to_pylist() == values
    assert read(file(written(table)), types={"x": kind})["x"].to_pylist() == values


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("int", "1", "SECRET"),
        ("int", "1", "77.25"),
        ("int", "1", "0x77"),
        ("int8", "1", "777"),
        ("float", "1", "7e777"),
        ("decimal(5,1)", "1", "77.25"),
        ("decimal(5,1)", "1", "777777"),
        ("decimal(38,0)", "1", str(2**128 + 7)),
        ("decimal(76,0)", "1", str(2**256 + 7)),
        ("decimal(38,2)", "1", "7e99999"),
        ("date", "2024-01-31", "2023-02-29"),
        ("date:%d/%m/%Y", "31/01/2024", "30/02/2024"),
        ("date:%d/%m/%Y %H:%M", "31/01/2024 00:00", "31/01/2024 10:30"),
        ("timestamp", "2024-01-31", "2024-01-31 10:00+01:00"),
    ],
)
def test_a_value_that_does_not_fit_is_named_by_line_and_column_only(file, kind, good, bad):
    message = refusal(file(f'Title\n\nn,x\n"a\nb",{good}\n\n,\nc,{bad}\nd,{bad}\n'), types={"x": kind})
    assert "line 8, column 'x'" in message
    assert bad not in message.partition("t.csv")[2]


@pytest.mark.parametrize(
    ("name", "form", "fitting"),
    [
        ("timestamptz", "%d/%m/%Y %H:%M", "timestamp"),
        ("timestamptz", "%d/%m/%Y %H:%M CET", "timestamp"),
        ("timestamptz", "%d/%m/%Y", "date"),
        ("timestamp", "%d/%m/%Y", "date"),
        ("timestamp", "%H:%M", "time"),
        ("date", "%H:%M", "time"),
        ("time", "%d/%m/%Y", "date"),
        ("time", "%d/%m/%Y %H:%M", "timestamp"),
        ("timestamptz", "%d/%m/%Y %H:%M%z", None),
        ("timestamptz", "%d/%m/%Y %H:%MZ", None),
        ("timestamp", "%d/%m/%Y %H:%M%z", None),
        ("date", "%d/%m/%Y %H:%M", None),
    ],
)
def test_a_form_that_gives_another_type_than_the_named_one_draws_a_warning(column, caplog, name, form, fitting):
    path, types = column(dt.datetime(2024, 1, 31, tzinfo=dt.UTC).strftime(form)), {"x": f"{name}:{form}"}
    table = read(path, types=types)
    read(path, table.schema, types=types)
    assert read(path, types={"x": f"{fitting or name}:{form}"}).equals(table, check_metadata=True)
    assert len(caplog.messages) == (2 if fitting else 0)
    assert all(note.startswith("'x'") and f"Write {fitting} in place of {name}," in note for note in caplog.messages)


@pytest.mark.parametrize("types", [{"y": "int"}, {"x": "number"}, {"x": "date:%Q"}, {"x": "date:%d"}, {"x": "int:%d"}])
def test_a_wrong_entry_in_types_is_refused(column, types):
    assert "`types`" in refusal(column("1"), types=types)


@pytest.mark.parametrize(
    ("first", "then", "values"),
    [
        (["a"], ["1"], ["1"]),
        (["1.5"], ["2", ""], [2.0, None]),
        (["1.25"], ["2.5", "3.0"], [2.5, 3.0]),
        (["1.50"], ["2.25"], [2.25]),
        (["1"], [""], [None]),
        (["1,5"], ["2,125"], [2.125]),
        (["31/01/2024"], ["01/02/2024"], [dt.date(2024, 2, 1)]),
        (["31/01/2024"], ["2024-01-31"], DAYS[:1]),
        (["true"], ["FALSE"], [False]),
    ],
)
def test_an_append_takes_the_types_of_the_table(column, first, then, values):
    like = read(column(*first)).schema
    table = read(column(*then), like)
    assert table.schema == like
    assert table["x"].to_pylist() == values


def test_a_declared_type_lets_an_append_spell_numbers_its_own_way(column):
    like = read(column("2.50")).schema
    assert read(column("3", "1.125"), like, types={"x": "float"})["x"].to_pylist() == [3.0, 1.125]


def test_text_is_appended_to_a_table_that_came_typed(file):
    like = pa.schema(
        {"a": pa.int16(), "b": pa.float32(), "c": pa.decimal128(5, 2), "d": pa.timestamp("ms", "Asia/Tokyo")}
    )
    table = read(file("a,b,c,d\n1.0,0.10,1.5,2024-01-31T00:05:00Z\n"), like)
    assert table.schema == like
    assert table.drop_columns("b").to_pylist() == [
        {"a": 1, "c": Decimal("1.5"), "d": MOMENTS[0].replace(tzinfo=dt.UTC)}
    ]


@pytest.mark.parametrize("first", ["2024-01-31 00:05", "2024-01-31T00:05:00", "31/01/2024 00:05:00"])
def test_a_pattern_never_hides_part_of_a_later_value(column, first):
    like = read(column(first)).schema
    later = read(column("2024-01-31 00:05:07.000001"), like)
    assert x_cells(pa.Table.from_arrays(later.columns, schema=like)) == ["2024-01-31 00:05:07.000001"]


@pytest.mark.parametrize(
    ("values", "kind", "fits"),
    [
        (pa.array([1.0, None]), pa.int64(), True),
        (pa.array([2**53 + 1]), pa.float64(), False),
        (pa.array([0.5, float("nan")]), pa.float32(), True),
        (pa.array([0.125]), pa.decimal128(5, 2), False),
        (pa.array([1, 2]), pa.decimal128(5, 2), True),
        (pa.array([1]), pa.bool_(), False),
        (pa.array(MOMENTS), pa.timestamp("us", "UTC"), False),
        (pa.array(MOMENTS), pa.timestamp("ns"), True),
        (pa.array([[1]]), pa.list_(pa.int8()), True),
        (pa.array(["a"], pa.large_string()), pa.string(), True),
        (pa.array(["a"]), pa.dictionary(pa.int8(), pa.string()), True),
        (pa.array([7]), pa.dictionary(pa.int8(), pa.int64()), True),
        (pa.array(["02134"]), pa.int64(), False),
    ],
    ids=str,
)
def test_typed_rows_are_appended_only_if_no_value_changes(values, kind, fits):
    source, like = source_of(pa.table({"x": values})), pa.schema({"x": kind})
    if fits:
        got = collect(source, like)["x"]
        assert got.type == kind
        assert all(a == b or (a != a and b != b) for a, b in zip(got.to_pylist(), values.to_pylist(), strict=True))
    else:
        with pytest.raises(SourceError, match="row 1, column 'x'"):
            collect(source, like)


def test_typed_values_are_parsed_in_the_spelling_of_the_column_or_the_standard_one(column):
    field = read(column("31/01/2024")).schema.field("x")
    assert parse_values(["31/01/2024", "junk", "1999-12-05"], field).to_pylist() == [DAYS[0], None, DAYS[1]]
    assert parse_values(["7", "007", "7.5", ""], pa.field("x", pa.int32())).to_pylist() == [7, 7, None, None]
    assert parse_values([" 7", ""], pa.field("x", pa.string())).to_pylist() == [" 7", ""]
    assert parse_values(["[1]"], pa.field("x", pa.list_(pa.int8()))).to_pylist() == [None]
    assert parse_values([], field).type == field.type


NUMBERS = st.one_of(
    st.integers(-2000, 2000).map(str),
    st.floats(allow_nan=False).map(repr),
    st.builds("{:,.{}f}".format, st.floats(-1e7, 1e7), st.integers(0, 3)),
    st.builds("{:.{}E}".format, st.floats(-1e7, 1e7), st.integers(0, 2)),
    st.text("0011259.,-eE+() ", min_size=1, max_size=6),
)
DATES = st.builds(
    dt.datetime.strftime,
    st.datetimes(dt.datetime(1000, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d %H:%M:%S.%f", "%d %b %Y %I:%M %p", "%H:%M:%S"]),
)


@settings(max_examples=250)
@given(
    st.sampled_from([NUMBERS, DATES]).flatmap(lambda cell: st.lists(st.lists(cell, max_size=2), min_size=1, max_size=3))
)
def test_pieces_surveyed_apart_give_every_cell_back(tmp_path_factory, parts):
    folder = tmp_path_factory.mktemp("parts", numbered=True)
    for number, part in enumerate(parts):
        (folder / f"{number}.csv").write_bytes(as_csv([("n", "x"), *(("n", text) for text in part)]).encode())
    source = open_source(SourceOptions(str(folder), delimiter=","))
    pieces = pickle.loads(pickle.dumps(source.pieces()))
    schema = source.settle([pickle.loads(pickle.dumps(piece.survey())) for piece in pieces])
    batches = [batch.cast(schema) for piece in pieces for batch in piece.read(schema, 1 << 24)]
    assert x_cells(pa.Table.from_batches(batches, schema)) == [text for part in parts for text in part]


def test_a_survey_and_a_schema_hold_no_cell(file):
    source = open_source(SourceOptions(str(file("a,b,c\nSECRET,771234.5,1987-06-25\n"))))
    surveys = [piece.survey() for piece in source.pieces()]
    stored = pickle.dumps(surveys) + source.settle(surveys).serialize().to_pybytes()
    assert not any(value in stored for value in (b"SECRET", b"771234", b"1987"))


@pytest.mark.parametrize(
    "codes",
    [["02134", "94110", "n/a"], ["94110", "02134", "94110-1234"], ["250.1", "250.10"], ["250.00", "401.9", "V45.1"]],
)
def test_no_warning_on_codes_suggests_a_type_that_loses_zeros(column, caplog, codes):
    assert read(column(*codes))["x"].to_pylist() == codes
    assert not {"int", "float"} & set(caplog.text.replace(",", " ").replace(".", " ").split())
