"""Which files of a folder make which table."""

import pytest

import vsplit
from tests.verbs.init.drafts import Draft, folder_of

A, B = {"colour": ["red"], "size": [1]}, {"shape": ["round"], "mass": [2]}


@pytest.mark.parametrize(
    "files",
    [
        {"january.csv": A, "february.csv": A, "README.md": "# Notes"},
        {"2023/a.csv": A, "2024/b.csv": {"size": [1], "colour": ["red"]}},
        {"old.parquet": A, "new.parquet": A | {"mass": [2]}},
        {"day=1/part-0.parquet": A, "day=2/part-0.parquet": B},
        {"a.csv": "ann@example.org,1\n", "b.csv": "bob@example.org,2\n"},
    ],
    ids=["equal headers", "in folders", "a column came", "partitions", "no header"],
)
def test_the_parts_of_one_table_stay_one_table(tmp_path, files):
    draft = Draft(folder_of(tmp_path, files), tmp_path)
    assert (draft.rules["table"], draft.tables) == ("data", {})
    assert vsplit.run(draft.path).rows == 2


def test_parts_whose_headers_differ_a_little_are_still_refused(tmp_path):
    with pytest.raises(vsplit.UsageError, match="another header"):
        Draft(folder_of(tmp_path, {"t1.csv": A, "t2.csv": A | {"mass": [2]}}), tmp_path)


@pytest.mark.parametrize(
    ("files", "rows"),
    [
        ({"a.csv": A, "b.parquet": B, "c.csv": A, "LICENSE.txt": 'It is "free.\n'}, {"a": 1, "b": 1, "c": 1}),
        ({"t1.parquet": A, "t2.parquet": B}, {"t1": 1, "t2": 1}),
        ({"a_1.csv": A, "a_12.csv": A, "a_b.csv": B}, {"a": 2, "a_b": 1}),
        ({"a_jan.csv": A, "a_February.csv": A, "b_mar.csv": B}, {"a": 2, "b_mar": 1}),
        ({"a.csv": A, "b/1.csv": B, "b/about.txt": "For SECRET\nonly\n", "c.txt": "x,y\n"}, {"a": 1, "b": 1, "c": 0}),
        ({"a1.csv": A, "a2.csv": A, "a2_b.csv": B}, {"a1": 1, "a2": 1, "a2_b": 1}),
        ({"a/k=x/0.parquet": A, "a/k=y/0.parquet": A, "b/part-0.parquet": B}, {"a": 2, "b": 1}),
        ({"2023/a.csv": A, "2023/b.csv": B, "2024/a.csv": A, "2024/b.csv": B}, {"a": 2, "b": 2}),
        ({"k=SECRET/a.csv": A, "k=SECRET/b.csv": B, "k=other/a.csv": A}, {"a": 2, "b": 1}),
        ({"x/a.csv": A, "x/b.csv": B, "y/A.csv": B}, {"x_a": 1, "b": 1, "y_A": 1}),
        (
            {"manifests.csv": A, "v1.x [b].csv": B, "${HOME}.csv": A, "no.csv": B, "no.parquet": A},
            {"manifests_2": 1, "v1_x_b": 1, "HOME": 1, "no": 1, "no_2": 1},
        ),
        (
            {"a.csv": A, "b.csv": "SECRET@example.org,1,2\nbob@example.org,2,3\n", "c.csv": "x,y\n"},
            {"a": 1, "b": 2, "c": 0},
        ),
    ],
    ids=[
        "files",
        "numbers",
        "series",
        "months",
        "prose",
        "wide glob",
        "folders",
        "years",
        "partitions",
        "one name",
        "odd names",
        "odd files",
    ],
)
def test_each_row_lands_in_one_table(tmp_path, files, rows):
    draft = Draft(folder_of(tmp_path, files), tmp_path)
    draft.run()
    assert {name: len(draft.rows(name)) for name in draft.tables} == rows
    assert "SECRET" not in draft.text


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(vsplit.UsageError, match=r"In the table c: .*c\.csv"):
        Draft(folder_of(tmp_path, {"a.csv": A, "b.csv": B, "c.csv": ""}), tmp_path)
    assert not list(tmp_path.glob("*.yaml"))
