"""Public files, each through `run` and `join`. They are not part of the project: point VSPLIT_CORPUS at them."""

import csv
import datetime as dt
import gzip
import json
import os
from collections import Counter
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.connectors.sources.fast_and_slow import assert_agree
from tests.connectors.sources.reading import cells, read
from tests.projects import ROOT
from tests.round_trip import assert_same, spread_over
from vsplit_connectors.sources import SourceOptions, open_source

CORPUS = Path(os.environ.get("VSPLIT_CORPUS") or ROOT.parent / "shared" / "data" / "corpus")
pytestmark = pytest.mark.skipif(not CORPUS.is_dir() and "VSPLIT_CORPUS" not in os.environ, reason="no corpus")

# What a person would choose in a spreadsheet's import dialogue, where that is not UTF-8 and commas.
DIALECTS = {
    "france_charging_stations.csv": ("cp1252", ";"),
    "hotel_occupancy.csv": ("cp1252", ";"),
    "italy_comuni.csv": ("cp1252", ";"),
    "test_latin1.csv": ("latin1", ","),
    "test_utf16_big.csv": ("utf-16", ","),
    "test_utf16_little.csv": ("utf-16", ","),
}
TITLE_ROWS = {"Datagov_FY10_EDU_recp_by_State.csv": 2}
SHEETS = {"sheets.xlsx": "data"}
REFUSED = {
    "imdb.csv": "line 66: the row has 46 cell.*`escape`"
}  # it puts a backslash before a comma, in place of quotes


def each(*patterns):
    paths = sorted(path for pattern in patterns for path in CORPUS.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def split(path, root, **options):
    config = spread_over(root, open_source(SourceOptions(str(path))).columns())
    config["source"] = {"url": str(path), **options}
    vsplit.run(config)
    return config


def joined_cells(config):
    vsplit.join(config, config.root / "back.csv")
    return cells((config.root / "back.csv").read_bytes().decode())


def named(header):
    return [name or f"column_{place}" for place, name in enumerate(header, 1)]


def test_the_corpus_has_files_of_every_kind():
    for pattern in ("parquet/*.parquet", "csv/spectrum/csvs/*.csv", "csv/small/*.xlsx", "csv/real/*.csv"):
        assert list(CORPUS.glob(pattern)), pattern


@each("parquet/**/*.parquet")
def test_parquet_comes_back_with_its_values_and_types(path, tmp_path):
    config, expected = split(path, tmp_path), pq.ParquetFile(path).read()
    assert_same(vsplit.join(config), expected)
    vsplit.join(config, tmp_path / "back.parquet")
    assert_same(pq.ParquetFile(tmp_path / "back.parquet").read(), expected)


@each("csv/spectrum/csvs/*.csv")
def test_csv_spectrum_gives_its_json(path, tmp_path):
    header, *rows = joined_cells(split(path, tmp_path))
    expected = json.loads((path.parent.parent / "json" / f"{path.stem}.json").read_bytes())
    assert [dict(zip(header, row, strict=True)) for row in rows] == expected


@each("csv/small/*.csv", "csv/real/*.csv")
def test_csv_gives_the_cells_that_a_spreadsheet_shows(path, tmp_path):
    if path.name in REFUSED:
        with pytest.raises(vsplit.UsageError, match=REFUSED[path.name]):
            split(path, tmp_path)
        return
    encoding, delimiter = DIALECTS.get(path.name, ("utf-8-sig", ","))
    header, *rows = cells(path.read_bytes().decode(encoding), delimiter=delimiter)[TITLE_ROWS.get(path.name, 0) :]
    assert joined_cells(split(path, tmp_path)) == [named(header), *filter(any, rows)]


@each("csv/real/imdb.csv")
def test_escaped_separators_are_read_with_the_option(path, tmp_path):
    expected = cells(path.read_text("utf-8"), escapechar="\\")
    assert joined_cells(split(path, tmp_path, escape="backslash")) == expected


@each("csv/small/*.xlsx", "csv/real/*.xlsx")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_workbook_gives_the_cells_that_a_spreadsheet_shows(path, tmp_path):
    book = openpyxl.load_workbook(path, data_only=True)
    sheet = book[SHEETS.get(path.name, book.sheetnames[0])]
    header, *rows = [row for row in sheet.values if any(value is not None for value in row)]
    columns = [column for column in zip(named(header), *rows, strict=True) if any(column[1:]) or column[0] in header]
    table = vsplit.join(split(path, tmp_path))
    assert table.column_names == [column[0] for column in columns]
    for got, (_, *values) in zip(table.columns, columns, strict=True):
        if got.type == pa.string():
            values = [None if value is None else str(value) for value in values]
        elif got.type == pa.date32():
            got = got.cast(pa.timestamp("s"))
            assert all(isinstance(value, dt.datetime | None) for value in values)
        assert got.to_pylist() == values


@each("**/*.xlsx")
def test_the_fast_and_the_slow_reader_agree_on_a_workbook(path):
    assert_agree(path)


@each("csv/spectrum/csvs/*.csv", "csv/small/*.csv")
def test_the_fast_and_the_slow_readers_agree_on_copies_and_on_json_lines(path, tmp_path):
    for number in range(3):
        (tmp_path / f"{number}.csv").write_bytes(path.read_bytes())
    assert_agree(tmp_path)
    rows = read(path).to_pylist() * 70
    (tmp_path / "t.jsonl").write_text("".join(json.dumps(row, default=str) + "\n" for row in rows))
    assert_agree(tmp_path / "t.jsonl")


@each("hospital/*.csv.gz")
def test_the_hospital_table_has_its_published_figures(path, tmp_path):
    config = split(path, tmp_path, null_values=["?"])
    table = vsplit.join(config, columns=["patient_nbr", "race", "gender", "age", "diag_1"])
    assert (len(table), len(table["patient_nbr"].unique())) == (101_766, 71_518)
    groups = Counter(zip(*table.drop_columns("patient_nbr").to_pydict().values(), strict=True))
    assert sum(size == 1 for size in groups.values()) == 4789

    vsplit.join(config, tmp_path / "back.csv")
    with gzip.open(path, "rt", newline="") as source, open(tmp_path / "back.csv", newline="") as back:
        for expected, got in zip(csv.reader(source), csv.reader(back), strict=True):
            assert len(got) == 50
            assert [cell or "?" for cell in got] == expected
