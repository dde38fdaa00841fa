"""A declared float may round a number, but never in silence."""

import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.connectors.sources.reading import MEMORY, cells, collect, read, refusal, written
from vsplit_connectors.sources import Piece, SourceOptions, open_source, source_of
from vsplit_connectors.sources.inference import rounding

NOTE = "'x': some numbers are rounded"
NUMBERS = [
    *("16777216", "16777217", "-16777217", "9999999", "123456790", "123456792", "9007199254740992", "9007199254740993"),
    *("1152921504606846976", "12345678901234567891", "100000000000000000000000", "0.1", "8.589973e9", "1234567.8"),
    *("0.123456789", "0.30000000000000004", "0.1234567890123456789", "2.50000000000000000000", "000000000000000000007"),
    *("1e-50", "1e-400", "1.234e-44", "1.50E+03", "-0.0", "inf"),
]


@pytest.mark.parametrize("kind", ["float32", "float"])
def test_the_warning_comes_exactly_if_another_number_is_written_back(column, caplog, kind):
    for text in NUMBERS:
        caplog.clear()
        back = cells(written(read(column("1", "", text), types={"x": kind})))[-1][-1]
        assert caplog.text.count(NOTE) == (Decimal(back) != Decimal(text)), text
        assert len(text) < 4 or text not in caplog.text


@pytest.mark.parametrize(("text", "rounds"), [("16.777.217,0", True), ("(16.777.216,00)", False)])
def test_marks_and_signs_are_not_digits(column, caplog, text, rounds):
    read(column(text), types={"x": "float32"})
    assert (NOTE in caplog.text) == rounds


@pytest.mark.parametrize(("text", "rounds"), [("9007199254740993", True), ("9007199254740992", False)])
def test_text_from_any_source_is_checked_in_any_batch(file, tmp_path, caplog, text, rounds):
    types, table = {"x": "float"}, pa.table({"x": [None, "", text]})
    pq.write_table(table, tmp_path / "t.parquet")
    file("n\n1\n", f"folder/x={text}/t.csv")
    paths = [
        file(f"x\n{text}\n"),
        file(json.dumps({"x": text}), "t.jsonl"),
        tmp_path / "t.parquet",
        tmp_path / "folder",
    ]
    for like in (None, pa.schema({"x": pa.float64()})):
        caplog.clear()
        for frame in (table, pa.table({"x": table["x"].dictionary_encode()})):
            collect(source_of(frame, SourceOptions("", types=types)), like)
        for path in paths:
            read(path, like, types=types)
            cluster = open_source(SourceOptions(str(path), types=types))
            cluster.settle([piece.survey() for piece in cluster.pieces()], like)
        assert caplog.text.count(NOTE) == 10 * rounds


def test_a_table_that_is_wider_than_the_declared_type_rounds_nothing(column, caplog):
    like = read(column("0.5")).schema
    assert read(column("16777217"), like, types={"x": "float32"})["x"][0].as_py() == 16777217
    assert NOTE not in caplog.text


def test_the_advice_keeps_every_digit(column):
    like = read(column("16777217"), types={"x": "float32"}).schema
    assert read(column("16777217"), like, types={"x": "string"})["x"].to_pylist() == ["16777217"]
    assert read(column("16777217"), types={"x": "decimal(9,0)"})["x"].to_pylist() == [16777217]


def test_a_cell_that_is_no_number_is_still_named_by_its_line(column):
    assert "line 3, column 'x'" in refusal(column("16777217", "not a number"), types={"x": "float32"})


@pytest.mark.parametrize(
    ("kind", "texts"), [("float32", ["2.5", "2.50", "-120.25"]), ("float", ["0.30000000000000004", "1e-05"])]
)
def test_ordinary_numbers_are_not_looked_at_again(column, monkeypatch, kind, texts):
    monkeypatch.delattr(rounding, "_rounds")
    path = column(*texts)
    read(path, types={"x": kind})
    cluster = open_source(SourceOptions(str(path), types={"x": kind}))
    surveys = [piece.survey(MEMORY) for piece in cluster.pieces()]
    monkeypatch.delattr(Piece, "unconverted")
    cluster.settle(surveys)
