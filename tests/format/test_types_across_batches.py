"""Required fields, categories that outgrow their index type, keys that widen, and slices of maps."""

import csv

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import vsplit
from tests.projects import Project
from vsplit.format.part import encode_part, open_part, read_groups
from vsplit.format.schema import TableSchema


def required(name, kind):
    return pa.field(name, kind, nullable=False)


def table_of(values, first=0):
    return pa.table({"id": range(first, first + len(values)), "clear": values, "hidden": values})


@pytest.fixture
def config(tmp_path):
    return Project(tmp_path, {"encrypt": ["id", "hidden"], "anywhere": ["clear"]})


def assert_joins(config, expected):
    vsplit.join(config, config.root / "out.parquet")
    joined, written = vsplit.join(config), pq.read_table(config.root / "out.parquet")
    assert joined.to_pylist() == written.to_pylist() == expected.to_pylist()
    vsplit.join(config, config.root / "out.csv")
    with open(config.root / "out.csv") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["id"]) for row in rows] == expected["id"].to_pylist()
    return joined, written, rows


LOW = pa.struct([required("lo", pa.int64())])
REQUIRED = {
    "number": (LOW, {"lo": 1}),
    "text": (pa.struct([required("s", pa.string()), ("n", pa.int8())]), {"s": "a", "n": None}),
    "struct": (pa.struct([required("inner", LOW)]), {"inner": {"lo": 1}}),
    "list": (pa.struct([required("l", pa.list_(LOW))]), {"l": [{"lo": 1}, None]}),
    "in a list": (pa.list_(LOW), [None, {"lo": 1}]),
    "in a map": (pa.map_(pa.string(), LOW), [("a", None), ("b", {"lo": 1})]),
    "category": (pa.struct([required("c", pa.dictionary(pa.int8(), pa.string()))]), {"c": "a"}),
}


@pytest.mark.parametrize(("kind", "value"), REQUIRED.values(), ids=REQUIRED)
def test_required_fields_round_trip(config, kind, value):
    first = table_of(pa.array([value, None, value], kind))
    vsplit.run(config, data=first)
    vsplit.run(config, data=table_of(pa.nulls(2), 3), append=True, batch="nulls")
    expected = table_of(pa.array([value, None, value, None, None], kind))
    assert assert_joins(config, expected)[0].schema == first.schema
    vsplit.compact(config)
    assert vsplit.verify(config, data=expected).ok
    assert vsplit.query(config, "select count(clear) as a, count(hidden) as b from t").to_pylist() == [{"a": 2, "b": 2}]


def test_a_null_in_a_required_field_is_refused(config):
    values = pa.StructArray.from_arrays([pa.array([1, None])], fields=list(LOW))
    with pytest.raises(vsplit.UsageError, match="allows no null"):
        vsplit.run(config, data=table_of(values))


def categories(numbers, ordered=False):
    indices = pa.array(range(len(numbers)), pa.int8())
    return pa.DictionaryArray.from_arrays(indices, [f"v{n}" for n in numbers], ordered=ordered)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("stored_narrow", [False, True])
def test_categories_outgrow_their_indices(config, monkeypatch, ordered, stored_narrow):
    if stored_narrow:  # The first release kept the index type of the first batch.
        to_bytes = TableSchema.to_bytes
        monkeypatch.setattr(TableSchema, "to_bytes", lambda s: (s.source.serialize().to_pybytes(), to_bytes(s)[1]))
    vsplit.run(config, data=table_of(categories(range(100), ordered)))
    assert vsplit.join(config)["clear"].type.index_type == pa.int8()
    vsplit.run(config, data=table_of(categories(range(100, 140), ordered), 100), append=True, batch="2")
    expected = table_of([f"v{n}" for n in range(140)])
    joined, written, rows = assert_joins(config, expected)
    assert [row["clear"] for row in rows] == list(joined.to_pandas()["clear"].cat.categories)
    assert joined["clear"].type == written["clear"].type == pa.dictionary(pa.int32(), pa.string(), ordered)
    assert vsplit.verify(config, data=expected).ok
    assert vsplit.query(config, "select count(distinct hidden) as n from t")["n"].to_pylist() == [140]
    assert vsplit.audit(config).rows == 140
    assert vsplit.erase(config, where={"clear": "v0"}).rows_erased == 1
    assert_joins(config, expected[1:])
    vsplit.compact(config)
    assert_joins(config, expected[1:])


