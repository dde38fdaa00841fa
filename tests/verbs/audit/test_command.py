import re
import subprocess
import sys

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project, people
from tests.verbs.audit.tables import TOWNS, pasted, towns
from vsplit.verbs.audit import groups


@pytest.fixture
def leaky(tmp_path):
    return Project(tmp_path, TOWNS).with_source(towns(1000))


def test_only_strict_turns_findings_into_exit_1(leaky, cli):
    config = leaky.save()
    assert cli("audit", config).code == 0
    quiet, as_json = cli("audit", config, "--strict", "--quiet"), cli("audit", config, "--strict", "--json")
    assert (quiet.code, quiet.out) == (1, "") and "city gives zip away" in quiet.err
    assert (as_json.code, as_json.json) == (1, vsplit.audit(config).to_dict())
    passed = cli("audit", pasted(leaky, as_json.json["fix"]), "--strict", "--quiet")
    assert (passed.code, passed.out, passed.err) == (0, "", "")


def test_the_output_says_whether_the_table_or_the_source_was_audited(leaky, cli):
    config = leaky.save()
    assert "Audited the source of t, with the plan that a run would use: 1,000 rows" in cli("audit", config).out
    assert not (leaky.root / "key").exists() and not leaky.files("vault")
    vsplit.run(config, data=towns(300))
    assert re.match("Audited the stored table t, .*: 300 rows", cli("audit", config).out)
    assert re.match("Audited the source .*: 1,000 rows", cli("audit", config, "--from-source").out)
    given = vsplit.audit(config, data=towns(50))
    assert (given.audited, given.rows) == ("source", 50)


def test_a_table_that_cannot_be_opened_is_not_passed_on_the_strength_of_its_source(leaky, cli):
    vsplit.run(leaky)
    (leaky.root / "key").unlink()
    assert cli("audit", leaky.save()).code == 4
    outcome = cli("audit", leaky.save(), "--from-source")
    assert outcome.code == 0 and "ignores what the locations were sent before" in outcome.err


def test_a_config_that_is_ahead_of_the_table_points_to_the_source(leaky, cli):
    vsplit.run(leaky)
    leaky.with_source(towns(10).append_column("new", pa.nulls(10)))["anywhere"] = ["new"]
    outcome = cli("audit", leaky.save())
    assert outcome.code == 2 and "--from-source" in outcome.err
    assert cli("audit", leaky.save(), "--from-source").code == 0


def test_no_output_holds_a_value(project, cli, tmp_path):
    data = people(500)
    data = data.append_column("alias", data["name"]).append_column("area", data["zip"])
    project["together"][0].append("area")
    project["anywhere"] = ["alias"]
    config = project.with_source(data).save()
    page = tmp_path / "report.html"
    text, as_json = cli("audit", config, "--html", page), cli("audit", config, "--json")
    assert {finding["kind"] for finding in as_json.json["findings"]} >= {"copy", "inference"}
    for output in (text.out, text.err, as_json.out, as_json.err, page.read_text()):
        assert not re.search(r"(NAME|SEX|ZIP|ILL)-\d", output, re.IGNORECASE)


def test_an_error_of_duckdb_that_quotes_a_value_is_not_passed_on(leaky, cli, monkeypatch):
    monkeypatch.setattr(groups, "_MERGE", "SELECT 'ZIP-1'::UBIGINT FROM rows")
    outcome = cli("audit", leaky.save())
    assert outcome.code == 70 and "ConversionException" in outcome.err
    assert not re.search(r"(CITY|ZIP|ILL)-\d", outcome.out + outcome.err)


@pytest.mark.parametrize("name", ["a/report.html", "report.txt"])
def test_the_report_goes_only_to_an_html_file_outside_the_locations(leaky, cli, name):
    assert cli("audit", leaky.save(), "--html", leaky.root / name).code == 2
    assert not (leaky.root / name).exists()


def test_the_help_loads_nothing_heavy():
    code = "import sys; from vsplit.cli import invoke; invoke(['audit', '--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "--strict" in words and not {"duckdb", "jinja2", "numpy", "pyarrow"}.intersection(words)
