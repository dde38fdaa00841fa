import pytest

import vsplit
from tests.projects import people


def test_a_third_party_store_holds_a_whole_table(project, example_store):
    project["locations"] = {name: f"sqlitestore://{project.root}/{name}.db" for name in "ab"}
    project["vault"] = f"sqlitestore://{project.root}/vault.db"
    vsplit.run(project, data=people())
    vsplit.erase(project, {"id": 0})
    assert vsplit.verify(project).ok
    assert vsplit.join(project) == people()[1:]


def test_an_unknown_scheme_is_refused_by_name(project):
    project["locations"]["a"] = "sqlitestore://somewhere/a.db"
    with pytest.raises(vsplit.UsageError, match="no store handles sqlitestore://"):
        vsplit.run(project, data=people())
