"""Files beside the table that `verify` cannot look into."""

import pytest

import vsplit
from tests.projects import Project, people


@pytest.mark.parametrize("no_key", [False, True])
def test_lists_the_files_that_it_could_not_inspect(project, no_key):
    vsplit.run(project, data=people())
    (project.root / "a/export.csv").write_text("name,zip\nAlice,02134\n")
    (project.root / "a/broken.parquet").write_bytes(b"PAR1 not a footer PAR1")
    (warning,) = vsplit.verify(project, no_key=no_key).warnings
    assert warning.kind == "uninspected" and "'broken.parquet', 'export.csv'" in warning.message
    assert "Alice" not in warning.message


def test_the_list_is_short(project):
    vsplit.run(project, data=people())
    for number in range(200):
        (project.root / "b" / f"{number}.csv").write_text("x")
    (warning,) = vsplit.verify(project).warnings
    assert "200 files" in warning.message and warning.message.count(".csv") == 10


def test_the_files_of_other_tables_are_not_listed(project):
    vsplit.run(project, data=people())
    other = Project(project.root / "other", {"encrypt": ["p"], "anywhere": ["q"]})
    other.update(table="u", locations={"a": str(project.root / "a/deep")}, vault=str(project.root / "b/vault"))
    vsplit.run(other, data=people().select(["id", "age"]).rename_columns(["p", "q"]))
    for name in ("a/deep/u/_stamp", "b/vault/u/_probe"):
        (project.root / name).write_text("x")
    assert vsplit.verify(project).warnings == []
