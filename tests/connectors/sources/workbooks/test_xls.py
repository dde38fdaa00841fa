import datetime as dt
import io
import struct
import zipfile

import xlwt

from tests.connectors.sources.reading import read, refusal

COLUMNS = {
    "int": [1, -2],
    "float": [1e-7, 0.1 + 0.2],
    "text": ["007", " é_x000D_\n"],
    "flag": [True, False],
    "day": [dt.date(2024, 1, 31), None],
    "moment": [dt.datetime(2024, 1, 31), dt.datetime(2024, 1, 31, 10, 30)],
    "time": [dt.time(10, 30), dt.time(0, 0, 1)],
}
FORMATS = {dt.date: "yyyy-mm-dd", dt.datetime: "yyyy-mm-dd h:mm", dt.time: "h:mm:ss"}


def workbook(columns=COLUMNS):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Read me")
    sheet = book.add_sheet("Data")
    for column, (name, values) in enumerate(columns.items(), 1):
        for row, value in enumerate([name, *values], 2):
            sheet.write(row, column, value, xlwt.easyxf(num_format_str=FORMATS.get(type(value), "General")))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_cells_keep_their_values_and_what_may_be_lost_is_said(file, caplog):
    path = file(workbook(), "t.xls")
    assert read(path).to_pydict() == COLUMNS
    assert "00000" in caplog.text
    assert read(path, sheet="notes").column_names == ["Read me"]
    assert "row 5, column 'text'" in refusal(path, types={"text": "int"})


def test_a_zipped_workbook_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.xls", workbook())
    assert read(tmp_path / "t.zip").to_pydict() == COLUMNS


def test_a_workbook_that_asks_for_too_much_memory_is_refused_quietly(file, capfd):
    content, number = workbook(), struct.pack("<d", 1e-7)
    place = content.index(number) - 6  # A number's record has its row, column and style before it.
    far = content[:place] + struct.pack("<HH", 65535, 65535) + content[place + 4 :]
    assert "is damaged" in refusal(file(far, "t.xls"))
    assert "is damaged" in refusal(file(content[:600], "t.xls"))
    assert not capfd.readouterr().err


def test_a_date_before_1900_is_not_taken_for_a_time(file):
    born = {"id": [1, 2], "born": [dt.date(1950, 1, 31), dt.date(1899, 5, 17)]}
    assert "row 5: a column of dates has" in refusal(file(workbook(born), "t.xls"))


def test_the_point_of_a_number_is_never_read_as_a_thousands_mark(file):
    assert "row 4, column 'dose'" in refusal(file(workbook({"id": [1, 2], "dose": [1.125, "2,5"]}), "t.xls"))
