"""A new column goes only where it completes no forbidden set. What a location got is read from its files."""

from typing import get_args

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project, contents_of
from vsplit.solver.problem import Method

POLICY = {"encrypt": ["id"], "forbidden": [["age", "zip"]], "primary_key": ["id"], "other_columns": "anywhere"}


def rows(*columns, first=0):
    ids = [first, first + 1]
    return pa.table({"id": ids} | {column: [f"{column.upper()}-{i}" for i in ids] for column in columns})


def held(project, location):
    return {name for path in project.parts(location) for name in pq.read_schema(path).names}


def directly(project):
    vsplit.run(project, data=rows("age", "zip"))
    return {"forbidden": [["age", "zip"], ["city", "age"], ["city", "zip"]]}


def by_what_it_implies(project):
    vsplit.run(project | {"drop": ["state"]}, data=rows("age", "zip", "state"))
    forbidden = [["age", "zip"], ["state", "age"], ["state", "zip"]]
    return {"forbidden": forbidden, "implies": [{"from": ["city"], "to": ["state"]}], "drop": ["state"]}


def by_what_it_implies_with_a_stored_column(project):
    vsplit.run(project, data=rows("age", "zip"))
    return {"implies": [{"from": ["city", "age"], "to": ["zip"]}, {"from": ["city", "zip"], "to": ["id"]}]}


def with_a_column_sent_earlier(project):
    vsplit.run(project | {"together": [["age", "sex"], ["zip", "sex"]]}, data=rows("age", "zip", "sex"))
    vsplit.run(project | {"drop": ["sex"]}, data=rows("age", "zip", "sex"))
    return {"forbidden": [["age", "zip"], ["city", "sex"]], "drop": ["sex"]}


def with_a_column_that_the_source_has_lost(project):
    vsplit.run(project | {"together": [["age", "sex"], ["zip", "sex"]]}, data=rows("age", "zip", "sex"))
    vsplit.run(project | {"anywhere": ["sex"]}, data=rows("age", "zip"))
    return {"forbidden": [["age", "zip"], ["city", "sex"]]}


def with_a_renamed_column(project):
    vsplit.run(project | {"forbidden": [["years", "plz"]]}, data=rows("years", "plz"))
    return {"forbidden": [["age", "zip"], ["city", "age"], ["city", "zip"]], "renamed": {"age": "years", "zip": "plz"}}


def with_another_tables_column(project):
    vsplit.run(project | {"drop": ["sex"]}, data=rows("age", "zip", "sex"))
    other = {"table": "u", "together": [["age", "sex"], ["zip", "sex"]], "vault": str(project.root / "other")}
    vsplit.run(project | other, data=rows("age", "zip", "sex"))
    return {"forbidden": [["age", "zip"], ["city", "sex"]], "drop": ["sex"]}


WAYS = [
    directly,
    by_what_it_implies,
    by_what_it_implies_with_a_stored_column,
    with_a_column_sent_earlier,
    with_a_column_that_the_source_has_lost,
    with_a_renamed_column,
    with_another_tables_column,
]


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize("completes", WAYS)
def test_a_column_that_completes_a_set_everywhere_goes_to_an_unused_location_or_exits_3(
    tmp_path, cli, completes, method
):
    project = Project(tmp_path, POLICY, "ab")
    project.update(completes(project), solver={"method": method}, anywhere=["city"])
    project.with_source(rows("age", "zip", "city", first=1))
    before = contents_of(*(tmp_path / store for store in ("a", "b", "vault")))
    assert cli("run", project.save(), "--merge", "--batch", "2").code == 3
    assert contents_of(*(tmp_path / store for store in ("a", "b", "vault"))) == before

    project["locations"]["c"] = str(tmp_path / "c")
    assert cli("run", project.save(), "--merge", "--batch", "2").code == 0
    assert vsplit.join(project)["city"].to_pylist() == [None, "CITY-1", "CITY-2"]
    assert "city" in held(project, "c") and not held(project, "c") & {"age", "zip", "id"}
    assert not any(b"CITY-" in data or b"city" in data for data in contents_of(tmp_path / "a", tmp_path / "b").values())


def test_another_table_counts_a_renamed_column_as_seen_under_its_former_name(tmp_path):
    project = Project(tmp_path, POLICY | {"forbidden": []}, "ab")
    vsplit.run(project, data=rows("zip"))
    vsplit.compact(project | {"renamed": {"postcode": "zip"}})
    other = project | POLICY | {"table": "u", "vault": str(tmp_path / "other"), "drop": ["zip"]}
    assert [fragment.location for fragment in vsplit.run(other, data=rows("age", "zip")).fragments] == ["b"]
