"""What goes in through `run` comes out of `join`."""

import csv
import datetime as dt
import json
import tempfile
import uuid
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from hypothesis import example, given, settings
from hypothesis import strategies as st

import vsplit
from tests.connectors.sources.postgres import PASSWORD, postgres  # noqa: F401 - a fixture
from tests.connectors.sources.reading import as_csv, cells
from tests.round_trip import assert_same, spread_over

UNITS = ["s", "ms", "us", "ns"]
ODD_NAMES = [
    "",
    " ",
    "id",
    "ID",
    "a.b",
    "no",
    "2020",
    "é",
    "e\u0301",
    'q"',
    "a,b",
    "x\ny",
    "element",
    "__index_level_0__",
]
NAMES = st.one_of(st.sampled_from(ODD_NAMES), st.text(max_size=6))


def whole(bits, signed=True):
    return st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else st.integers(0, 2**bits - 1)


def decimal(kind):
    limit = 10**kind.precision - 1
    return kind, st.integers(-limit, limit).map(lambda digits: Decimal(f"{digits}E-{kind.scale}"))


LEAVES = [
    (pa.null(), st.none()),
    (pa.bool_(), st.booleans()),
    *((pa.type_for_alias(f"{u}int{bits}"), whole(bits, not u)) for bits in (8, 16, 32, 64) for u in ("", "u")),
    *((pa.type_for_alias(f"float{bits}"), st.floats(width=bits)) for bits in (16, 32, 64)),
    *map(decimal, (pa.decimal32(5, 2), pa.decimal64(18, 0), pa.decimal128(38, 38), pa.decimal256(76, 2))),
    *((kind, st.text(max_size=20)) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *((kind, st.binary(max_size=20)) for kind in (pa.binary(), pa.large_binary(), pa.binary_view())),
    (pa.binary(3), st.binary(min_size=3, max_size=3)),
    (pa.date32(), whole(32)),
    (pa.date64(), whole(32).map(lambda days: days * 86_400_000)),
    *(
        ((pa.time64 if n > 1 else pa.time32)(unit), st.integers(0, 86_400 * 1000**n - 1))
        for n, unit in enumerate(UNITS)
    ),
    *((pa.timestamp(unit, zone), whole(50 if unit == "s" else 64)) for unit in UNITS for zone in (None, "Asia/Tokyo")),
    *((pa.duration(unit), whole(64)) for unit in UNITS),
    (pa.dictionary(pa.int8(), pa.string()), st.sampled_from(["b", "a", ""])),
]
EXTENSIONS = [(pa.uuid(), st.binary(min_size=16, max_size=16)), (pa.json_(), st.integers().map(json.dumps))]


def optional(values):
    return st.one_of(values, st.none(), values)


def nested(children):
    def lists(make, child):
        return make(child[0]), st.lists(optional(child[1]), max_size=3)

    def fixed(child):
        return pa.list_(child[0], 2), st.lists(optional(child[1]), min_size=2, max_size=2)

    def mapping(child):
        return pa.map_(pa.string(), child[0]), st.lists(st.tuples(st.text(max_size=2), optional(child[1])), max_size=2)

    def struct(members):
        fields = {f"{name}:{place}": child for place, (name, child) in enumerate(members)}
        kinds = {name: kind for name, (kind, _) in fields.items()}
        return pa.struct(kinds), st.fixed_dictionaries({name: optional(cell) for name, (_, cell) in fields.items()})

    return st.one_of(
        st.builds(lists, st.sampled_from([pa.list_, pa.large_list, pa.list_view, pa.large_list_view]), children),
        children.map(fixed),
        children.map(mapping),
        st.lists(st.tuples(st.text("a. é", max_size=2), children), min_size=1, max_size=2).map(struct),
    )


KINDS = st.one_of(st.sampled_from(LEAVES + EXTENSIONS), st.recursive(st.sampled_from(LEAVES), nested, max_leaves=3))


@st.composite
def tables(draw):
    names = draw(st.lists(NAMES, min_size=1, max_size=8, unique=True))
    rows, skipped = draw(st.sampled_from([0, 1, 3, 9])), draw(st.integers(0, 1))
    arrays = []
    for kind, cell in (draw(KINDS) for _ in names):
        values = draw(st.lists(optional(cell), min_size=rows + skipped, max_size=rows + skipped))
        arrays.append(pa.array(values, kind)[skipped:])
    return pa.Table.from_arrays(arrays, names)


@st.composite
def every_leaf(draw):
    columns = [pa.array([draw(cell), None, draw(cell)], kind) for kind, cell in LEAVES + EXTENSIONS]
    return pa.Table.from_arrays(columns, [str(column.type) for column in columns])


def comes_back(table):
    with tempfile.TemporaryDirectory() as root:
        config = spread_over(root, table.column_names)
        vsplit.run(config, data=table)
        assert_same(vsplit.join(config), table)
        assert vsplit.verify(config, data=table).ok
        assert (
            vsplit.join(config, Path(root, "back.parquet")).rows
            == pq.read_metadata(Path(root, "back.parquet")).num_rows
        )
        vsplit.join(config, Path(root, "back.csv"))
        assert len(cells(Path(root, "back.csv").read_bytes().decode())) == len(table) + 1
        vsplit.run(config, data=table, append=True, batch="again")
        vsplit.compact(config)
        assert_same(vsplit.join(config), pa.concat_tables([table, table]))


@settings(max_examples=60)
@given(tables())
@example(pa.table({"only": pa.array([], pa.int8())}))
@example(pa.table({"only": ["one"]}))
@example(pa.table({"x": pa.array([None], pa.struct({"a": pa.dictionary(pa.int8(), pa.string())}))}))
@example(pa.table({"runs": pc.run_end_encode(pa.array(["a", "a", None, "b"]))[1:]}))
@example(pa.table({"interval": pa.array([(1, 2, 3), None], pa.month_day_nano_interval())}))
@example(pa.table({"hundreds": pa.array([Decimal("1E+2"), None], pa.decimal128(3, -2))}))
@example(pa.table({"codes": pa.array([7, None, 7, 3]).dictionary_encode()}))
def test_any_arrow_table_comes_back(table):
    comes_back(table)


@settings(max_examples=5)
@given(every_leaf())
def test_every_type_comes_back(table):
    comes_back(table)


CELLS = [
    st.text(max_size=8),
    st.text('a ,;|\t"\r\n', max_size=5),
    st.text("0129.,-+eE", max_size=6),
    st.integers().map(str),
    st.floats().map(repr),
    st.decimals(-(10**6), 10**6, places=2).map("{:,}".format),
    st.datetimes().map(str),
    st.dates(dt.date(1000, 1, 1)).map("{:%d/%m/%Y}".format),
    st.sampled_from(["true", "false", "TRUE", "NA", "null", "02134", "250.1", "250.10"]),
]


@st.composite
def csv_rows(draw):
    name = st.one_of(st.sampled_from(ODD_NAMES[2:]), st.text("ab_ é", min_size=1, max_size=5).filter(str.strip))
    header = draw(st.lists(name, min_size=1, max_size=6, unique=True))
    row = st.tuples(*(st.one_of(draw(st.sampled_from(CELLS)), st.just("")) for _ in header))
    return [header, *map(list, draw(st.lists(row.filter(any), max_size=6)))]


@settings(max_examples=60)
@given(
    csv_rows(), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])
)
def test_any_csv_gives_every_cell_back_as_typed(rows, quoting, encoding):
    with tempfile.TemporaryDirectory() as root:
        config = spread_over(root, rows[0])
        Path(root, "t.csv").write_bytes(as_csv(rows, quoting=quoting).encode(encoding))
        vsplit.run(config, source=Path(root, "t.csv"))
        vsplit.join(config, Path(root, "back.csv"))
        assert cells(Path(root, "back.csv").read_bytes().decode()) == rows


