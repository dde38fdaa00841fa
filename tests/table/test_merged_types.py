"""Merges keep the values of every kind of column, while its type widens and later batches lack it."""

import uuid
from decimal import Decimal

import pyarrow as pa
import pytest

import vsplit
from tests.projects import Project

CATEGORY, MAP = pa.dictionary(pa.int8(), pa.string()), pa.map_(pa.string(), pa.int8())
NARROW = pa.struct({"a": pa.int8(), "b": pa.null()})

# The first two values of each pair are stored. The next night repeats the first, changes the second, and adds one.
COLUMNS = {
    "struct": (pa.array([None, {"a": 1}], NARROW), pa.array([None, {"a": 0.5, "b": "x"}, {"a": None, "b": "y"}])),
    "list": (pa.array([[], [1]], pa.list_(pa.int8())), pa.array([[], [1000, None], None])),
    "empty_list": (pa.array([[], []]), pa.array([[], ["a"], None])),
    "map": (pa.array([[("a", 1)], []], MAP), pa.array([[("a", 1)], [("b", 2)], None], MAP)),
    "category": (pa.array(["a", "b"], CATEGORY), pa.array(["a", "z", None], CATEGORY)),
    "decimal": (pa.array(map(Decimal, ["1.10", "2.20"])), pa.array(map(Decimal, ["1.1", "0.125", "99999.001"]))),
    "unsigned": (pa.array([2**63 + 1, 2], pa.uint64()), pa.array([Decimal(2**63 + 1), Decimal(-1), None])),
    "instant": (pa.array([1, 2], pa.timestamp("s", "UTC")), pa.array([1000, 2500, 1], pa.timestamp("ms", "UTC"))),
    "uuid": tuple(pa.array([uuid.UUID(int=i).bytes for i in ids], pa.uuid()) for ids in ([1, 2], [1, 8, 9])),
    "all_null": (pa.nulls(2), pa.array([None, "a", "b"], CATEGORY)),
}


@pytest.mark.parametrize("fate", ["anywhere", "encrypt"])
def test_each_kind_of_column_is_compared_widened_and_kept(tmp_path, fate):
    project = Project(tmp_path, {"write": "merge", "primary_key": ["id", "visit"], "other_columns": fate})
    first, then = ({name: pair[night] for name, pair in COLUMNS.items()} for night in (0, 1))
    first = pa.table({"id": ["ab", "a"], "visit": ["c", "bc"], "n": [1, 2], **first})
    first = first.cast(pa.schema(f.with_nullable(bool(first[f.name].null_count)) for f in first.schema))
    then = pa.table({"id": ["ab", "a", "A"], "visit": ["c", "bc", "bc"], "n": [1, 2, 3], **then})
    vsplit.run(project, data=first, batch="1")
    result = vsplit.run(project, data=then, batch="2")
    assert (result.unchanged, result.updated, result.inserted) == (1, 1, 1)
    vsplit.run(project, data=pa.table({"id": ["A", "B"], "visit": ["bc", "bc"], "n": [7, 8]}), batch="3")
    *rows, last = then.to_pylist()
    expected = [*rows, last | {"n": 7}, dict.fromkeys(last) | {"id": "B", "visit": "bc", "n": 8}]
    for _ in ("as merged", "compacted"):
        assert vsplit.run(project, data=first, batch="1").rows == vsplit.run(project, data=then, batch="2").rows == 0
        assert vsplit.join(project).to_pylist() == expected and vsplit.verify(project).ok
        vsplit.compact(project)
