import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.connectors.sources.reading import as_csv, read, refusal
from tests.projects import Project
from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.files import text

STRAY = 'id,name,note\n1,Ann,"dizzy\n2,Bob,ok\n3,Cy,scar 2"\n4,Di,ok\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("delimiter", ["\t", ",", ";", "|", ", "])
def test_stray_quotes_are_refused_until_quote_is_set(file, delimiter, end):
    path = file(STRAY.replace(",", delimiter).replace("\n", end))
    message = refusal(path)
    assert "line 2:" in message and "`quote`" in message and "Bob" not in message
    assert read(path, quote="none")["note"].to_pylist() == ['"dizzy', "ok", 'scar 2"', "ok"]
    assert read(path, quote='"')["id"].to_pylist() == [1, 4]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ('id,name,note\n1,Ann,"dizzy\n2,Bob,5"\n', 2),
        ('note,id,name\n"dizzy,1,Ann\nscar 2",2,Bob\n', 2),
        ('id,note,name\n1,"dizzy,Ann\n\n2,scar 2",Bob\n', 2),
        ('id,name,note\n1,Ann,"dizzy, sick\n2,Bob,ok\n3,Cy,a"\n', 2),
        ('name,note\nAnn,"dizzy\nBob,scar 2"\n', 2),
        ('id,name,"note\n1,Bob,scar 2"\n2,Cy,ok\n', 1),
        pytest.param("id,name,note\n" + "0,x,y\n" * 300_000 + STRAY[13:], 300_002, id="late"),
    ],
)
def test_swallowed_rows_are_found_in_any_column_and_row(file, content, line):
    message = refusal(file(content), memory=1 << 20)
    assert f"line {line}:" in message and "`quote`" in message and "Bob" not in message


@pytest.mark.parametrize(
    ("note", "doubted"),
    [("a\nb\n\nc", False), ("1 Main St\nSalem, MA, 01970", False), ("a,b,c\nd", False), ("x\nSalem,MA,01970", True)],
)
def test_honest_cells_of_several_lines_are_read(file, caplog, note, doubted):
    path = file(as_csv([("id", "name", "note"), (1, "Ann", note), (2, "Bob", "ok")]))
    assert read(path)["note"].to_pylist() == [note, "ok"]
    assert ("`quote`" in caplog.text) == doubted


@pytest.mark.parametrize("note", ['{\n  "a": 1,\n  "b": 2\n}', "Hi,\nBest regards,\nAnn", "It cost\n1,200\nin all"])
def test_a_cell_whose_last_line_cannot_be_a_row_is_read_with_a_warning(file, caplog, note):
    assert read(file(as_csv([("name", "note"), ("Ann", note), ("Bob", "ok")])))["note"].to_pylist() == [note, "ok"]
    assert "`quote`" in caplog.text


def test_an_indented_line_in_a_tsv_cell_is_read(file):
    assert read(file('id\tnote\n1\t"plan:\n\trest"\n', "t.tsv"))["note"].to_pylist() == ["plan:\n\trest"]


def test_another_quote_character(file):
    assert read(file("a,b\n'x,''y''',\"z\n"), quote="'").to_pylist() == [{"a": "x,'y'", "b": '"z'}]


@pytest.mark.parametrize(
    ("row", "values"),
    [
        (r'1,"said \"no\" twice",x', ['said "no" twice', "x"]),
        (r'1,"5\"",x', ['5"', "x"]),
        (r"1,Lee\, Ann,x", ["Lee, Ann", "x"]),
        (r"1,Lee\, Ann,", ["Lee, Ann", None]),
        (r"1,a\tb\nc,C:\\x", ["a\tb\nc", "C:\\x"]),
        (r"1,\N,\\N", [None, r"\N"]),
        ("1,a,b\\\nc", ["a", "b\nc"]),
    ],
)
def test_escapes_are_never_silent_and_are_read_with_the_option(file, caplog, row, values):
    path = file(f"id,a,b\n0,p,q\n{row}\n")
    try:
        read(path)
        assert "`escape`" in caplog.text
    except SourceError as error:
        assert "`escape`" in str(error)
    assert list(read(path, escape="backslash").to_pylist()[1].values()) == [1, *values]


