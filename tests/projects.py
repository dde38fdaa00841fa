"""A config, with its stores and its key, for a test to work on."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from vsplit.cli import invoke

__all__ = ["cli", "hospital", "project"]

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "sample_data" / "covid_testing.csv"

# For `people`. It needs two fragments: a gets age and sex, b gets zip and illness, and both get visits.
POLICY = {
    "encrypt": ["id", "name"],
    "forbidden": [["age", "zip"], ["sex", "illness"]],
    "together": [["age", "sex", "visits"], ["zip", "illness", "visits"]],
}


def people(count=200, first=0):
    """Each text column has values of its own, so that a search of raw bytes can tell them apart."""
    ids = range(first, first + count)
    return pa.table(
        {
            "id": pa.array(ids, pa.int64()),
            "name": pa.array([f"NAME-{i:06d}" for i in ids], pa.string()),
            "age": pa.array([i * 7 % 90 for i in ids], pa.int64()),
            "sex": pa.array([f"SEX-{i % 3}" for i in ids], pa.string()),
            "zip": pa.array([f"ZIP-{i // 10:05d}" for i in ids], pa.string()),
            "illness": pa.array([None if i % 11 == 0 else f"ILL-{i % 5}" for i in ids], pa.string()),
            "visits": pa.array([i % 4 / 2 for i in ids], pa.float64()),
        }
    )


class Project(dict):
    """It is the config, as the verbs take it, and can be changed like any dict."""

    def __init__(self, root, policy=POLICY, locations="abc"):
        self.root = Path(root)
        self.root.mkdir(parents=True, exist_ok=True)
        stores = {"locations": {name: str(self.root / name) for name in locations}, "vault": str(self.root / "vault")}
        super().__init__({"table": "t", **json.loads(json.dumps(policy)), **stores, "key": str(self.root / "key")})

    def on_s3(self, server, versioned=False):
        self.update(locations={name: server.bucket(versioned) for name in self["locations"]})
        self.update(vault=server.bucket(versioned))
        return self

    def with_source(self, table):
        pq.write_table(table, self.root / "source.parquet")
        self["source"] = str(self.root / "source.parquet")
        return self

    def save(self):
        """Write it as a file, for the command line."""
        (self.root / "config.yaml").write_text(yaml.safe_dump(dict(self), sort_keys=False))
        return str(self.root / "config.yaml")

    def files(self, store):
        return sorted(path for path in (self.root / store).rglob("*") if path.is_file())

    def parts(self, store):
        return [path for path in self.files(store) if path.suffix == ".parquet"]

    def fragment(self, location):
        """What an analyst there would read, with plain pyarrow."""
        return pa.concat_tables(pq.ParquetFile(path).read() for path in self.parts(location))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def hospital_project(root):
    config = yaml.safe_load((ROOT / "configs" / "hospital.yaml").read_text())
    locations = config.pop("locations")
    config.pop("hold_back")
    return Project(root, config | {"source": str(SAMPLE)}, locations)


@pytest.fixture
def hospital(tmp_path):
    """configs/hospital.yaml without `hold_back`, writing under `tmp_path`."""
    return hospital_project(tmp_path)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """The command line, in this process."""

    def call(*arguments):
        capsys.readouterr()
        code = invoke([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


def kinds(result):
    """The kinds of a result's warnings, without the first run's reminder to back the key up."""
    return [warning.kind for warning in result.warnings if warning.kind != "key_created"]


def contents_of(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


def copy_over(source, target):
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)
