"""A file means the same whether it comes first or second, and a batch never changes a cell's meaning in silence."""

import datetime as dt
import json
import pickle
import re
import sqlite3
from contextlib import closing
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import event, given, settings

from tests.connectors.sources.reading import cells, collect, read, refusal, written
from tests.connectors.sources.spellings import NAMES, batches_of_a_table, whole
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources import BOTH_MARKS, EMPTY, SourceOptions, open_source, source_of, storable, widen

APRIL_1 = dt.date(2024, 4, 1)


def like_of(*tables):
    """The table's schema after these batches, as a run passes it."""
    fields = [storable(field) for field in tables[-1].schema]
    empty = [all(table[field.name].null_count == len(table) for table in tables) for field in fields]
    marked = (
        f.with_metadata({**(f.metadata or {}), EMPTY: b""}) if e else f for f, e in zip(fields, empty, strict=True)
    )
    return pa.schema(marked)


def values(tables, name="x"):
    target = tables[-1].schema.field(name)
    parts = [widen(table[name].combine_chunks(), table.schema.field(name), target) for table in tables]
    assert all(part.type == target.type for part in parts)
    return pa.concat_arrays(parts).to_pylist()


def later(path, like, **options):
    """Read a later batch, and check that a retry and a cluster would read it in the same way."""
    table = read(path, like, **options)
    absent = [field for field in like or () if field.name not in table.schema.names]
    again = read(path, pa.schema([*map(storable, table.schema), *absent]), **options)
    assert again.equals(table, check_metadata=True)
    assert not any(EMPTY in (field.metadata or {}) for field in table.schema)
    source = open_source(SourceOptions(str(path), **options))
    if hasattr(source, "pieces"):
        pieces = pickle.loads(pickle.dumps(source.pieces()))
        schema = source.settle([piece.survey() for piece in pieces], like)
        assert schema.equals(table.schema, check_metadata=True)
        assert [row for p in pieces for b in p.read(schema, 1 << 24) for row in b.to_pylist()] == table.to_pylist()
    return table


def x_cells(table):
    return [row[-1] for row in cells(written(table))[1:]]


def jsonl(file, *rows):
    return file("".join(json.dumps(row) + "\n" for row in rows), "t.jsonl")


@pytest.mark.parametrize(
    ("first", "then", "expected"),
    [
        (["70"], ["70.5"], [70.0, 70.5]),
        (["2.50"], ["2.5"], [2.5, 2.5]),
        (["70.50"], ["70"], [70.5, 70.0]),
        (["70"], ["71.0"], [70, 71]),
        (["2.5"], ["1.234,5"], [2.5, 1234.5]),
        (["1,5"], ["1e-05"], [1.5, 1e-05]),
        (["-5"], ["(7)"], [-5, -7]),
        (["94110"], ["02134"], ["94110", "02134"]),
        (["1.234,50"], ["A1"], ["1.234,50", "A1"]),
        (["1.5"], ["9007199254740993"], ["1.5", "9007199254740993"]),
        (["1"], ["2.5", "2.50"], ["1", "2.5", "2.50"]),
        (["true"], ["FALSE"], [True, False]),
        (["TRUE"], ["yes"], ["TRUE", "yes"]),
        (["12/25/2023"], ["1/2/2024"], [dt.date(2023, 12, 25), dt.date(2024, 1, 2)]),
        (["25/03/2024"], ["2024-04-01"], [dt.date(2024, 3, 25), APRIL_1]),
        (["25/03/2024"], ["01.04.2024"], [dt.date(2024, 3, 25), APRIL_1]),
        (["25/03/2024"], ["04/13/2024"], [dt.date(2024, 3, 25), dt.date(2024, 4, 13)]),
        (["2024-04-01"], ["25.03.2024"], [APRIL_1, dt.date(2024, 3, 25)]),
        (["25/03/2024"], ["soon"], ["25/03/2024", "soon"]),
        (["01/04/2024"], ["25/03/2024"], ["01/04/2024", "25/03/2024"]),
        (["2024-04-01"], ["2024-04-01 10:30"], [dt.datetime(2024, 4, 1), dt.datetime(2024, 4, 1, 10, 30)]),
        (["2024-04-01 10:30"], ["2024-04-01"], [dt.datetime(2024, 4, 1, 10, 30), dt.datetime(2024, 4, 1)]),
        (["10:30:00"], ["10:30:00.250"], [dt.time(10, 30), dt.time(10, 30, 0, 250_000)]),
        ([""], ["9", "10"], [None, 9, 10]),
        ([], ["9", "10"], [9, 10]),
    ],
    ids=str,
)
def test_a_later_batch_keeps_its_values_and_its_spelling(column, first, then, expected):
    tables = [read(column(*first))]
    tables.append(later(column(*then), like_of(*tables)))
    got = values(tables)
    assert (got, list(map(type, got))) == (expected, list(map(type, expected)))
    assert x_cells(tables[1]) == then


