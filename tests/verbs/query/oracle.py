"""Plain DuckDB on the unsplit table, and the tables that it is compared on."""

import shutil

import duckdb
import pytest

import vsplit
from tests.examples import code_blocks
from tests.projects import POLICY, ROOT, Project, people


def unsplit(table, sql, name="t"):
    """`table` may be a dict of several, by name."""
    with duckdb.cursor() as connection:  # a new database would take longer than the statement
        for each, rows in (table if isinstance(table, dict) else {name: table}).items():
            connection.register("source", rows)
            connection.execute(f'CREATE TEMPORARY TABLE "{each}" AS FROM source')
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


def assert_answers_on_keys(config, tables, sql):
    """The statement has pseudonyms, and DuckDB gets the true keys in their place."""
    expected = unsplit(tables, sql.replace("_pseudonym", ""))
    assert expected.num_rows
    assert_same(vsplit.query(config, sql), expected, ordered="order by" in sql.rsplit(")")[-1])


def analyst(project, location):
    """The config of someone who has no key, and reaches one location."""
    away = {name: str(project.root / "away" / name) for name in project["locations"] if name != location}
    return project | {"key": str(project.root / "away" / "key"), "locations": project["locations"] | away}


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


def plain_duckdb(folder):
    """Follow the recipe in the docs, and return its connection."""
    (recipe,) = (block for block in code_blocks(ROOT / "docs" / "query.md", "python") if "duckdb.connect" in block)
    exec(recipe.replace('"out/cloud_a/ehr"', repr(str(folder))), names := {})
    return names["database"]