def test_backslashes_that_are_not_escapes_get_no_warning(file, caplog):
    assert read(file("id,path\n1,C:\\Users\\new\n"))["path"].to_pylist() == [r"C:\Users\new"]
    assert read(file("id,path\n1,C:\\new\n"), escape="none")["path"].to_pylist() == [r"C:\new"]
    assert not caplog.records


@pytest.mark.parametrize("end", ["", "\\.\n"])
def test_copy_text_keeps_null_and_empty_text_apart(file, end):
    path = file(f'1\t"a"\n2\t\\N\n3\t\n\\N\t\\N\n{end}', "t.tsv")
    table = read(path, quote="none", escape="\\", columns=["id", "note"])
    assert table.to_pydict() == {"id": [1, 2, 3, None], "note": ['"a"', None, "", None]}


@pytest.mark.parametrize("options", [{"quote": "ab"}, {"escape": "n"}, {"quote": ":", "delimiter": ":"}])
def test_a_wrong_quote_or_escape_is_refused(file, options):
    assert f"`{next(iter(options))}`" in refusal(file("a,b\n1,2\n"), **options)


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.text('nN,"\\\r\né', min_size=1, max_size=5), min_size=2, max_size=2), min_size=1, max_size=8),
    st.sampled_from([csv.QUOTE_NONE, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.integers(4, 40),
)
def test_what_python_escapes_comes_back_wherever_blocks_end(tmp_path_factory, rows, quoting, size):
    path = tmp_path_factory.getbasetemp() / "escaped.csv"
    path.write_bytes(as_csv([["a", "b"], *rows], escapechar="\\", doublequote=False, quoting=quoting).encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_CHUNK", size)
        table = read(path, memory=1, delimiter=",", quote='"', escape="\\", header_row=1, encoding="utf-8")
    assert [list(row.values()) for row in table.to_pylist()] == rows


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('id,x\n1,"NULL"\n2,NULL\n', ["NULL", None]),
        ('id,x\n1,"NULL"\n2,NULL\n3,5\'11"\n4,"a" b\n', ["NULL", None, "5'11\"", '"a" b']),
        ('"id","x"\n1,"NULL"\n2,NULL\n', ["NULL", None]),
        ('id,x\n1,"NULL"\nNULL,NULL\n,\n', ["NULL", None]),
        ('"id","x"\n"1","NULL"\n"2","a"\n', [None, "a"]),
        ('"id","x"\n1,"NULL"\n2,5\n', [None, 5]),
        pytest.param('"id","x"\n' + '"1","NULL"\n' * 2000 + '"2",NULL\n', ["NULL"] * 2000 + [None], id="late"),
    ],
)
def test_a_quoted_marker_is_text_unless_the_file_quotes_everything(file, content, values):
    assert read(file(content), null_values=["NULL"])["x"].to_pylist() == values


def test_a_quoted_marker_is_null_in_a_column_declared_as_numbers(file):
    assert read(file('id,x\n1,"NA"\n2,5\n'), null_values=["NA"], types={"x": "int"})["x"].to_pylist() == [None, 5]


def test_csv_output_keeps_a_quoted_marker_apart_from_null(file, tmp_path):
    config = Project(tmp_path / "p", {"anywhere": ["id", "x"]})
    config["source"] = {"url": str(file('id,x\n1,"NULL"\n2,NULL\n')), "null_values": ["NULL"]}
    vsplit.run(config)
    vsplit.join(config, tmp_path / "joined.csv")
    vsplit.query(config, "select * from t order by id", output=tmp_path / "answer.csv")
    for name in ("joined.csv", "answer.csv"):
        assert read(tmp_path / name, null_values=["NULL"])["x"].to_pylist() == ["NULL", None]


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*",,;\t\"'\\\n\n\r 1.\0", "SECRET", "NULL", "\\N", "2024-01-31"]), max_size=30),
    st.sampled_from([None, "none", "'"]),
    st.sampled_from([None, "backslash"]),
)
def test_any_text_gives_a_table_or_an_error_without_a_cell(tmp_path_factory, tokens, quote, escape):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(tokens).encode())
    try:
        assert read(path, quote=quote, escape=escape, null_values=["NULL"]).num_columns
    except SourceError as error:
        assert "SECRET" not in str(error)
