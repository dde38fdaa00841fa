"""A file means the same whether it comes first or second, all the way from `run` to `join`."""

import csv
import datetime as dt
import io
import json
import os
import re
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import event, given, settings

import vsplit
from tests.connectors.sources.spellings import NAMES, Batch, Style, batches_of_a_table, whole
from tests.projects import Project

POLICY = {"other_columns": "anywhere"}
AS_TEXT = {"types": {"zip": "string", "icd": "string"}}


@pytest.fixture(autouse=True)
def no_fsync(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def night(project, content, batch, **options):
    """Append CSV text, a list of JSON objects, or an Arrow table as Parquet."""
    if isinstance(content, pa.Table):
        path = project.with_source(content)["source"]
    elif isinstance(content, list):
        (path := project.root / "night.jsonl").write_text("".join(json.dumps(row) + "\n" for row in content))
    else:
        (path := project.root / "night.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return vsplit.run(project | {"source": {"url": str(path), **options}}, append=True, batch=batch)


@pytest.mark.parametrize(
    ("first", "then", "options", "expected"),
    [
        ("zip,icd\n94110,250.1\n", "zip,icd\n02134,250.10\n", AS_TEXT,
         {"zip": ["94110", "02134"], "icd": ["250.1", "250.10"]}),
        ("id,kg,dose\n1,70.5,2.5\n", "id;kg;dose\n3;70,5;1,125\n", {},
         {"id": [1, 3], "kg": [70.5] * 2, "dose": [2.5, 1.125]}),
        ("x\n12/25/2023\n", "x\n1/2/2024\n", {}, {"x": [dt.date(2023, 12, 25), dt.date(2024, 1, 2)]}),
        ("id,x\n1,\n", "id,x\n2,9\n3,10\n", {}, {"id": [1, 2, 3], "x": [None, 9, 10]}),
        ("id,x\n", "id,x\n2,9\n3,10\n", {}, {"id": [2, 3], "x": [9, 10]}),
        (pa.table({"x": pa.nulls(1)}), pa.table({"x": ["a"]}), {}, {"x": [None, "a"]}),
        ([{"mrn": "A1"}], [{"mrn": "A1"}, {"mrn": 77}], {}, {"mrn": ["A1", "A1", "77"]}),
        ([{"id": 1, "optional": 2}], [{"id": 2}], {}, {"id": [1, 2], "optional": [2, None]}),
        ([{"x": [{"mg": 1}]}], [{"x": []}], {}, {"x": [[{"mg": 1}], []]}),
        ("id,age\n1,40\n", "ID,Age\n2,50\n", {}, {"id": [1, 2], "age": [40, 50]}),
        ("x\n70\n", "x\n70.5\n", {}, {"x": [70, 70.5]}),
        ("x\n2.50\n", "x\n2.5\n", {}, {"x": [2.5, 2.5]}),
        ("x\n40\n", "x\nNULL\n", {"null_values": ["NULL"]}, {"x": [40, None]}),
    ],
)  # fmt: skip
def test_the_second_night_keeps_its_values(tmp_path, first, then, options, expected):
    project = Project(tmp_path, POLICY)
    night(project, first, "1")
    night(project, then, "2", **options)
    assert night(project, first, "1", **options).rows == night(project, then, "2", **options).rows == 0
    assert vsplit.join(project).to_pydict() == expected
    keyless, name = {key: value for key, value in project.items() if key not in ("key", "vault")}, list(expected)[-1]
    largest = max(
        (value for value in expected[name] if value is not None), key=lambda v: len(v) if isinstance(v, list) else v
    )
    assert vsplit.query(keyless, f"SELECT max({name}) AS m FROM t").to_pydict() == {"m": [largest]}


@pytest.mark.parametrize(
    ("first", "then", "words"),
    [
        ("x\n25/03/2024\n", "x\n01/04/2024\n04/13/2024\n", "line 3.*other order"),
        ("x\n40\n", "x\nNULL\n", "line 2.*`null_values`"),
    ],
)
def test_a_doubtful_second_night_exits_2_and_names_the_line(tmp_path, cli, first, then, words):
    project = Project(tmp_path, POLICY)
    night(project, first, "1")
    (tmp_path / "then.csv").write_text(then)
    outcome = cli("run", project.save(), "--append", "--batch", "2", "--source", tmp_path / "then.csv")
    assert outcome.code == 2 and re.search(words, outcome.err) and vsplit.status(project).rows == 1


def test_erase_finds_a_json_string_beside_numbers(tmp_path):
    project = Project(tmp_path, POLICY)
    night(project, [{"mrn": "A1"}], "1")
    night(project, [{"mrn": "A1"}, {"mrn": 77}], "2")
    assert vsplit.erase(project, "mrn=A1").rows_erased == 2 and vsplit.join(project).to_pydict() == {"mrn": ["77"]}


def test_a_file_saved_in_each_ordinary_way_adds_the_rows_of_the_clean_file(tmp_path):
    rows = [
        (1, "Zoë", 1_200_000, 70.5, Decimal("1234.50"), dt.date(2024, 3, 25), True, "02134"),
        (2, "Müller, Jo", -3, 1.125, Decimal("2.00"), dt.date(2024, 1, 2), False, "94110"),
    ]
    clean = Batch(rows, Style()).content
    styles = [
        Style(";", "cp1252", ",", True, "{0:%d.%m.%Y}", "upper"),
        Style("\t", "utf-16", date="{0.month}/{0.day}/{0.year}", case="title"),
        Style("|", "utf-8-sig", grouped=True, date="{0:%d %b %Y}"),
    ]
    header, _, body = clean.partition(b"\n")
    files = [*(Batch(rows, style).content for style in styles), b"Export\n\n" + header.upper() + b"\n" + body]
    project = Project(tmp_path, POLICY)
    for number, content in enumerate([clean, *files]):
        night(project, content, str(number))
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ([name.title() for name in NAMES], *rows):
        book.active.append(row[::-1])
    book.save(tmp_path / "night.xlsx")
    vsplit.run(project, source=tmp_path / "night.xlsx", append=True, batch="workbook")
    night(project, json.loads(json.dumps([dict(zip(NAMES, row, strict=True)) for row in rows], default=str)), "JSON")
    assert [tuple(row.values()) for row in vsplit.join(project).to_pylist()] == rows * 7


@settings(max_examples=int(os.environ.get("VSPLIT_EXAMPLES", "20")))
@given(batches=batches_of_a_table())
def test_batches_in_any_spelling_give_the_values_of_one_run_on_the_whole(tmp_path_factory, batches):
    policy = POLICY | {"encrypt": ["id", "name"], "forbidden": [["dose", "day"]]}
    project, at_once = (Project(tmp_path_factory.mktemp("nights"), policy) for _ in range(2))
    doubted = set()
    for number, batch in enumerate(batches):
        try:
            result = night(project, batch.content, str(number))
        except vsplit.UsageError as error:
            assert re.search(r"night\.csv, line \d+, column '(dose|count|day)'", str(error))
            assert vsplit.status(project).rows == sum(len(each.rows) for each in batches[:number])
            event("refused")
            return
        said = (warning.message for warning in result.warnings if "kept as text" in warning.message)
        doubted.update(name for message in said for name in re.findall(r"'(dose|count|day|price)'", message))
    night(at_once, whole(batches).content, "all")
    typed, got, expected = [row for batch in batches for row in batch.cells], vsplit.join(project), vsplit.join(at_once)
    for position, name in enumerate(NAMES):
        # A column whose first values were ambiguous stays as it was typed, and a warning says so.
        wanted = [row[position] or None for row in typed] if name in doubted else expected[name].to_pylist()
        assert got[name].to_pylist() == wanted
    vsplit.compact(project)
    vsplit.join(project, project.root / "out.csv")
    assert list(csv.reader(io.StringIO((project.root / "out.csv").read_text("utf-8")))) == [NAMES, *typed]


@pytest.mark.parametrize("then", ["id,x\n2,4\n", None])
def test_a_late_retry_is_known_after_its_empty_column_got_a_type(tmp_path, then):
    project = Project(tmp_path, POLICY)
    night(project, "id,x\n1,\n", "1")
    if then:
        night(project, then, "2")
    assert night(project, "id,x\n1,\n", "1", types={"x": "int"}).rows == 0
    with pytest.raises(vsplit.UsageError, match="other rows"):
        night(project, "id,x\n1,7\n", "1", types={"x": "int"})


@pytest.mark.parametrize("typed", ["zip", "Postcode"])
def test_a_type_holds_under_each_name_of_a_renamed_column(tmp_path, typed):
    project = Project(tmp_path, POLICY | {"renamed": {"postcode": "zip"}})
    for batch, name in enumerate(["zip", "postcode", "ZIP"]):
        night(project, f"{name}\n9411{batch}\n", str(batch), types={typed: "string"})
    assert vsplit.join(project).to_pydict() == {"postcode": ["94110", "94111", "94112"]}
    with pytest.raises(vsplit.UsageError, match="'zipp', which is not a column"):
        night(project, "zip\n1\n", "3", types={"zipp": "string"})


def test_types_may_name_a_delete_flag_that_the_batch_lacks(tmp_path):
    project = Project(tmp_path, POLICY | {"delete_flag": "gone"})
    night(project, "id,gone\n1,true\n2,false\n", "1", types={"gone": "bool"})
    night(project, "id\n3\n", "2", types={"gone": "bool"})
    assert vsplit.join(project).to_pydict() == {"id": [2, 3]}


@pytest.mark.parametrize("stored", [["7.0"], ["25/03/2024"], ['"1,200,000"'], ["1", "7.0"]], ids=str)
def test_a_key_that_has_several_spellings_becomes_text_only_if_types_asks(tmp_path, stored):
    project = Project(tmp_path, POLICY | {"primary_key": ["id"]})
    for key in stored:
        night(project, f"id,x\n{key},a\n", key)
    with pytest.raises(vsplit.UsageError, match=r"line 2, column 'id'.*`primary_key`.*`types`"):
        night(project, "id,x\nunknown,b\n", "then")
    night(project, "id,x\nunknown,b\n", "then", types={"id": "string"})
    assert vsplit.join(project)["id"].to_pylist() == [*(key.strip('"') for key in stored), "unknown"]


def test_a_key_of_bare_digits_becomes_text_and_still_matches(tmp_path):
    project = Project(tmp_path, POLICY | {"primary_key": ["id"]})
    night(project, "id,x\n7,a\n", "1")
    (tmp_path / "then.csv").write_text("id,x\n7,b\n007,c\nA1,d\n")
    vsplit.run(project, source=tmp_path / "then.csv", write="merge", batch="2")
    assert vsplit.join(project).to_pydict() == {"id": ["7", "007", "A1"], "x": ["b", "c", "d"]}


@pytest.mark.parametrize(("first", "warns"), [("1,200,000", True), ("1200000", False), ("1.200.000", False)])
def test_a_batch_that_reads_either_way_draws_a_warning_once_the_table_has_had_both_marks(tmp_path, first, warns):
    project = Project(tmp_path, POLICY)
    nights = [night(project, f'n,x\n1,"{text}"\n', str(n)) for n, text in enumerate([first, "2,5", "1,200"])]
    _, second, third = (" ".join(warning.message for warning in result.warnings) for result in nights)
    assert ("last given a decimal point" in second, "ambiguous" in third) == (warns, warns)