@pytest.mark.parametrize(
    ("first", "then", "types"),
    [
        (["70.5"], ["70"], {}),
        (["1.25"], ["2.5"], {}),
        (["1,200,000"], ["7"], {}),
        (["1,200,000"], ["1,200"], {}),
        (["-1,5"], ["2"], {}),
        (["25/03/2024"], ["01/04/2024"], {}),
        (["5/3/2024", "25/3/2024"], ["25/12/2024"], {}),
        (["2.50"], [""], {}),
        ([""], [""], {}),
        ([""], ["a"], {}),
        (["02134"], ["94110"], {}),
        (["2.50"], ["3", "1.1250"], {"x": "float"}),
        (["7"], ["8"], {"x": "int32"}),
    ],
    ids=str,
)
def test_the_field_stays_as_it_is_where_it_serves(column, first, then, types):
    table = read(column(*first))
    field = later(column(*then), like_of(table), types=types).schema.field("x")
    assert storable(field).equals(table.schema.field("x"), check_metadata=True)


@pytest.mark.parametrize(
    ("first", "then", "line", "advice"),
    [
        ("25/03/2024", ["01/04/2024", "04/13/2024"], 3, "other order"),
        ("25/03/2024", ["26/03/2024", "04/13/2024"], 3, "`types`"),
        ("25/03/2024", ["26/03/2024", "31/02/2024"], 3, "`types`"),
        ("2024-03-25", ["01/04/2024"], 2, "the day or the month"),
        ("2024-03-25 10:00:00", ["2024-03-25 10:00:00Z"], 2, "`types`"),
        ("2024-03-25", ["45376"], 2, "`types`"),
        ("40", ["41", "NULL"], 3, "`null_values`"),
        ("40", ["A1", "n/a"], 3, "`null_values`"),
        ("2024-03-25", ["NA"], 2, "`null_values`"),
        ("2.5", ["3", "1,125"], 3, "`decimal`"),
        ("1.234,5", ["1.125"], 2, "`decimal`"),
    ],
    ids=str,
)
def test_a_doubtful_cell_is_named_by_its_line(column, first, then, line, advice):
    like = read(column(first)).schema
    message = refusal(column(*then), like=like)
    assert f"line {line}, column 'x'" in message
    assert advice in message
    assert not re.search(f"rebuild|replace|{re.escape(then[-1])}", message.partition("t.csv")[2])


@pytest.mark.parametrize(
    ("first", "then", "note"),
    [("2.50", "2.5", "compare equal"), ("94110", "02134", "as text"), ("01/04/2024", "25/03/2024", "kept as text")],
)
def test_a_change_of_meaning_draws_a_note(column, caplog, first, then, note):
    like = read(column(first)).schema
    caplog.clear()
    read(column(then), like)
    assert note in caplog.text


def test_the_batch_shows_its_own_decimal_mark(file):
    like = read(file("id,kg,dose\n1,70.5,2.5\n")).schema
    assert later(file("id;kg;dose\n3;70,5;1,125\n"), like).to_pylist() == [{"id": 3, "kg": 70.5, "dose": 1.125}]
    assert "`decimal`" in refusal(file("id;kg;dose\n3;70;1,125\n"), like=like)
    assert later(file("id;kg;dose\n3;70;1,125\n"), like, decimal=",")["dose"].to_pylist() == [1.125]


