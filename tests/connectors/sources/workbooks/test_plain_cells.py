"""Sheets are written as XML here, so that they can hold what no one library writes."""

import functools
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from tests.connectors.sources.fast_and_slow import assert_agree
from tests.connectors.sources.reading import MEMORY, read, refusal
from vsplit_connectors.sources import SourceOptions, open_source
from vsplit_connectors.sources.workbooks.xlsx import XlsxSheet

FORMATS = ["General", "00000", "0.00", "yyyy-mm-dd", "d/m/yy h:mm", "h:mm", "[h]:mm:ss", "@"]  # by their styles
TEXTS = [
    *[
        "x",
        "007",
        "",
        " ",
        " x",
        "x\n",
        "a\r\nb",
        "a\tb",
        "\xa0é😀\u2003",
        "a>b",
        "&lt;&amp;amp;&quot;",
        "&#10;x&#xe9;",
    ],
    *["a_x000D_b", "_x0041_", "_x005F_x000D_", "#N/A", "<![CDATA[<f>1</f>]]>"],
]
ITEMS = [
    *(f"<t{space}>{text}</t>" for text in TEXTS for space in ("", ' xml:space="preserve"')),
    '<r><t>a</t></r><r><rPr><b/></rPr><t xml:space="preserve"> b</t></r>',
    '<t>漢</t><rPh sb="0" eb="1"><t>かん</t></rPh>',
]
NUMBERS = [
    *["0", "-0", "-0.0", "7", "-7", "2134", "007", "59", "60", "61", "100", "45322", "45322.5", "45322.999999999"],
    *["0.5", "0.10000000000000001", "1E-7", "1.5E+22", "1E+300", "999999999999999", "9007199254740993", "2958465"],
]


