"""A policy for any table, and a comparison of tables that is exact."""

import pyarrow as pa

from tests.projects import Project


def spread_over(root, names):
    """The columns go in turn to one location, to another, and to the vault."""
    first, second, hidden = (list(names[start::3]) for start in range(3))
    policy = {"together": [part for part in (first, second) if part], "encrypt": hidden}
    return Project(root, policy | {"forbidden": [[first[0], second[0]]] if second else []})


def assert_same(got, expected):
    """Unlike `Table.equals`, this takes NaN for NaN, and tells -0.0 from 0.0."""
    assert got.schema == expected.schema
    for name, left, right in zip(expected.column_names, got.columns, expected.columns, strict=True):
        if "float" in str(left.type) or "double" in str(left.type) or not left.equals(right):
            assert [_plain(value) for value in left] == [_plain(value) for value in right], name


def _plain(scalar):
    if not scalar.is_valid:
        return None
    if isinstance(scalar, pa.ExtensionScalar | pa.DictionaryScalar | pa.RunEndEncodedScalar):
        return _plain(scalar.value)
    if isinstance(scalar, pa.StructScalar):
        return [_plain(scalar[place]) for place in range(scalar.type.num_fields)]
    if isinstance(scalar, pa.ListScalar):
        return [_plain(value) for value in scalar.values]
    return repr(scalar.value if pa.types.is_temporal(scalar.type) else scalar.as_py())
