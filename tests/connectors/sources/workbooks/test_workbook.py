import datetime as dt
import io
import re
import sys
import zipfile

import openpyxl
import pytest
import xlsxwriter

from tests.connectors.sources.reading import read, refusal
from vsplit_connectors.sources.workbooks import reader as workbooks

ROWS = [["id", "name"], [1, "Ann"], [2, "Bob"]]
TABLE = {"id": [1, 2], "name": ["Ann", "Bob"]}


@pytest.fixture
def workbook(file):
    def make(formats=(), edit=lambda xml: xml, **sheets):
        book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell, number_format in dict(formats).items():
                sheet[cell].number_format = number_format
        book.save(saved)
        with zipfile.ZipFile(saved) as before, zipfile.ZipFile(edited, "w") as after:
            for name in before.namelist():
                after.writestr(name, edit(before.read(name)) if "worksheets/" in name else before.read(name))
        return file(edited.getvalue(), "t.xlsx")

    return make


def test_cells_keep_their_values(workbook):
    columns = {
        "int": [1, -2],
        "float": [1e-7, 3],
        "code": ["001", "002"],
        "flag": [True, False],
        "day": [dt.date(2024, 1, 31), None],
        "moment": [dt.datetime(2024, 1, 31), dt.datetime(2024, 1, 31, 10, 0, 0, 500_000)],
        "time": [dt.time(10, 30), dt.time(0, 0, 1)],
        "text": ["two\nlines", "#N/A"],
    }
    assert read(workbook(Data=[list(columns), *zip(*columns.values(), strict=True)])).to_pydict() == columns


def test_zeros_that_a_format_shows_are_kept(workbook):
    path = workbook({"A2": "00000", "A3": "00000"}, Data=[["zip"], [2134], [90210]])
    assert read(path)["zip"].to_pylist() == ["02134", "90210"]


def test_a_wrong_stored_dimension_does_not_hide_the_sheet(workbook):
    path = workbook(edit=lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"', xml), Data=ROWS)
    assert openpyxl.load_workbook(path, read_only=True).active.calculate_dimension() == "A1:A1"
    assert read(path).to_pydict() == TABLE


def test_a_title_an_offset_and_empty_rows_are_left_out(workbook, caplog):
    path = workbook(Data=[[], [None, "Patients"], [], *([None, *row] for row in ROWS[:2]), [], [None, *ROWS[2]]])
    assert read(path).to_pydict() == TABLE
    assert "row 4" in caplog.text
    assert read(path, header_row=4).to_pydict() == TABLE


def test_the_first_sheet_with_a_table_is_read_unless_one_is_named(workbook, caplog):
    path = workbook(Notes=[["Read me"], ["first"]], Data=ROWS)
    assert read(path).to_pydict() == TABLE
    assert "not 'Notes'" in caplog.text
    assert read(path, sheet="notes").to_pydict() == {"Read me": ["first"]}
    assert "'Notes', 'Data'" in refusal(path, sheet="Other")


def test_a_formula_gives_its_stored_result_or_is_refused(workbook):
    rows = [["a", "b"], [1, "=A2+1"]]
    assert "cell B2: the formula has no stored result" in refusal(workbook(Data=rows))
    stored = workbook(edit=lambda xml: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>2</v>", xml), Data=rows)
    assert read(stored).to_pylist() == [{"a": 1, "b": 2}]


def test_errors_name_the_row(workbook):
    assert "cell A2: it is formatted as a date" in refusal(workbook({"A2": "yyyy-mm-dd"}, Data=[["a"], [20240131]]))
    assert "row 2, column 'name'" in refusal(workbook(Data=ROWS), types={"name": "int"})
    assert "row 1104: there is a value outside" in refusal(workbook(Data=[*ROWS, *[[3, "x"]] * 1100, [4, "y", "z"]]))


def test_a_damaged_or_huge_workbook_is_refused(workbook, file, monkeypatch):
    assert "damaged" in refusal(workbook(edit=lambda xml: xml[:-40], Data=ROWS))
    assert "damaged" in refusal(file(workbook(Data=ROWS).read_bytes()[:500], "cut.xlsx"))
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 1000)
    assert "the limit" in refusal(workbook(Data=ROWS))


@pytest.mark.parametrize("module", ["openpyxl", "python_calamine"])
def test_a_missing_driver_names_the_install_command(workbook, monkeypatch, module):
    path = workbook(Data=ROWS)
    monkeypatch.setitem(sys.modules, module, None)
    assert "pip install 'vsplit[xlsx]'" in refusal(path)


def test_only_a_row_that_would_be_lost_is_refused_for_being_out_of_order(workbook):
    def swapped(xml):
        return re.sub(rb'(<row r="2".*?</row>)(<row r="3".*?</row>)', rb"\2\1", xml) if b"Bob" in xml else xml

    def with_empty_rows(xml):
        return xml.replace(b"</sheetData>", b'<row r="3"/><row r="1"><c r="A1" s="0"/></row></sheetData>')

    assert "row 2: it is stored twice, or after a later row" in refusal(workbook(edit=swapped, Data=ROWS))
    assert read(workbook(edit=with_empty_rows, Data=ROWS)).to_pydict() == TABLE
    assert read(workbook(edit=swapped, Data=ROWS[:2], Other=ROWS)).to_pylist() == [{"id": 1, "name": "Ann"}]


@pytest.mark.parametrize("inline", [False, True])
def test_text_that_looks_like_an_escape_is_kept(tmp_path, inline):
    texts = ["x005F_", "_x000D_", "_x005F_", "First_x0020_Name", "a\rb"]
    with xlsxwriter.Workbook(tmp_path / "t.xlsx", {"constant_memory": inline}) as book:
        book.add_worksheet().write_column(0, 0, ["text", *texts])
    assert read(tmp_path / "t.xlsx").to_pydict() == {"text": texts}


@pytest.mark.parametrize(
    ("last", "options"),
    [([2, 2], {"decimal": ","}), (["2,5", 2], {}), ([2, "1.002,5"], {}), (["2,50", 2], {"types": {"dose": "float"}})],
)
def test_the_point_of_a_number_is_never_read_as_a_thousands_mark(workbook, last, options):
    assert "row 2, column 'dose'" in refusal(workbook(Data=[["dose", "kg"], [1.125, 1], last]), **options)
    assert read(workbook(Data=[["dose", "kg"], ["1.125", 1], last]), **options)["dose"][0].as_py() == 1125
