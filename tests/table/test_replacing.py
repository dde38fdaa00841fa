import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project, contents_of, kinds, people


@pytest.mark.parametrize("names", ["ab", "xy"], ids=["the same location names", "other names"])
@pytest.mark.parametrize("columns", [["p", "q"], ["id", "q"]], ids=["no column shared", "only an ID shared"])
@pytest.mark.parametrize("options", [{}, {"append": True, "batch": "1"}], ids=["replace", "append"])
def test_another_config_with_the_same_vault_and_table_is_refused(project, names, columns, options):
    vsplit.run(project, data=people())
    other = Project(project.root / "q", {"other_columns": "anywhere"}, names)
    before = contents_of(project.root)
    with pytest.raises(vsplit.UsageError, match="a `table` of its own"):
        config = other | {"vault": project["vault"], "key": project["key"]}
        vsplit.run(config, data=pa.table({name: [1] for name in columns}), **options)
    assert contents_of(project.root) == before


def test_another_config_does_not_replace_a_table_that_is_all_encrypted(tmp_path):
    first = Project(tmp_path, {"encrypt": people().column_names})
    vsplit.run(first, data=people())
    other = Project(tmp_path / "q", {"other_columns": "anywhere"}) | {"vault": first["vault"], "key": first["key"]}
    with pytest.raises(vsplit.UsageError, match="a `table` of its own"):
        vsplit.run(other, data=pa.table({"p": range(200)}))
    assert vsplit.join(first) == people()


def test_moving_to_other_locations_warns(project):
    vsplit.run(project, data=people())
    moved = project | {"locations": {name: str(project.root / name) for name in "xy"}}
    assert kinds(vsplit.run(moved, data=people())) == ["replace"]


@pytest.mark.parametrize(("rows", "warned"), [(99, ["replace"]), (100, [])])
def test_a_replace_that_drops_over_half_the_rows_warns(project, rows, warned):
    vsplit.run(project, data=people(), append=True, batch="1")
    assert kinds(vsplit.run(project, data=people(rows))) == warned


def test_no_error_of_an_append_advises_a_replace(project):
    vsplit.run(project, data=people(), append=True, batch="1")
    with pytest.raises(vsplit.UsageError) as other_columns:
        vsplit.run(project | {"encrypt": ["id"], "drop": ["name"]}, data=people(), append=True, batch="2")
    project.parts("a")[0].unlink()
    with pytest.raises(vsplit.IntegrityError) as missing:
        vsplit.run(project, data=people(), append=True, batch="2")
    with pytest.raises(vsplit.IntegrityError) as unreadable:
        vsplit.join(project)
    for error in (other_columns, missing, unreadable):
        assert not any(words in str(error.value) for words in ("replace", "--append", "from the source"))
