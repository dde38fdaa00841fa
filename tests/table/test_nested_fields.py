import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project

SHAPES = {"struct": lambda fields: fields, "list": lambda fields: [fields], "deep": lambda fields: {"in": [fields]}}


def rows(value):
    return pa.table({"name": ["Ann"], "visit": [value]})


@pytest.fixture
def config(tmp_path):
    return Project(tmp_path, {"encrypt": ["name"], "anywhere": ["visit"]})


@pytest.mark.parametrize("shape", SHAPES)
def test_a_new_field_stops_the_run_until_the_config_covers_it(config, shape):
    old, new = rows(SHAPES[shape]({"ward": 1})), rows(SHAPES[shape]({"ward": 1, "ssn": "SECRET"}))
    path = "visit.in.ssn" if shape == "deep" else "visit.ssn"
    vsplit.run(config, data=old)
    for fate in ("error", "encrypt", "drop"):
        with pytest.raises(vsplit.UsageError, match=rf"clear_fields: \[{path}\]"):
            vsplit.run(config | {"other_columns": fate}, data=new)
    assert vsplit.join(config) == old
    for covered in (
        {"clear_fields": [path]},
        {"other_columns": "anywhere"},
        {"anywhere": [], "encrypt": ["name", "visit"]},
    ):
        vsplit.run(config | covered, data=new)
        assert vsplit.join(config) == new
        vsplit.run(config, data=old)


def test_a_plain_column_that_becomes_a_struct_has_new_fields(config):
    vsplit.run(config, data=rows(1))
    with pytest.raises(vsplit.UsageError, match=r"are new: visit\.ssn"):
        vsplit.run(config, data=rows({"ssn": 1}))


def test_a_field_named_like_an_encrypted_column_is_an_error_unless_it_is_cleared(config):
    with pytest.raises(vsplit.UsageError, match=r"like an encrypted column: visit\.Name"):
        vsplit.run(config | {"other_columns": "anywhere"}, data=rows({"Name": "Ann"}))
    assert not config.files("a")
    cleared = config | {"clear_fields": ["visit.Name"]}
    vsplit.run(cleared, data=rows({"Name": "Ann"}))
    assert vsplit.verify(cleared).ok
    assert [problem.kind for problem in vsplit.verify(config).problems] == ["encrypted_column"]
