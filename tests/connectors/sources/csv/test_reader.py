import bz2
import csv
import gzip
import subprocess
import sys

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.connectors.sources.reading import as_csv, cells, read, refusal, written
from vsplit_connectors.sources import SourceOptions, open_source
from vsplit_connectors.sources.csv import reader, records
from vsplit_connectors.sources.files import text

CLEAN = 'id,name,amount\n1,José Müller,1.5\n2,"Lee, Ann",20.25\n3,Zoë,-3\n'
TABLE = {"id": [1, 2, 3], "name": ["José Müller", "Lee, Ann", "Zoë"], "amount": [1.5, 20.25, -3.0]}
ROWS = cells(CLEAN)
SEMICOLONS = as_csv(ROWS, delimiter=";")

FORMS = {
    "clean": (CLEAN, ""),
    "bom": ("\ufeff" + CLEAN, ""),
    "utf-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "utf-16 with no mark": (CLEAN.encode("utf-16-be"), "utf-16-be"),
    "utf-32": (CLEAN.encode("utf-32"), "UTF-32"),
    "cp1252": (CLEAN.encode("cp1252"), "cp1252"),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 2), ""),
    "no last line end": (CLEAN.rstrip(), ""),
    "semicolons": (SEMICOLONS, "semicolons"),
    "tabs": (as_csv(ROWS, delimiter="\t"), "tabs"),
    "pipes": (as_csv(ROWS, delimiter="|"), "pipes"),
    "sep line": ("sep=:\r\n" + as_csv(ROWS, delimiter=":"), ""),
    "all quoted": (as_csv(ROWS, quoting=csv.QUOTE_ALL), ""),
    "spaces": ('id, name, amount\n1, José Müller, 1.5\n2, "Lee, Ann", 20.25\n3, Zoë, -3\n', "a space follows"),
    "spaces but not before quotes": (CLEAN.replace(",", ", ").replace(' "Lee, ', '"Lee,'), "a space follows"),
    "title": ("Patients\n\n" + CLEAN, "line 3"),
    "many empty lines first": ("\n" * 1500 + CLEAN, ""),
    "padded title": (",,\nPatients,,\n" + CLEAN, "line 3"),
    "export details": ("Made,2024-01-31\nBy,me\n\n" + CLEAN, "line 4"),
    "title with a comma": ("Patients, 2024\n" + SEMICOLONS, "line 2"),
    "comments": ("# one, two, three, four\n" + CLEAN, "line 2"),
    "empty lines": (CLEAN.replace("\n2", "\n\n  \n2") + "\n\n", ""),
    "rows of separators": (CLEAN + ",,\n,,\n", "nothing in any cell"),
    "trailing separators": (CLEAN.replace("\n", ",,\n"), "no name and no values"),
    "trailing separators below the header": (CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1), ""),
    "one trailing separator": (CLEAN.replace("1.5", "1.5,"), ""),
    "empty first column": ("".join(f",{line}\n" for line in CLEAN.splitlines()), "no name and no values"),
    "decimal commas": (SEMICOLONS.replace(".", ","), "N,NN"),
    "ctrl-z": (CLEAN + "\x1a", ""),
    "gzip in two members": (gzip.compress(CLEAN[:20].encode(), mtime=0) + gzip.compress(CLEAN[20:].encode()), ""),
    "zstd": (pa.compress(CLEAN.encode(), "zstd", asbytes=True), ""),
    "bz2": (bz2.compress(CLEAN.encode()), ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table_and_says_its_guess_once(file, caplog, form):
    content, guess = FORMS[form]
    assert read(file(content)).to_pydict() == TABLE
    if guess:
        assert sum(guess in record.message for record in caplog.records if record.name == "vsplit.sources") == 1
    else:
        assert not caplog.records


def test_options_override_the_guesses(file, caplog):
    path = file('a "title\nx;y|z\n1;2|Ж\n'.encode("cp1251"))
    assert read(path, delimiter="|", encoding="cp1251", header_row=2).to_pydict() == {"x;y": ["1;2"], "z": ["Ж"]}
    assert not caplog.records


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Иван Петров,Мария Смирнова,Алексей Кузнецов,Ольга Попова,Дмитрий Соколов,Наталья Лебедева"),
        ("cp932", "山田 たろう,佐藤 はなこ,鈴木 いちろう,高橋 さくら,田中 ひろし,渡辺 ゆうこ,表 そうた"),
    ],
)
def test_a_code_page_that_is_not_western_is_found(file, caplog, encoding, names):
    rows = [("id", "name"), *enumerate(names.split(","))]
    assert read(file(as_csv(rows).encode(encoding)))["name"].to_pylist() == names.split(",")
    assert encoding in caplog.text


def test_too_little_text_to_tell_the_code_page_is_refused(file):
    assert "`encoding`" in refusal(file("id,name\n1,Иван\n".encode("cp1251")))


def test_a_code_page_that_shows_only_late_is_found(file):
    table = read(file(b"id,name\n" + b"1,abcdefghijklmnop\n" * 150_000 + b"2,Zo\xeb\n"))
    assert (len(table), table["name"][-1].as_py()) == (150_001, "Zoë")