def test_ten_thousand_columns_come_back(tmp_path):
    rows = [
        [f"c{n}" for n in range(10_000)],
        *([f"{n}" if n % 2 else f"x{n + row}" for n in range(10_000)] for row in (0, 1)),
    ]
    (tmp_path / "t.csv").write_text(as_csv(rows, lineterminator="\n"))
    config = spread_over(tmp_path, rows[0])
    vsplit.run(config, source=tmp_path / "t.csv")
    vsplit.join(config, tmp_path / "back.csv")
    assert (tmp_path / "back.csv").read_bytes() == (tmp_path / "t.csv").read_bytes()


def test_a_postgres_table_is_split_and_comes_back(postgres, tmp_path, cli):  # noqa: F811
    key = uuid.UUID(int=2**127 + 5)
    postgres.sql(
        f"""create table admissions (
            n bigint, cost numeric(30, 4), at timestamptz, id uuid, doc jsonb,
            codes text[], doses numeric[], stay interval
        );
        insert into admissions values
            (9007199254740993, 12345678901234567890.1234, '2024-01-31 09:00:00.000001+09', '{key}', '{{"é": [1.10]}}',
             '{{02134,NULL,""}}', '{{0.5}}', '1 mon 2 s'),
            (null, null, null, null, null, null, null, null)"""
    )
    values = {
        "n": pa.array([2**53 + 1, None]),
        "cost": pa.array([Decimal("12345678901234567890.1234"), None], pa.decimal128(30, 4)),
        "at": pa.array([dt.datetime(2024, 1, 31, 0, 0, 0, 1, dt.UTC), None]),
        "id": pa.array([key.bytes, None], pa.uuid()),
        "doc": pa.array(['{"é": [1.10]}', None], pa.json_()),
        "codes": pa.array([["02134", None, ""], None]),
        "doses": pa.array([[Decimal("0.5")], None], pa.list_(pa.decimal128(38, 1))),
        "stay": pa.array([(1, 0, 2 * 10**9), None], pa.month_day_nano_interval()),
    }
    config = spread_over(tmp_path, list(values))
    config["source"] = {"url": postgres.url, "table": "admissions"}
    outcome = cli("run", config.save(), "--json")
    assert outcome.code == 0
    assert PASSWORD not in outcome.out + outcome.err
    assert vsplit.join(config).equals(pa.table(values))
    assert set(config.fragment("a")["id"].to_pylist()) == {key, None}
    assert vsplit.verify(config, against_source=True).ok


