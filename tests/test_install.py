"""The distribution, away from the checkout and with no extra."""

import re
import subprocess
import sys
import tomllib
import zipfile

import pytest

from tests.projects import ROOT

EXTRAS = [
    "airflow",
    "pandas",
    "polars",
    "pyspark",
    "openpyxl",
    "python_calamine",
    "adbc_driver_manager",
    "azure",
    "google",
]
SCRIPT = """
import sys
from importlib.machinery import PathFinder

class WithoutExtras(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in {extras} else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutExtras
sys.path.insert(0, sys.argv.pop(1))
import vsplit.cli, vsplit_connectors
assert vsplit.__file__.startswith(sys.path[0]) and vsplit_connectors.__file__.startswith(sys.path[0])
vsplit.cli.main()
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "location")
    return folder / "location"


def test_the_wheel_has_two_typed_packages_and_none_named_connectors(installed):
    assert sorted(path.name for path in installed.iterdir() if not path.suffix) == ["vsplit", "vsplit_connectors"]
    assert len(list(installed.glob("*/py.typed"))) == 2 and list(installed.glob("*.dist-info/licenses/LICENSE"))


def test_the_wheel_runs_the_main_job_with_no_extra(installed, hospital):
    def vsplit(command, *arguments):
        line = [sys.executable, "-c", SCRIPT.format(extras=EXTRAS), installed, command, hospital.save(), *arguments]
        return subprocess.run(line, cwd=hospital.root, capture_output=True, text=True)

    assert "3 fragments, proved minimal" in vsplit("run").stdout
    assert vsplit("verify", "--against-source").returncode == 0
    assert vsplit("join", "-o", "back.csv").returncode == 0
    assert "15524" in vsplit("query", "select count(*) from covid_tests", "--json").stdout
    assert vsplit("audit", "--html", "audit.html").returncode == 0
    missing = vsplit("run", "--engine", "spark")
    assert missing.returncode == 2 and "[spark]" in missing.stderr
    for extra, store in {"azure": {"url": "az://c", "account": "north"}, "gcs": {"url": "gs://b"}}.items():
        hospital["vault"] = store | {"endpoint_url": "http://127.0.0.1:9"}
        missing = vsplit("status")
        assert missing.returncode == 2 and f"'vsplit[{extra}]'" in missing.stderr


def test_every_dependency_states_its_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert all(re.search(r">=\d", requirement) for requirement in project["dependencies"])