@pytest.mark.parametrize("first", ["utf-8", "cp1252"])
def test_mixed_encodings_are_refused_with_the_line(file, first):
    last = "2,Zoë\n".encode("cp1252" if first == "utf-8" else "utf-8")
    content = "id,name\n1,José\n".encode(first) + b"1,abcdefghijklmnop\n" * 150_000 + last
    assert "line 150003: the file mixes encodings" in refusal(file(content))


def test_blank_and_repeated_names_become_distinct(file):
    table = read(file("a,,a,a_2,A, ,b\n1,2,3,4,5,6,7\n"))
    assert table.to_pylist() == [{"a": 1, "column_2": 2, "a_3": 3, "a_2": 4, "A": 5, "column_6": 6, "b": 7}]


def test_a_file_with_no_header_takes_its_names_from_the_options(file, caplog):
    body = file(CLEAN.partition("\n")[2])
    assert read(body, columns=list(TABLE)).to_pydict() == TABLE
    assert not caplog.records
    assert len(read(body)) == 2
    assert "set `columns`" in caplog.text
    assert "José" not in caplog.text


def test_given_names_replace_a_header(file):
    assert read(file(CLEAN), columns=list(TABLE)).to_pydict() == TABLE
    assert read(file(CLEAN), columns=["a", "b", "c"], header_row=1)["a"].to_pylist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",value\nann,x\nbob,y\n", ["column_1", "value"]),
        ("name,,\nann,1,2\nbob,3,4\n", ["name", "column_2", "column_3"]),
        ("name\nLee, Ann\nDoe, John\n", ["name"]),
        ("x;y,p|q,id\n", ["x;y", "p|q", "id"]),
        ("a, b\n1,\n", ["a", " b"]),
        ("note\na;b\nplain\nother\n", ["note"]),
        ("price, EUR;weight, kg\n1,5;2,5\n3,5;4,5\n", ["price, EUR", "weight, kg"]),
    ],
)
def test_a_sparse_or_odd_header_is_not_taken_for_a_title(file, content, names):
    table = read(file(content))
    assert (table.column_names, len(table)) == (names, content.count("\n") - 1)


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("a,b\n1,SECRET\nSECRET\n3,4\n", 3),
        ("a,b\n1,2\n3,4,SECRET\n", 3),
        ("a,b\nSECRET,x,y\nSECRET,z,w\nq,r,s\n", 2),
        ('a,b\r\n"x\r\ny",1\r\n\r\nSECRET\r\n', 5),
        ('a,b\n1,"SECRET\n2,x\n3,y\n', 2),
        ('a,b\n1,"SECRET\n2,x\n3,"y"\n', 2),
        ('a,b\n1,x\n2,"SECRET', 3),
        ("amount\n1,5\n2,5\n", 2),
        pytest.param("a,b\n" + "1,2\n" * 600_000 + "SECRET\n", 600_002, id="late"),
        pytest.param("a,b,\n" + "1,2,\n" * 2000 + "1,2,SECRET\n", 2002, id="late value under no name"),
    ],
)
def test_a_ragged_row_or_an_open_quote_is_refused_with_its_line(file, content, line):
    message = refusal(file(content), memory=1 << 20)
    assert f"line {line}:" in message
    assert "SECRET" not in message


def test_quotes_inside_a_bare_cell_are_text(file):
    table = read(file('a,b\n5\'11",x\n"Big" Al,"two\nlines"\n6","z"\n'))
    assert table.to_pydict() == {"a": ["5'11\"", '"Big" Al', '6"'], "b": ["x", "two\nlines", "z"]}


def test_empty_text_and_null_stay_apart(file):
    content = 'a,b\n"",1\n,2\nx,\n'
    table = read(file(content))
    assert table.to_pydict() == {"a": ["", None, "x"], "b": [1, 2, None]}
    assert written(table) == content


def test_a_quoted_crlf_survives_on_every_block_edge(file, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 1)
    monkeypatch.setattr(text, "_marked", lambda *_: None)
    path = file('id,s\n0,"zzzzzzzzzzzzzzzA\r\nB"\n1,x\r\n2,"\r"\r')
    for size in range(1, 45):
        monkeypatch.setattr(reader, "_BLOCK", size)
        monkeypatch.setattr(reader, "_BLOCK_PER_COLUMN", 0)
        assert read(path)["s"].to_pylist() == ["zzzzzzzzzzzzzzzA\r\nB", "x", "\r"]