def test_zones_wide_decimals_and_nan_survive_and_verify_against_the_source(tmp_path):
    table = pa.table(
        {
            "at": pa.array([1, None], pa.timestamp("ns", "Asia/Tokyo")),
            "wide": pa.array([Decimal("1" * 37 + ".01"), None], pa.decimal256(39, 2)),
            "nan": [float("nan"), -0.0],
        }
    )
    config = spread_over(tmp_path, table.column_names).with_source(table)
    vsplit.run(config)
    vsplit.join(config, tmp_path / "back.parquet")
    assert_same(pq.read_table(tmp_path / "back.parquet"), table)
    assert vsplit.verify(config, against_source=True).ok


def test_a_pandas_frame_comes_back_with_its_named_index_as_a_column(tmp_path):
    frame = pd.DataFrame(
        {"size": pd.Categorical(["L", "S"], ["S", "M", "L"], ordered=True), "n": pd.array([1, None], "Int64")},
        index=pd.Index(["x", "y"], name="id"),
    )
    config = spread_over(tmp_path, ["size", "n", "id"])
    vsplit.run(config, data=frame)
    back = vsplit.join(config).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    pd.testing.assert_frame_equal(back.set_index("id"), frame)


def test_an_append_keeps_each_spelling_or_writes_nothing(tmp_path, cli):
    config = spread_over(tmp_path, ["price", "day"])
    path = config.save()
    for name, text in {"1": "2.50,31/01/2024", "2": "3.0,01/02/2024", "3": "NULL,01/02/2024"}.items():
        (tmp_path / f"{name}.csv").write_text(f"price,day\n{text}\n")
    assert cli("run", path, "--source", tmp_path / "1.csv").code == 0
    assert cli("run", path, "--source", tmp_path / "2.csv", "--append", "--batch", "2").code == 0
    before = config.files("a")
    refused = cli("run", path, "--source", tmp_path / "3.csv", "--append", "--batch", "3")
    assert (refused.code, config.files("a")) == (2, before)
    assert "line 2, column 'price'" in refused.err
    assert "NULL" not in refused.err
    vsplit.join(config, tmp_path / "back.csv")
    assert (tmp_path / "back.csv").read_text() == "price,day\n2.50,31/01/2024\n3.0,01/02/2024\n"


def test_more_than_two_gibibytes_of_text_in_a_column_come_back(tmp_path):
    filler, count = "x" * (1 << 20), 2100
    schema = pa.schema({"n": pa.int64(), "text": pa.string()})
    batches = (pa.record_batch([[n], [f"{n:04}{filler}"]], schema=schema) for n in range(count))
    config = spread_over(tmp_path, schema.names)
    vsplit.run(config, data=pa.RecordBatchReader.from_batches(schema, batches), memory="8GB")
    table = vsplit.join(config, memory="8GB")
    assert table.schema == schema
    assert table["n"].to_pylist() == list(range(count))
    assert pc.sum(pc.binary_length(table["text"])).as_py() == count * (len(filler) + 4) > 2**31
    assert all(text.as_buffer()[:5] == f"{n:04}x".encode() for n, text in enumerate(table["text"]))
