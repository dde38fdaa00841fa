"""Plain DuckDB on the unsplit table, and the tables that it is compared on."""

import shutil

import duckdb
import pytest

import vsplit
from tests.projects import POLICY, Project, people


def unsplit(table, sql, name="t"):
    with duckdb.cursor() as connection:  # a new database would take longer than the statement
        connection.register("source", table)
        connection.execute(f'CREATE TEMPORARY TABLE "{name}" AS FROM source')
        return connection.sql(sql).to_arrow_table()


def assert_same(found, expected, *, ordered=False):
    """Names, types and values. By `repr`, in which NaN equals itself."""

    def rows(table):
        listed = list(map(repr, zip(*(column.to_pylist() for column in table.columns), strict=True)))
        return listed if ordered else sorted(listed)

    assert found.schema == expected.schema
    assert rows(found) == rows(expected)


def assert_answers(config, table, sql, **options):
    assert_same(vsplit.query(config, sql, **options), unsplit(table, sql), ordered="order by" in sql.rsplit(")")[-1])


def stored(root, table=None, policy=POLICY):
    project = Project(root, policy)
    vsplit.run(project, data=people() if table is None else table)
    return project


def leave_only(project, location):
    """As for an analyst there."""
    (project.root / "key").unlink()
    for name in {*project["locations"], "vault"} - {location}:
        shutil.rmtree(project.root / name, ignore_errors=True)
    return project


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    """`people()`, for tests that change nothing."""
    return stored(tmp_path_factory.mktemp("split"))