def test_quoted_line_breaks_survive_in_a_file_that_spills(file):
    rows = [("id", "s"), *((str(n), f'{"z" * (n % 50)}\r\n"{n}') for n in range(80_000))]
    assert read(file(as_csv(rows)), memory=1 << 20)["s"].to_pylist() == [row[1] for row in rows[1:]]


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.text('ab,;"\r\n \0é\ufeff', min_size=1, max_size=5), min_size=3, max_size=3), max_size=12),
    st.sampled_from([",", ";", "\t", "§"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.integers(4, 60),
)
def test_any_cells_come_back_wherever_blocks_end(tmp_path_factory, rows, delimiter, end, bare_quotes, size):
    def typed(cell):
        needs_quotes = any(mark in cell for mark in (delimiter, "\r", "\n")) or '"' in (
            cell[0] if bare_quotes else cell
        )
        return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell

    rows = [["first column", "second column", "third column"], *(["x", *row[1:]] for row in rows), *rows]
    content = "".join(delimiter.join(map(typed, row)) + end for row in rows)
    assert cells(content, delimiter=delimiter) == rows
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    path.write_bytes(content.encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_CHUNK", size)
        table = read(path, memory=1, delimiter=delimiter, quote='"', header_row=1, encoding="utf-8")
    assert [list(row.values()) for row in table.to_pylist()] == rows[1:]


def test_a_header_alone_is_an_empty_table(file):
    assert read(file("a,b")).to_pydict() == {"a": [], "b": []}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("\n\n", {}, "is empty"),
        (bytes(range(32)) * 50, {}, "is not text"),
        ("<!DOCTYPE html><p>Sign in", {}, "HTML"),
        (gzip.compress(CLEAN.encode() * 99, mtime=0)[:-20], {}, "cut short"),
        (pa.compress(CLEAN.encode() * 99, "zstd", asbytes=True)[:-9], {}, "cut short"),
        (CLEAN.encode("utf-16")[:-1], {}, "line 4"),
        (b"\xd0\xcf\x11\xe0 workbook", {}, ".xls"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"encoding": "zip"}, "no encoding"),
        (CLEAN, {"encoding": "ascii"}, "line 2: the text is not ascii"),
        (CLEAN, {"delimiter": "ab"}, "one character"),
        (CLEAN, {"header_row": 9}, "no header at line 9"),
        (CLEAN, {"columns": ["a", "a", "b"]}, "twice"),
        (CLEAN, {"columns": ["a", "b"]}, "`columns` names 2"),
        (CLEAN, {"sheet": "Data"}, "does not apply"),
        (CLEAN, {"format": "dbf"}, "no format"),
        (",".join(f"c{n}" for n in range(20_001)), {}, "20,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_input_is_refused_with_its_cause(file, content, options, cause):
    assert cause in refusal(file(content), **options)


def test_an_endless_row_is_refused(file, monkeypatch):
    monkeypatch.setattr(records, "LONGEST_RECORD", 2 << 20)
    monkeypatch.setattr(text, "LONGEST_RECORD", 2 << 20)
    assert "line 1: the row is longer than 2 MiB" in refusal(file("x" * (3 << 20)))
    assert "line 5: the row is longer than 2 MiB" in refusal(file(CLEAN + '4,"' + "x\n" * (3 << 20)), memory=1 << 20)


def test_repetitive_text_stays_encoded(file):
    rows = open_source(SourceOptions(str(file("a,b\n" + "".join(f"x,y{n}\n" for n in range(99)))))).read(1 << 24)
    assert next(rows.batches).schema.types == [pa.dictionary(pa.int32(), pa.string()), pa.string()]


def test_reading_csv_and_parquet_does_not_import_pandas(file, tmp_path):
    import pyarrow.parquet as pq

    path = file("a,b,c,d,e\n1,1.50,31/01/2024,?,true\n,2.25,01/02/2024,x,false\n")
    (tmp_path / "p" / "k=1").mkdir(parents=True)
    pq.write_table(read(path), tmp_path / "p" / "k=1" / "0.parquet")
    script = """if True:
        import io, sys
        from vsplit_connectors.sources import *
        for url in sys.argv[1:]:
            write_csv(open_source(SourceOptions(url, null_values=["?"])).read(1 << 24), sys.stdout.buffer)
        sys.exit("pandas" in sys.modules)"""
    output = subprocess.run([sys.executable, "-c", script, path, tmp_path / "p"], capture_output=True, check=True)
    assert output.stdout.count(b"\n") == 6


def test_given_names_do_not_silently_swap_the_columns_of_a_header(file, caplog):
    path = file("id,SSN,zip\n1,SECRET,02134\n")
    for names in (["id", "zip", "ssn"], ["number", "zip", "ssn"]):
        assert "in another order" in refusal(path, columns=names)
    assert read(path, columns=["id", "zip", "ssn"], header_row=1)["ssn"].to_pylist() == ["02134"]
    assert "in another order" in caplog.text
    assert len(read(file("1,x,id\n"), columns=["id", "sex", "state"])) == 1
    caplog.clear()
    read(file("a,a,b\n1,2,3\n"), columns=["a", "other", "b"], header_row=1)
    assert not caplog.records


def test_a_header_in_another_order_is_also_refused_below_a_title(file):
    assert "in another order" in refusal(file("Export,,\nid,ssn,zip\n1,2,3\n"), columns=["id", "zip", "ssn"])


@pytest.mark.parametrize(("row", "names"), [("B,A,7", "a b c"), ("11,10,10", "10 11 12")])
def test_values_that_equal_given_names_by_chance_are_no_header(file, row, names):
    assert len(read(file(f"{row}\n{row}\n"), columns=names.split())) == 2
