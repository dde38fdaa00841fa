import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.connectors.sources.fast_and_slow import assert_agree
from tests.connectors.sources.reading import MEMORY, read, refusal
from vsplit_connectors.sources.csv.reader import DelimitedPiece


def test_files_with_one_header_are_parsed_together_within_memory(file, tmp_path, monkeypatch):
    sizes, parsed = [], DelimitedPiece.parsed
    monkeypatch.setattr(DelimitedPiece, "parsed", lambda *given: sizes.append(len(given[1].data)) or parsed(*given))
    for number in range(40):
        file(f"a,b\n{number},x\n", f"d/day={number % 2}/{number}.csv")
    expected = [{"a": number, "b": "x", "day": day} for day in (0, 1) for number in range(day, 40, 2)]
    assert read(tmp_path / "d").to_pylist() == expected
    assert len(sizes) == 2
    sizes.clear()
    assert read(tmp_path / "d", memory=1 << 10).to_pylist() == expected
    assert max(sizes) <= 32


def test_an_error_names_the_file_and_its_own_line(file, tmp_path):
    for number, rows in enumerate(["1,x\n", "2,x\n", "3,x\n\nfour,x\n", "5,x\n"]):
        file(f"a,b\n{rows}", f"d/{number}.csv")
    assert "2.csv, line 4, column 'a'" in refusal(tmp_path / "d", types={"a": "int"})


def test_a_quote_does_not_reach_into_the_next_file(file, tmp_path):
    for number, rows in enumerate(["1,x\n", '2,"x\n', '3,x"\n']):
        file(f"a,b\n{rows}", f"d/{number}.csv")
    assert "1.csv, line 2: cell 2 opens a quote" in refusal(tmp_path / "d")


CELLS = st.sampled_from(
    [*"123x", "02", "2.5", "", '""', "NULL", '"NULL"', '"1"', '"x,y"', '"x\ny"', '"x""y"', "é", " x", "Total", "\\N"]
)
ROWS = st.lists(st.lists(CELLS, min_size=3, max_size=3), max_size=3)
ENDINGS = st.sampled_from(["", "\n", "\n", "\r\n", "\n\n", "\x1a", "\n\x1a", ",\n", "\n,,\n"])
OPTIONS = [{}, {"null_values": ["NULL", ""]}, {"null_values": ["NULL", "1"], "types": {"a": "string"}}, {"quote": '"'}]


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(ROWS, ENDINGS, st.sampled_from(["utf-8", "utf-8", "utf-8-sig", "utf-16"])), min_size=3, max_size=5
    ),
    st.sampled_from(["a,b,c", '"a","b","c"']),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["{}.csv", "p={}/t.csv"]),
    st.sampled_from(OPTIONS),
    st.sampled_from([MEMORY, 1 << 11]),
)
def test_files_give_the_same_cells_together_and_apart(tmp_path, files, header, end, mark, name, options, memory):
    folder = Path(tempfile.mkdtemp(dir=tmp_path))
    for number, (rows, ending, encoding) in enumerate(files):
        (path := folder / name.format(number)).parent.mkdir(exist_ok=True)
        path.write_bytes((end.join([header, *map(",".join, rows)]) + ending).replace(",", mark).encode(encoding))
    assert_agree(folder, memory=memory, **options)


def test_a_file_with_trailing_separators_may_have_a_cell_that_ends_in_a_backslash(file, tmp_path):
    file("a,b\nx,y\n", "d/0.csv")
    file("a,b\nC:\\,z,\n", "d/1.csv")
    assert read(tmp_path / "d").to_pydict() == {"a": ["x", "C:\\"], "b": ["y", "z"]}
