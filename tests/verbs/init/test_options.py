import sqlite3
from contextlib import closing

import pytest
import yaml

import vsplit


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_with_no_header_gets_real_rules_from_the_flags(tmp_path, cli):
    (tmp_path / "t.txt").write_bytes("1|Zoë|41|00501|${X}\n2|Al|7|10001|3,5\n".encode("cp1252"))
    flags = ["--columns", 'visit_id, name,age,zip,"${a, b}"', "--delimiter", "|", "--encoding", "cp1252"]
    flags += ["--decimal", ",", "--null-values", "${X}", "--types", "age=string"]
    assert cli("init", "t.txt", *flags).code == 0
    rules = yaml.safe_load((tmp_path / "t.yaml").read_text())
    assert (rules["primary_key"], rules["encrypt"]) == (["visit_id"], ["visit_id", "name"])
    assert rules["forbidden"] == [[["age"], ["zip"]]]
    vsplit.run("t.yaml")
    assert vsplit.join("t.yaml").to_pylist() == [
        {"visit_id": 1, "name": "Zoë", "age": "41", "zip": "00501", "${a, b}": None},
        {"visit_id": 2, "name": "Al", "age": "7", "zip": "10001", "${a, b}": 3.5},
    ]


def test_options_reach_each_table_of_a_folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.csv").write_text("x,y\nage,colour\n1,NA\n")
    (tmp_path / "data/b.csv").write_text("x,y\nzip,shade\n2,red\n")
    config = vsplit.init("data", header_row=2, null_values=["NA"])
    vsplit.run(config)
    assert [vsplit.join(config, table=name).to_pylist() for name in "ab"] == [
        [{"age": 1, "colour": None}],
        [{"zip": 2, "shade": "red"}],
    ]


@pytest.mark.parametrize("option", [{"table": "b"}, {"query": "select * from b"}])
def test_one_table_of_a_database(tmp_path, option):
    with closing(sqlite3.connect(tmp_path / "d.db")) as connection:
        connection.executescript("create table a (n); create table b (colour); insert into b values ('red')")
    vsplit.run(config := vsplit.init("d.db", **option))
    assert vsplit.join(config).to_pylist() == [{"colour": "red"}]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--types", "zip"], "COLUMN=TYPE"),
        (["--columns", ""], "--columns needs"),
        (["--header-row", "0"], "--header-row"),
        (["--sheet", "one"], "`sheet` does not apply"),
    ],
)
def test_a_bad_option_leaves_no_file(tmp_path, cli, flags, cause):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    outcome = cli("init", "t.csv", *flags)
    assert outcome.code == 2 and cause in outcome.err and not (tmp_path / "t.yaml").exists()


@pytest.mark.parametrize(
    ("table", "column", "is_key"),
    [("visits", "patient_id", False), ("visits", "row_id", False), ("patients", "patient_id", True)],
)
def test_a_key_that_the_next_export_may_repeat_is_only_a_comment(tmp_path, table, column, is_key):
    (source := tmp_path / f"{table}.csv").write_text(f"{column},pulse\n1,60\n2,70\n")
    text = (config := vsplit.init(source)).read_text()
    assert f"primary_key: [{column}]" in text and ("primary_key" in yaml.safe_load(text)) == is_key
    if not is_key:
        vsplit.run(config)
        source.write_text(f"{column},pulse\n1,80\n")
        assert vsplit.run(config, append=True, batch="2").total_rows == 3