@functools.cache
def parts(epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row, number_format in enumerate(FORMATS, 1):
        book.active.cell(row, 1, 1).number_format = number_format
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        found = {name: archive.read(name).decode() for name in archive.namelist()}
    entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    found["[Content_Types].xml"] = found["[Content_Types].xml"].replace("</Types>", entry)
    items = "".join(f"<si>{item}</si>" for item in ITEMS)
    return found | {"xl/sharedStrings.xml": f'<sst xmlns="{SHEET_MAIN_NS}">{items}</sst>'}


def row(number, *cells, gap=""):
    own = [f'<c r="{letter}{number}"{cell}' for letter, cell in zip("ABC", cells, strict=False) if cell]
    return gap.join([f'<row r="{number}" spans="1:3">', *own, "</row>", ""])


def inline(text):
    return f' t="inlineStr"><is><t>{text}</t></is></c>'


def save(path, rows, epoch=WINDOWS_EPOCH):
    data = row(1, inline("a"), inline("b")) + "".join(rows)
    sheet = f'<worksheet xmlns="{SHEET_MAIN_NS}"><sheetData>{data}</sheetData></worksheet>'
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in (parts(epoch) | {"xl/worksheets/sheet1.xml": sheet}).items():
            archive.writestr(name, xml)
    return path


ALL_CELLS = [
    *(f' s="{style}"><v>{number}</v></c>' for style in range(len(FORMATS)) for number in NUMBERS[:-5]),
    *(f' t="n"><f t="shared" si="0"/><v>{number}</v></c>' for number in NUMBERS),
    *(f' t="s" s="3"><v>{index}</v></c>' for index in range(len(ITEMS))),
    *(f' t="inlineStr"><is>{item}</is></c>' for item in ITEMS[:-4] + ITEMS[-2:]),
    *(f' t="str"><f>A1&amp;"x"</f><v>{text}</v></c>' for text in TEXTS[:-1]),
    *[' t="b"><v>1</v></c>', ' t="e"><f>1/0</f><v>#DIV/0!</v></c>', ' t="d"><v>2024-01-31T10:00:00</v></c>'],
    *[' s="1"/>', "></c>", "><v/></c>", ""],
]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_every_kind_of_cell_is_read_in_blocks_as_it_is_row_by_row(tmp_path, monkeypatch, epoch):
    path = save(tmp_path / "t.xlsx", [row(number, cell) for number, cell in enumerate(ALL_CELLS, 2)], epoch)
    assert len(assert_agree(path)[1]) > 200
    [piece] = open_source(SourceOptions(str(path))).pieces()
    monkeypatch.delattr(XlsxSheet, "_texts")  # Only reading row by row needs this.
    assert piece.survey().rows > 200


CELLS = st.sampled_from(ALL_CELLS) | st.builds(
    ' s="{}"><v>{!r}</v></c>'.format,
    st.integers(0, len(FORMATS) - 1),
    st.floats(0, 60_000) | st.integers(0, 99_999) | st.integers(0, 10**12).map(lambda n: n / 864 / 10**5),
)
CELLS |= st.floats(allow_nan=False, allow_infinity=False).map("><v>{!r}</v></c>".format)
IRREGULAR = [
    *[
        row("{0}", cell)
        for cell in ("><f>1</f></c>", ' s="3"><v>1E+30</v></c>', ' s="99"><v>1</v></c>', "><v>x</v></c>")
    ],
    *[
        row("{0}", cell)
        for cell in (' t="s"><v>999</v></c>', "><v>1</v>", inline("&"), inline(TEXTS[-1]), inline("\1"))
    ],
    row("{0}", "", "", inline("x")),
    row("{0}", "", "", inline(" ")),
    row(1, inline("x")),
    '<row r="{0}"/>',
    '<row r="{0}"><c r="A{0}"/>',
    '<row r="{0}"><c r="B{0}"><v>1</v></c><c r="A{0}"><v>2</v></c></row>',
    "<row><c><v>1</v></c></row>",
    '<!-- <row r="{0}"><c r="A{0}"><v>1</v></c></row> -->',
]


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 2), CELLS, CELLS), min_size=1, max_size=12),
    st.sampled_from(["", "\n  "]),
    st.sampled_from([MEMORY, 1 << 14]),
)
def test_calamine_and_openpyxl_read_the_same_cells(tmp_path, rows, gap, memory):
    number, xml = 1, []
    for step, *cells in rows:
        xml.append(row(number := number + step, *cells, gap=gap))
    assert not isinstance(assert_agree(save(tmp_path / "t.xlsx", xml), memory=memory), str)


@pytest.mark.parametrize("irregular", IRREGULAR)
def test_an_irregular_row_gives_the_same_cells_or_error(tmp_path, monkeypatch, irregular):
    monkeypatch.setattr("vsplit_connectors.sources.workbooks.reader.SAMPLE_ROWS", 2)
    rows = [
        irregular.format(number) if number == 9 else row(number, f"><v>{number}</v></c>") for number in range(2, 12)
    ]
    assert_agree(save(tmp_path / "t.xlsx", rows), sheet="Sheet", memory=1 << 13)


def test_a_far_cell_takes_no_room_for_those_between(tmp_path):
    rows = [row(number, "><v>1</v></c>") for number in range(2, 1100)]
    last = '<row r="1048576"><c r="{}1048576"><v>2</v></c></row>'
    assert read(save(tmp_path / "t.xlsx", [*rows, last.format("A")]))["a"].to_pylist() == [1] * len(rows) + [2]
    assert "row 1048576: there is a value outside" in refusal(save(tmp_path / "t.xlsx", [*rows, last.format("XFD")]))


def test_no_cell_is_lost_to_a_wrong_order(tmp_path):
    swapped = '<row r="2"><c r="B2"><v>1</v></c><c r="A2"><v>2</v></c></row>'
    assert read(save(tmp_path / "t.xlsx", [swapped])).to_pylist() == [{"a": 2, "b": 1}]
    assert "row 2: it is stored" in refusal(save(tmp_path / "t.xlsx", [row(3, inline("x")), row(2, inline("y"))]))