@pytest.mark.parametrize(
    ("first", "then", "options", "mark"),
    [
        ("1,200,000", ["2,5"], {}, "comma"),
        ("2.5", ["1.200.000"], {}, "comma"),
        ("2.5", ["2,5", "2,50"], {"types": {"x": "float"}}, "comma"),
        ("2,5", ["2.5"], {}, "point"),
        ("1.200.000", ["1,200,000"], {}, "point"),
        ("1200", ["2,5"], {}, None),
        ("", ["2,5"], {"types": {"x": "float"}}, None),
        ("2,5", ["7"], {}, None),
        ("2,5", ["1e-05"], {}, None),
        ("2,5", ["1,125"], {}, None),
        ("2,5", ["A1"], {}, None),
        ("1,200,000", ["2.5"], {}, None),
        ("1,200,000", ["1,200"], {}, None),
        ("2.5", ["2,5"], {"decimal": ","}, None),
    ],
    ids=str,
)
def test_another_decimal_mark_than_the_tables_draws_a_warning(column, caplog, first, then, options, mark):
    like = like_of(read(column(first), types=options.get("types", {})))
    read(column(*then), like, **options)
    assert re.findall("'x': this batch is read with a decimal (point|comma)", caplog.text) == [mark] * bool(mark)


def test_declared_text_of_a_typed_source_is_compared_with_the_tables_mark(column, caplog):
    like, options = read(column("2,5")).schema, SourceOptions("", types={"x": "float"})
    collect(source_of(pa.table({"x": ["7"]}), options), like)
    assert "last given" not in caplog.text
    assert collect(source_of(pa.table({"x": ["1,200"]}), options), like)["x"].to_pylist() == [1200]
    assert "last given a decimal comma" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "value", "warns"),
    [
        ("1,200", {}, 1.2, True),
        ("1,125", {"types": {"x": "float"}}, 1.125, True),
        ("1,200", {"decimal": "."}, 1200, False),
        ("1,25", {}, 1.25, False),
        ("1200", {}, 1200, False),
    ],
    ids=str,
)
def test_a_table_that_has_had_both_marks_does_not_settle_a_batch_in_silence(
    column, caplog, text, options, value, warns
):
    field = read(column("2,5")).schema.field("x")
    table = later(column(text), pa.schema([field.with_metadata({**field.metadata, BOTH_MARKS: b""})]), **options)
    assert (table["x"].to_pylist(), "ambiguous" in caplog.text) == ([value], warns)
    assert BOTH_MARKS not in table.schema.field("x").metadata


def test_uneven_decimals_are_not_taken_for_the_tables_thousands(file):
    like = read(file('kg,x\n70.5,"1,200,000"\n')).schema
    assert later(file("kg;x\n70,5;1,200\n70,5;7\n"), like)["x"].to_pylist() == ["1,200", "7"]


def test_a_workbook_has_decimal_points_whatever_the_table_has(file, tmp_path, caplog):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["n", "x"], [1, 1.125]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert later(tmp_path / "t.xlsx", read(file("n;x\n1;1.234,5\n")).schema)["x"].to_pylist() == [1.125]
    assert "last given" not in caplog.text


def test_a_declared_type_rules(file):
    tables = [read(file("zip,icd,n\n94110,250.1,7\n"))]
    types = {"zip": "string", "icd": "string", "n": "decimal(9,2)"}
    tables.append(later(file("zip,icd,n\n02134,250.10,1.25\n"), like_of(*tables), types=types))
    assert [values(tables, name) for name in types] == [["94110", "02134"], ["250.1", "250.10"], [7, Decimal("1.25")]]
    assert later(file("zip,icd\n1,2\n"), like_of(*tables), types=types).schema.names == ["zip", "icd"]
    assert "does not widen" in refusal(file("zip,icd\n1,2\n"), like=like_of(*tables), types={"zip": "int"})
    assert "not a column" in refusal(file("zip,icd\n1,2\n"), like=like_of(*tables), types={"other": "int"})


