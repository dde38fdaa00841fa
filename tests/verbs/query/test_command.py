"""`vsplit query` on the command line."""

import json
import signal
import subprocess
import sys

import duckdb
import pytest

from tests.projects import people
from tests.verbs.query.oracle import assert_same, unsplit


@pytest.fixture(scope="module")
def config(split):
    return split.save()


def test_json_has_the_rows_and_where_they_came_from(cli, config):
    outcome = cli("query", config, "select name, age, count(*) as n from t where id = 3 group by all", "--json")
    assert outcome.json == {
        "warnings": [],
        "columns": ["name", "age", "n"],
        "rows": [["NAME-000003", 21, 1]],
        "row_count": 1,
        "output": None,
        "locations_read": ["a"],
        "fragments": [{"location": "a", "columns": ["age"], "pseudonyms": []}],
        "encrypted": ["id", "name"],
        "with_key": True,
    }


def test_json_is_valid_and_exact_for_every_type(cli, config):
    values = {
        "'nan'::double": "NaN",
        "['-inf'::float]": ["-Infinity"],
        "1e300": 1e300,
        "0.1::double + 0.2": 0.1 + 0.2,
        "1.50": 1.5,
        "{'x': 12345678901234567890.12}": {"x": "12345678901234567890.12"},
        "123456789012345678901234567890::hugeint": 123456789012345678901234567890,
        "date '2020-01-02'": "2020-01-02",
        "date 'infinity'": "infinity",
        "timestamp_ns '2020-01-02 03:04:05.123456789'": "2020-01-02 03:04:05.123456789",
        "interval 2 day": "2 days",
        "'a\\xFF'::blob": "a\\xFF",
        "map {1: [true, null]}": {"1": [True, None]},
        "union_value(k := 1)": {"k": 1},
        "'NaN'": "NaN",
        "null": None,
    }
    outcome = cli("query", config, f"select {', '.join(values)}", "--json")
    assert json.loads(outcome.out, parse_constant=pytest.fail)["rows"] == [list(values.values())]


def test_the_terminal_shows_text_as_text_and_says_what_it_leaves_out(cli, config):
    outcome = cli("query", config, "select '[red]' || chr(27) || sex as \"[bold]x\", null from t, range(6)")
    assert "[bold]x" in outcome.out and "\x1b" not in outcome.out
    assert outcome.out.count("[red]\\x1bSEX-") == outcome.out.count("NULL") - 1 == 1000
    assert "1,200 rows, from a. Only the first 1,000" in outcome.out


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_writes_a_private_file_with_distinct_names(cli, config, tmp_path, suffix):
    path = tmp_path / f"answer.{suffix}"
    outcome = cli("query", config, "select age, zip, age, visits as age_1 from t", "-o", path, "--json")
    assert (outcome.json["row_count"], outcome.json["output"]) == (200, str(path))
    expected = unsplit(people(), "select age, zip, age as age_2, visits as age_1 from t")
    assert_same(duckdb.connect().sql(f"from '{path}'").to_arrow_table(), expected)
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_take_the_types_that_sql_makes(cli, config, tmp_path, suffix):
    sql = "select sum(age), list(age), {'a': 1}, interval 1 day, 'x'::enum('x'), null, now(), map {1: 2} from t"
    assert cli("query", config, sql, "-o", tmp_path / f"x.{suffix}").code == 0
    assert duckdb.connect().sql(f"select #1::int from '{tmp_path}/x.{suffix}'").fetchall() == [
        (sum(people()["age"].to_pylist()),)
    ]
    assert cli("query", config, "select union_value(k := 1)", "-o", tmp_path / f"y.{suffix}").code == 2


def test_an_output_inside_a_location_is_refused(cli, split, config):
    outcome = cli("query", config, "select * from t", "-o", split.root / "a" / "x.csv")
    assert outcome.code == 2 and not (split.root / "a" / "x.csv").exists()


def test_explain_shows_the_route_and_runs_nothing(cli, config, tmp_path):
    outcome = cli("query", config, "select error(name), age, zip from t", "--explain", "-o", tmp_path / "x.csv")
    lines = [line.split() for line in outcome.out.splitlines()]
    assert lines[2:5] == [["a", "age"], ["b", "zip"], ["(vault)", "name"]]
    assert not list(tmp_path.iterdir())
    alone = cli("query", config, "select max(zip) as z from t", "--explain", "--json").json
    assert (alone["columns"], alone["rows"], alone["locations_read"], alone["with_key"]) == (["z"], None, ["b"], False)


def test_bad_sql_exits_2(cli, config):
    outcome = cli("query", config, "selec 1", "--json")
    assert (outcome.code, outcome.json["error"]["kind"]) == (2, "usage")


def test_ctrl_c_stops_a_statement_that_would_never_end(config, tmp_path):
    code = (
        "import vsplit.cli; from vsplit.verbs.query.execution import Execution; answer = Execution._answer;"
        "Execution._answer = lambda self: print('running', flush=True) or answer(self); vsplit.cli.main()"
    )
    sql = "select sum(hash(age + range)) from t, range(1000000000000000)"
    command = [sys.executable, "-c", code, "query", config, sql, "-o", tmp_path / "x.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 128 + signal.SIGINT
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


def test_help_loads_no_heavy_library():
    code = "import sys, vsplit.cli; vsplit.cli.invoke(['query', '-h']); print({'duckdb', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
