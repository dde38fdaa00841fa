"""What vsplit writes today is what docs/format.md specifies."""

import tempfile
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.examples import code_blocks
from tests.format_2 import reader
from tests.projects import ROOT
from tests.round_trip import assert_same, spread_over
from tests.test_round_trip import every_leaf, tables


@settings(max_examples=12)
@given(st.one_of(every_leaf(), tables()), st.sampled_from(["stored", "implicit"]))
def test_the_reader_that_follows_the_docs_accepts_every_type(table, links):
    with tempfile.TemporaryDirectory() as root:
        config = spread_over(root, table.column_names) | {"spare": True, "links": links}
        vsplit.run(config, data=table)
        (rows,) = reader.read(root, "t", f"{root}/key").values()
    assert rows.column_names == table.column_names
    for stored, given_column in zip(rows.columns, table.columns, strict=True):
        if stored.type == given_column.type:
            assert_same(pa.table({"x": stored}), pa.table({"x": given_column}))
        assert stored.is_null() == given_column.is_null()


WIDENINGS = {
    "dates": ("2024-01-01", "2024-01-01 10:00:00", datetime(2024, 1, 1), datetime(2024, 1, 1, 10)),
    "empty": ("", "7", None, 7),
    "text": ("7", "A1", "7", "A1"),
    "float32": ("0.1", "0.123456789012", 0.1, 0.123456789012),
    "nested": ([{"a": 1}], [{"b": "x", "a": 1.5}], [{"a": 1, "b": None}], [{"a": 1.5, "b": "x"}]),
}


@pytest.mark.parametrize("case", WIDENINGS)
def test_the_script_in_the_docs_follows_a_renamed_column_that_widens(tmp_path, monkeypatch, case):
    def run(name, value, kind, **options):
        if case == "nested":
            return vsplit.run(config, data=pa.table({"id": [1], name: [value]}), **options)
        (path := tmp_path / "source.csv").write_text(f"id,{name}\n1,{value}\n")
        source = {"url": str(path), "types": {name: kind} if case == "float32" else {}}
        return vsplit.run(config | {"source": source}, **options)

    first, second, *expected = WIDENINGS[case]
    config = {"table": "t", "encrypt": ["id"], "other_columns": "anywhere", "locations": {"a": tmp_path / "a"}}
    config |= {"vault": tmp_path / "vault", "key": tmp_path / "key"}
    run("old", first, "float32")
    config["renamed"] = {"new": "old"}
    run("new", second, "float", append=True, batch="2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["rebuild.py", "t", "key", "vault", "out.parquet", "a=a"])
    exec(*code_blocks(ROOT / "docs" / "format.md", "python"), {})
    assert pq.read_table("out.parquet")["new"].to_pylist() == expected
