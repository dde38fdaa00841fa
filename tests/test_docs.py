"""The docs' examples run, and their links lead somewhere.

`sh` and `python` blocks run in a copy of the checkout, in the page's order, and a `console` block must print what it
shows. A `bash` block needs more than vsplit, such as a cluster, and the tests of that part cover what it does.
"""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from pyarrow import csv

import vsplit
from tests.datasets import records
from tests.examples import code_blocks
from tests.projects import ROOT, Project, people
from tests.servers import free_ports, need, program
from vsplit.config.schema import json_schema

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_ELSEWHERE = {"format.md", "airflow.md", "spark.md"}
RUNNABLE = [
    page
    for page in PAGES
    if page.name not in TESTED_ELSEWHERE and any(code_blocks(page, kind) for kind in ("sh", "python", "console"))
]


@pytest.fixture
def checkout(tmp_path):
    for folder in ("configs", "sample_data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def output_of(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PORT": str(free_ports(1)[0])}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (command, done.stderr)
    return done.stdout


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, checkout):
    need(program("bash") and program("curl"), "bash and curl")
    if page.name != "README.md":  # It shows the first run, and a second one would have nothing to send.
        vsplit.run(checkout / "configs" / "hospital.yaml")
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text()):
        if language == "console":
            for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
                printed = output_of(["bash", "-ec", command], checkout)
                assert [line.rstrip() for line in printed.strip().splitlines()] == shown.strip().splitlines()
        elif language == "sh":
            output_of(["bash", "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{block}"], checkout)
        elif language == "python":
            output_of([sys.executable, "-c", block], checkout)


def test_the_recipe_on_the_query_page_reads_files_that_differ(tmp_path):
    project = Project(tmp_path, {"encrypt": ["id"], "anywhere": ["age", "zip", "note"]})
    vsplit.run(project, data=pa.table({"id": [1], "age": [34], "zip": ["94110"], "note": [None]}))
    project.update(
        links="implicit", renamed={"postcode": "zip"}, together=[["age", "ward"]], forbidden=[["bed", "zip"]]
    )
    night = {"id": [2], "age": [0.5], "postcode": ["02134"], "note": [["late"]], "ward": ["east"], "bed": [7]}
    vsplit.run(project, data=pa.table(night), write="append", batch="night")
    recipe = code_blocks(ROOT / "docs" / "query.md", "python")[-1]

    def read(location):
        names = {}
        exec(recipe.replace("out/cloud_a/covid_tests", str(tmp_path / location / "t")), names)
        return names["table"].to_pydict()

    both = {"age": [34, 0.5], "postcode": ["94110", "02134"], "note": [None, ["late"]], "ward": [None, "east"]}
    assert read("a") == both
    assert read("b") == {"bed": [None, 7]}


def test_the_reader_on_the_format_page_reads_waiting_changes(project):
    (reader,) = code_blocks(ROOT / "docs" / "format.md", "python")
    blocked = "import sys; sys.modules.update(vsplit=None, vsplit_connectors=None)\n"

    def rebuilt():
        output_of(
            [sys.executable, "-c", blocked + reader, "t", "key", "vault", "t.parquet", "a=a", "b=b"], project.root
        )
        return pq.read_table(project.root / "t.parquet").to_pylist()

    project.update(hold_back={"rows": 100}, primary_key=["id"])
    assert vsplit.run(project, data=people(200)).published
    assert rebuilt() == people(200).to_pylist()

    project.update(renamed={"postcode": "zip"}, anywhere=["ward"])
    rows = people(205).rename_columns({"zip": "postcode"}).to_pylist()
    night = [row | {"ward": "east"} for row in rows[197:]]
    assert not vsplit.run(project, data=pa.Table.from_pylist(night), write="merge", batch="night").published
    assert rebuilt() == [row | {"ward": None} for row in rows[:197]] + night

    assert not vsplit.run(project, data=pa.Table.from_pylist(night)).published
    assert rebuilt() == night


def test_the_config_on_the_config_page_runs(checkout):
    (checkout / "c.yaml").write_text(code_blocks(ROOT / "docs" / "config.md", "yaml")[0])
    assert vsplit.run(checkout / "c.yaml").rows == 15_524


def test_the_crontab_line_runs_silently(checkout):
    (line,) = code_blocks(ROOT / "docs" / "operations.md", "crontab")
    command = line.split(maxsplit=5)[5].replace("/opt/vsplit/bin", str(Path(sys.executable).parent))
    done = subprocess.run(
        command.replace("/etc/vsplit", f"{checkout}/configs"), shell=True, env={}, capture_output=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"(?ms)^```.*?^```$|`[^`\n]*`", "", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings], anchor


def test_the_json_schema_is_that_of_the_models_and_tells_good_configs_from_bad():
    schema = json.loads((ROOT / "configs" / "schema.json").read_text())
    generated = json.loads(json_schema())
    for name, definition in [(None, schema), *schema["$defs"].items()]:
        own = generated["$defs"][name] if name else generated
        described = [{key: value["description"] for key, value in d["properties"].items()} for d in (definition, own)]
        assert described[0] == described[1], "python -m vsplit.config.schema > configs/schema.json"
    for config in (ROOT / "configs").glob("*.yaml"):
        jsonschema.validate(yaml.safe_load(config.read_text()), schema)
    for bad in ({"forbiden": []}, {"forbidden": ["a"]}, {"locations": {"a": {"uri": "x"}}}, {"key": {"value": "x"}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(bad, schema)


def test_the_reader_on_the_format_page_reads_a_table_of_a_dataset(ehr):
    (reader,) = code_blocks(ROOT / "docs" / "format.md", "python")
    vsplit.run(ehr, data=records())
    output_of([sys.executable, "-c", reader, "ehr/visits", "key", "vault", "v.parquet", "a=a", "b=b"], ehr.root)
    assert pq.read_table(ehr.root / "v.parquet") == records()["visits"]


def test_the_clinic_tables_are_what_their_script_derives(tmp_path):
    runpy.run_path(str(ROOT / "sample_data" / "derive_clinic.py"))["derive"](tmp_path)
    shipped = (ROOT / "sample_data" / "clinic").iterdir()
    assert {path.name: path.read_bytes() for path in shipped} == {
        path.name: path.read_bytes() for path in tmp_path.iterdir()
    }


def test_the_steps_that_bring_one_table_configs_together(ehr):
    tables = records()
    csv.write_csv(tables["patients"], ehr.root / "patients.csv")
    keys = {"table": "patients", "encrypt": ["id", "name"], "forbidden": [["birth_year", "zip"]], "anywhere": ["sex"]}
    old = Project(ehr.root, keys | {"hold_back": {"rows": 100}, "source": "patients.csv"})
    Path(old.save()).rename(ehr.root / "patients.yaml")
    vsplit.run(ehr.root / "patients.yaml")
    vsplit.join(old, ehr.root / "only-copy.parquet")
    others = {name: rows for name, rows in tables.items() if name != "patients"}
    vsplit.run(ehr, source={"patients": ehr.root / "only-copy.parquet"}, data=others)
    (steps,) = code_blocks(ROOT / "docs" / "datasets.md", "bash")
    output_of(["bash", "-ec", steps], ehr.root)
    assert not len(vsplit.join(old)) and not any(
        pq.read_metadata(p).num_rows for s in "ab" for p in old.parts(f"{s}/patients")
    )
    assert vsplit.verify(ehr, data=tables).ok
    assert "birth_year" in json.loads((ehr.root / "a/patients/_current.json").read_text())["columns"]
