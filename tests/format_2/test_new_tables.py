"""What vsplit writes today is what docs/format.md specifies."""

import tempfile

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

import vsplit
from tests.format_2 import reader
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
