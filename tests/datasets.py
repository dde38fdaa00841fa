"""A config with three related tables, for a test to work on."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.projects import Project

__all__ = ["ehr"]

# It needs two locations: a gets sex, birth_year, ward and code, with pseudonyms to join them, and b gets zip and day.
RULES = {
    "tables": {
        "patients": {"primary_key": ["id"], "encrypt": ["name"]},
        "visits": {"primary_key": ["id"], "references": {"patient": "patients.id"}},
        "diagnoses": {"primary_key": ["visit", "rank"], "references": {"visit": "visits.id"}, "anywhere": ["rank"]},
    },
    "forbidden": [
        ["patients.birth_year", "patients.zip"],
        ["patients.zip", "diagnoses.code"],
        ["patients.birth_year", "visits.day"],
    ],
    "together": [["patients.sex", "patients.birth_year", "diagnoses.code"], ["visits.ward", "diagnoses.code"]],
}


def records(count=120, first=0):
    """Each patient has one to three visits, and each visit two diagnoses. Keys are text, to be found in raw bytes."""
    people = range(first, first + count)
    visits = [(i, 10 * i + n) for i in people for n in range(1 + i % 3)]
    diagnoses = [(visit, rank) for _, visit in visits for rank in (1, 2)]
    return {
        "patients": pa.table(
            {
                "id": pa.array([f"PATIENT-{i:05d}" for i in people], pa.string()),
                "name": pa.array([f"NAME-{i:05d}" for i in people], pa.string()),
                "birth_year": pa.array([1940 + i * 7 % 60 for i in people], pa.int64()),
                "zip": pa.array([f"ZIP-{i % 13:03d}" for i in people], pa.string()),
                "sex": pa.array([f"SEX-{i % 2}" for i in people], pa.string()),
            }
        ),
        "visits": pa.table(
            {
                "id": pa.array([f"VISIT-{visit:06d}" for _, visit in visits], pa.string()),
                "patient": pa.array([f"PATIENT-{i:05d}" for i, _ in visits], pa.string()),
                "day": pa.array([visit * 11 % 97 for _, visit in visits], pa.int64()),
                "ward": pa.array([f"WARD-{visit % 7}" for _, visit in visits], pa.string()),
            }
        ),
        "diagnoses": pa.table(
            {
                "visit": pa.array([f"VISIT-{visit:06d}" for visit, _ in diagnoses], pa.string()),
                "rank": pa.array([rank for _, rank in diagnoses], pa.int64()),
                "code": pa.array([f"CODE-{(visit + 5 * rank) % 17}" for visit, rank in diagnoses], pa.string()),
            }
        ),
    }


class Ehr(Project):
    def __init__(self, root, rules=RULES, locations="abc"):
        super().__init__(root, rules, locations)
        del self["table"]
        self["dataset"] = "ehr"

    def with_sources(self, tables):
        for name, rows in tables.items():
            pq.write_table(rows, self.root / f"{name}.parquet")
            self["tables"][name]["source"] = str(self.root / f"{name}.parquet")
        return self

    def held(self, location):
        """Each table as an analyst at `location` would read it, with plain pyarrow."""
        tables = {}
        for pointer in (self.root / location / self["dataset"]).glob("*/_current.json"):
            parts = [pq.read_table(pointer.parent / file) for file in json.loads(pointer.read_text())["files"]]
            tables[pointer.parent.name] = pa.concat_tables(parts, promote_options="permissive")
        return tables


@pytest.fixture
def ehr(tmp_path):
    return Ehr(tmp_path)


def without_patients(tables, *numbers):
    """A visit's number is ten times its patient's, and a little more."""
    owners = {"patients": ("id", 1), "visits": ("id", 10), "diagnoses": ("visit", 10)}
    return {
        name: tables[name].filter(
            [int(key.partition("-")[2]) // scale not in numbers for key in tables[name][column].to_pylist()]
        )
        for name, (column, scale) in owners.items()
    }