def test_nested_categories_outgrow_their_indices(config):
    def nested(numbers):
        lists = pa.ListArray.from_arrays(range(len(numbers) + 1), categories(numbers))
        return table_of(pa.StructArray.from_arrays([lists], ["tags"]), numbers[0])

    vsplit.run(config, data=pa.concat_tables([nested(range(100)), nested(range(100, 140))]))
    assert_joins(config, table_of([{"tags": [f"v{n}"]} for n in range(140)]))


@pytest.mark.parametrize("nested", [False, True])
def test_a_key_that_widens_has_the_pseudonyms_of_a_new_load(tmp_path, nested):
    policy = {"primary_key": ["id"], "encrypt": ["id"], "together": [["night", "id_pseudonym"]]}
    project, source = Project(tmp_path, policy), tmp_path / "source.csv"

    def run(night, key, kind, **options):
        if nested:
            return vsplit.run(project, data=pa.table({"id": pa.array([[night]], kind), "night": [night]}), **options)
        source.write_text(f"id,night\n{key},{night}\n")
        return vsplit.run(project | {"source": {"url": str(source), "types": {"id": kind}}}, **options)

    run(1, "0.1", pa.list_(pa.int8()) if nested else "float32")
    run(1000, "0.123456789012", pa.list_(pa.int64()) if nested else "float64", append=True, batch="2")
    held = set(project.fragment("a")["id_pseudonym"])
    vsplit.run(project, data=vsplit.join(project))
    assert held == set(project.fragment("a")["id_pseudonym"])


def test_a_float32_key_with_a_spelling_in_a_later_section_gets_new_pseudonyms(tmp_path):
    policy = {"primary_key": ["id"], "encrypt": ["id"], "together": [["night", "id_pseudonym"]]}
    project, source = Project(tmp_path, policy), tmp_path / "source.csv"

    def append(key, kind):
        source.write_text(f"id,night\n{key},2\n")
        vsplit.run(project | {"source": {"url": str(source), "types": {"id": kind}}}, append=True, batch=kind)

    vsplit.run(project, data=pa.table({"id": pa.array([0.5], pa.float32()), "night": [1]}))
    append("0.10", "float32")
    vsplit.compact(project)
    append("0.123456789012", "float64")
    held = set(project.fragment("a")["id_pseudonym"])
    vsplit.run(project, data=vsplit.join(project))
    assert held == set(project.fragment("a")["id_pseudonym"])


PAIRS = pa.map_(pa.string(), pa.int64())


@pytest.mark.parametrize("in_struct", [False, True])
def test_a_slice_of_maps_from_a_part_keeps_its_own_entries(in_struct):
    """Arrow's `equals` would not notice other rows' entries, so Python's values are compared."""
    maps = [[(f"key {row}", row)] for row in range(5)]
    values = pa.array([{"m": m} for m in maps], pa.struct({"m": PAIRS})) if in_struct else pa.array(maps, PAIRS)
    schema = TableSchema(pa.schema({"tags": values.type}))
    part = encode_part(schema.stored, [schema.to_stored(pa.record_batch({"tags": values}))])
    (rows,) = read_groups(open_part(pa.BufferReader(part)), ["tags"])
    assert schema.to_table([rows[:2], rows[2:]])["tags"].to_pylist() == values.to_pylist()


def test_a_null_struct_with_a_required_list_of_fixed_size_is_joined(config):
    values = pa.array([None, {"l": [1, 2]}, None], pa.struct([required("l", pa.list_(pa.int8(), 2))]))
    vsplit.run(config, data=table_of(values))
    assert vsplit.join(config).to_pylist() == table_of(values).to_pylist()