def test_only_a_declared_form_may_swap_the_day_and_the_month(column):
    like, path = read(column("25/03/2024")).schema, column("04/01/2024", "04/13/2024")
    assert "line 3" in refusal(path, like=like, types={"x": "date"})
    assert later(path, like, types={"x": "date:%m/%d/%Y"})["x"][0].as_py() == APRIL_1


def test_a_chain_of_widenings_gives_each_cell_as_typed(column):
    tables = []
    for text in ("1,200,000", "2.50", "3,5", "x"):
        tables.append(later(column(text), like_of(*tables) if tables else None))
    assert values(tables) == ["1,200,000", "2.50", "3,5", "x"]


def test_nanoseconds_widen_a_timestamp(column):
    like = read(column("2024-04-01 10:30:00.250")).schema
    table = later(column("2024-04-01 10:30:00.000000001"), like)
    assert (table["x"].type, x_cells(table)) == (pa.timestamp("ns"), ["2024-04-01 10:30:00.000000001"])


@pytest.mark.parametrize(
    ("first", "then", "expected"),
    [
        (["A1"], ["A1", 77], ["A1", "A1", "77"]),
        ([77], ["A1", 78], ["77", "A1", "78"]),
        ([70], [70.5], [70.0, 70.5]),
        ([70], [None], [70, None]),
        ([None], [9], [None, 9]),
        ([[{"mg": 1}]], [[]], [[{"mg": 1}], []]),
        ([[]], [[{"mg": 1}]], [[], [{"mg": 1}]]),
        ([{"a": 1}], [{}], [{"a": 1}, {"a": None}]),
        ([{"a": 1}], [{"a": None, "b": "x"}], [{"a": 1, "b": None}, {"a": None, "b": "x"}]),
        ([{"a": None, "b": 1}], [{"a": 2, "b": 0.5}], [{"a": None, "b": 1.0}, {"a": 2, "b": 0.5}]),
    ],
    ids=str,
)
def test_json_lines_widen(file, first, then, expected):
    tables = [read(jsonl(file, *({"x": value} for value in first)))]
    tables.append(later(jsonl(file, *({"x": value} for value in then)), like_of(*tables)))
    assert values(tables) == expected


def test_json_lines_may_lack_a_key_but_not_hide_a_missing_value(file):
    like = read(jsonl(file, {"x": 1, "optional": 2})).schema
    assert later(jsonl(file, {"x": 3}), like).to_pylist() == [{"x": 3}]
    assert re.search("line 2, .*`null_values`", refusal(jsonl(file, {"x": 3}, {"x": "n/a"}), like=like))


@pytest.mark.parametrize(
    ("kind", "then", "wide"),
    [
        (pa.null(), pa.array(["a"]), pa.string()),
        (pa.null(), pa.array([None], pa.int8()), pa.null()),
        (pa.int8(), pa.array([7]), pa.int8()),
        (pa.int8(), pa.array([777], pa.int16()), pa.int16()),
        (pa.uint8(), pa.array([-1], pa.int8()), pa.int16()),
        (pa.int64(), pa.array([1.0, None]), pa.int64()),
        (pa.int64(), pa.array([1.0, 1.5]), pa.float64()),
        (pa.float32(), pa.array([0.1]), pa.float64()),
        (pa.decimal128(5, 2), pa.array([Decimal("0.125")]), pa.decimal128(6, 3)),
        (pa.date32(), pa.array([dt.datetime(2024, 4, 1, 10)]), pa.timestamp("us")),
        (pa.list_(pa.null()), pa.array([[1], None]), pa.list_(pa.int64())),
        (pa.struct({"a": pa.int64()}), pa.array([{"a": 1, "b": 2}]), pa.struct({"a": pa.int64(), "b": pa.int64()})),
        (pa.dictionary(pa.int8(), pa.string()), pa.array(map(str, range(300))), pa.dictionary(pa.int32(), pa.string())),
    ],
    ids=lambda value: str(getattr(value, "type", value)),
)
def test_frames_and_parquet_widen_only_if_a_value_needs_it(tmp_path, kind, then, wide):
    like, table = pa.schema({"x": kind}), pa.table({"x": then})
    pq.write_table(table, tmp_path / "t.parquet")
    for got in (collect(source_of(table), like), later(tmp_path / "t.parquet", like)):
        assert (got["x"].type, got["x"].to_pylist()) == (wide, then.to_pylist())


