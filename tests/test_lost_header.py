"""A file that lost its header has cells where the names should be. No message or config may show them."""

import openpyxl
import pytest

import vsplit
from tests.projects import Project

BELOW = [["2", "Bob Ray", "b@example.org", "cold"], ["3", "Cy Poe", "c@example.org", "flu"]]
CELLS = ["Nameer", "a@example"]


def save(path, rows):
    if path.suffix == ".csv":
        path.write_text("".join(",".join(row) + "\n" for row in rows))
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    return path


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize("first", [["1", "Nameer", "a@example.org", "result"], ["x", "Nameer", "none", "result"]])
def test_no_verb_shows_the_first_row(tmp_path, cli, name, first):
    project = Project(tmp_path, {"encrypt": ["id", "name", "email"], "anywhere": ["result"]})
    project["source"] = str(save(tmp_path / name, [["id", "name", "email", "result"], *BELOW]))
    config = project.save()
    assert cli("run", config).code == 0
    save(tmp_path / name, [first, *BELOW])
    for verb, *flags in (
        ["run"],
        ["run", "--append", "--batch", "b"],
        ["plan"],
        ["audit", "--from-source"],
        ["verify", "--against-source"],
    ):
        outcome = cli(verb, config, *flags)
        assert outcome.code in (1, 2)
        assert "header" in outcome.out + outcome.err
        assert not any(cell in outcome.out + outcome.err for cell in CELLS)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [["1", "Nameer", "a@example.org", "result"], *BELOW],
        [["Nameer", "a@example.org"]],
        [["Nameer", "result"], ["Bob", "cold"]],
        [["Nameer", "MRN-0042"], ["bob", "MRN-0043"]],
    ],
)
def test_init_writes_no_cell_and_its_config_keeps_the_first_row(tmp_path, caplog, name, rows):
    config = vsplit.init(save(tmp_path / name, rows), tmp_path / "c.yaml")
    assert not any(cell in config.read_text() + caplog.text for cell in CELLS)
    vsplit.run(config)
    assert [list(map(str, row.values())) for row in vsplit.join(config).to_pylist()] == rows


@pytest.mark.parametrize(
    "rows",
    [
        [["Country", "2020", "1/22/20"], ["Peru", "1500", "3"]],
        [["Name", "City"], ["Ann", "Rome"]],
        [["fruit", "colour"], ["apple", "red"]],
        [["id", "ICD10"], ["1", "E11"], ["2", "J45"]],
        [["age", "smoker"], ["30", "smoker"], ["40", "non-smoker"]],
        [["Name", "Department", "Title"], ["Ann", "Sales", "Manager"]],
    ],
)
def test_init_keeps_a_real_header(tmp_path, rows):
    config = vsplit.init(save(tmp_path / "t.csv", rows), tmp_path / "c.yaml")
    vsplit.run(config)
    assert vsplit.join(config).column_names == rows[0]


@pytest.mark.parametrize(
    "content",
    [
        "Nameer,,flu\nBob,12,cold\n",
        "3f2504e0-4f89-41d3-9a0c-0305e82c3301,Nameer Al-Said\nc9a646d3-9c61-4cb7-bfcd-ee2522c8f633,Bob Ray\n",
    ],
)
def test_init_notices_a_first_row_with_an_empty_cell_or_a_uuid(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    config = vsplit.init(tmp_path / "t.csv", tmp_path / "c.yaml")
    assert "Nameer" not in config.read_text()
    assert vsplit.run(config).rows == 2