def test_a_stream_is_read_once_and_widens_for_its_last_row():
    batches = [pa.record_batch({"x": pa.array([float(n)] * 1000)}) for n in range(5)] + [pa.record_batch({"x": [0.5]})]
    source = source_of(pa.RecordBatchReader.from_batches(batches[0].schema, batches))
    assert collect(source, pa.schema({"x": pa.int64()}), memory=1 << 14).equals(pa.Table.from_batches(batches))


def test_a_database_widens_too(tmp_path):
    pytest.importorskip("adbc_driver_sqlite")
    with closing(sqlite3.connect(tmp_path / "t.db")) as database:
        database.executescript("CREATE TABLE t (x, y); INSERT INTO t VALUES (70.5, NULL)")
    like = pa.schema([pa.field("x", pa.int64(), nullable=False), pa.field("y", pa.date32(), nullable=False)])
    assert later(tmp_path / "t.db", like).schema == pa.schema(
        [pa.field("x", pa.float64(), nullable=False), pa.field("y", pa.date32())]
    )


@pytest.mark.parametrize(
    ("kind", "text", "wide"),
    [
        (pa.int16(), "7", pa.int16()),
        (pa.int16(), "77777", pa.int64()),
        (pa.int16(), "7,5", pa.float64()),
        (pa.float32(), "0.123456789012", pa.float64()),
        (pa.decimal128(5, 2), "0.125", pa.decimal128(38, 3)),
        (pa.null(), "7", pa.int64()),
    ],
    ids=str,
)
def test_text_widens_a_table_that_came_typed(column, kind, text, wide):
    table = later(column(text), pa.schema({"x": kind}))
    assert (table["x"].type, x_cells(table)) == (wide, [text])


def test_a_table_that_came_typed_becomes_text_only_if_types_asks(column):
    like = pa.schema([pa.field("x", pa.int64(), nullable=False)])
    assert later(column("7"), like).schema.field("x").equals(like.field("x"), check_metadata=True)
    assert later(column("7", ""), like).schema.field("x").nullable
    assert re.search("line 2, .*`types`", refusal(column("02134"), like=like))
    assert later(column("02134"), like, types={"x": "string"})["x"].to_pylist() == ["02134"]


@pytest.mark.parametrize(
    ("array", "kind"),
    [
        (pa.array([2**53 + 1]), pa.float64()),
        (pa.array([["9007"]]), pa.list_(pa.int64())),
        (pa.array([{"a": 9007}]), pa.struct({"b": pa.int64()})),
        (pa.array([dt.date(9007, 1, 1)]), pa.timestamp("ns")),
    ],
)
def test_widening_never_changes_a_value(array, kind):
    with pytest.raises(ValueError, match="would change") as caught:
        widen(array, pa.field("x", array.type), pa.field("x", kind))
    assert "9007" not in str(caught.value)


@settings(max_examples=40)
@given(batches_of_a_table())
def test_batches_in_any_spelling_give_the_values_of_the_whole(tmp_path_factory, batches):
    path, tables, alone = tmp_path_factory.mktemp("nights") / "t.csv", [], []
    for batch in batches:
        path.write_bytes(batch.content)
        alone.append(read(path))
        try:
            tables.append(later(path, like_of(*tables) if tables else None))
        except SourceError as error:
            # Only a batch that is ambiguous on its own may be refused.
            name = re.search(r"t\.csv, line \d+, column '(dose|count|day)'", str(error))[1]
            assert alone[-1][name].type == pa.string()
            event("refused")
            return
        assert cells(written(tables[-1]))[1:] == batch.cells
    path.write_bytes(whole(batches).content)
    expected = read(path)
    for position, name in enumerate(NAMES):
        first = next((table[name] for table in alone if table[name].null_count < len(table)), None)
        if first is not None and first.type == pa.string():  # It may have been ambiguous, and then it stays as typed.
            assert values(tables, name) == [row[position] or None for batch in batches for row in batch.cells]
        else:
            assert values(tables, name) == expected[name].to_pylist()
