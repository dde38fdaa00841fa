import datetime as dt
import gzip
import os
import pickle
from importlib import metadata

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.connectors.sources.reading import collect, read, refusal
from tests.servers import free_ports
from vsplit_connectors.errors import SourceError, StoreError
from vsplit_connectors.sources import SourceOptions, open_source, source_of
from vsplit_connectors.sources.files import parquet as parquet_files
from vsplit_connectors.stores import StoreOptions
from vsplit_connectors.stores.s3 import S3Store


def parquet(table, **options):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(table), sink, **options)
    return sink.getvalue().to_pybytes()


def test_hive_folders_become_columns_that_lose_nothing(file, tmp_path):
    file(parquet({"v": [1]}), "t/year=2023/zip=02134/city=a%2Fb/0.parquet")
    file(parquet({"v": [2]}), "t/year=2024/zip=90210/city=__HIVE_DEFAULT_PARTITION__/000000_0")
    for junk in ("_SUCCESS", "year=2023/.0.parquet.crc", "_temporary/0.parquet", "README.md"):
        file("junk", f"t/{junk}")
    assert read(tmp_path / "t").to_pylist() == [
        {"v": 1, "year": 2023, "zip": "02134", "city": "a/b"},
        {"v": 2, "year": 2024, "zip": "90210", "city": None},
    ]


def test_a_hidden_file_that_is_named_like_a_table_is_mentioned(file, tmp_path, caplog):
    file("a\n1\n", "t/new.csv")
    file("a\n2\n", "t/_old.csv")
    assert read(tmp_path / "t")["a"].to_pylist() == [1]
    assert "start with _ are left out" in caplog.text


def test_a_folder_above_the_source_invents_no_column(file):
    path = file(parquet({"v": [1]}), "run=7/f.parquet")
    assert read(path).column_names == read(path.parent).column_names == ["v"]


def test_a_partition_value_is_not_in_an_error(file, tmp_path):
    file("junk", "t/name=SECRET/0.parquet")
    message = refusal(tmp_path / "t")
    assert "name=*/0.parquet" in message
    assert "SECRET" not in message


def test_files_are_read_in_natural_order_and_typed_together(file, tmp_path):
    file("a,b\n3,0.5\n", "d [1]/part-10.csv")
    file(gzip.compress(b"b;a\n7;02\n"), "d [1]/part-2.csv.gz")
    expected = {"b": [7.0, 0.5], "a": ["02", "3"]}
    assert read(tmp_path / "d [1]").to_pydict() == read(tmp_path / "d [1]" / "part-*").to_pydict() == expected


def test_parquet_files_may_gain_columns_and_widen_types(file, tmp_path):
    file(parquet({"a": pa.array([1], pa.int8()), "b": pa.nulls(1)}), "t/0.parquet")
    file(parquet({"a": [2**40], "b": ["x"], "c": [True]}), "t/1.parquet")
    assert read(tmp_path / "t").to_pydict() == {"a": [1, 2**40], "b": [None, "x"], "c": [None, True]}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"0.csv": "a\n1\n", "1.csv": "SECRET\n1\n"}, "another header"),
        ({"0.csv": "a\n1\n", "1.parquet": parquet({"a": [1]})}, "glob"),
        ({"0.parquet": parquet({"a": ["SECRET"]}), "1.parquet": parquet({"a": [1]})}, "string in one file"),
        ({"0.parquet": parquet({"a": [0.5]}), "1.parquet": parquet({"a": [2**53 + 1]})}, "row 1, column 'a'"),
        ({"0.parquet": parquet({"a": [1]}), "_delta_log/0.json": "{}"}, "Delta"),
        ({"_SUCCESS": ""}, "no file"),
    ],
    ids=["headers", "formats", "types", "rounding", "delta", "none"],
)
def test_files_that_make_no_one_table_are_refused(file, tmp_path, files, cause):
    for name, content in files.items():
        file(content, f"t/{name}")
    message = refusal(tmp_path / "t")
    assert cause in message
    assert "SECRET" not in message


def test_a_missing_file_and_a_pipe_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "no file" in refusal(tmp_path / "*.csv")
    assert "pipe or a device" in refusal(tmp_path / "pipe")


def test_files_on_s3_are_read_as_local_ones_are(seaweed):
    bucket = seaweed.bucket()
    url, store = bucket["url"], StoreOptions(endpoint_url=seaweed.endpoint)
    objects = {
        "t/k=1/0.parquet": parquet({"v": ["a"]}),
        "t/k=2/0.parquet": parquet({"v": ["b"]}),
        "one.csv.gz": gzip.compress(b"v\n1\n"),
        "t/_SUCCESS": b"",  # last: with an old boto3, the upload that follows an empty one hangs
    }
    for key, body in objects.items():
        seaweed.client.put_object(Bucket=url[5:], Key=key, Body=body)
    assert read(f"{url}/one.csv.gz", store=store).to_pydict() == {"v": [1]}
    for pattern in ("t", "t/**/0.*"):
        assert read(f"{url}/{pattern}", store=store).to_pydict() == {"v": ["a", "b"], "k": [1, 2]}
    assert "no file" in refusal(f"{url}/absent.csv", store=store)
    piece = pickle.loads(pickle.dumps(open_source(SourceOptions(f"{url}/t", store=store)).pieces()[1]))
    assert piece.survey().rows == 1

    seaweed.client.delete_object(Bucket=url[5:], Key="t/k=2/0.parquet")
    with pytest.raises(StoreError, match=r"k=\*/0.parquet does not exist"):
        piece.survey()


@pytest.mark.parametrize("name", ["t.parquet", "t.csv.gz"])
def test_a_store_that_fails_halfway_is_not_taken_for_damage(seaweed, monkeypatch, name):
    url, get, calls = seaweed.bucket()["url"], S3Store._get, []
    body = parquet({"a": range(50_000)}) if name == "t.parquet" else gzip.compress(b"a\n1\n")
    seaweed.client.put_object(Bucket=url[5:], Key=name, Body=body)
    store = StoreOptions(endpoint_url=seaweed.endpoint)
    source = open_source(SourceOptions(f"{url}/{name}", store=store))
    piece, failing = source.pieces()[0], 0
    schema = source.settle([piece.survey()])

    def flaky(self, key, **extra):
        calls.append(key)
        if len(calls) == failing:
            raise StoreError("down")
        return get(self, key, **extra)

    monkeypatch.setattr(S3Store, "_get", flaky)
    list(piece.read(schema, 1 << 20))
    for failing in range(1, len(calls) + 1):  # noqa: B007 - `flaky` reads it
        calls.clear()
        with pytest.raises(StoreError, match="down"):
            list(piece.read(schema, 1 << 20))
    assert failing > 1


def test_a_store_that_is_down_is_no_fault_of_the_input(monkeypatch):
    monkeypatch.setattr("vsplit_connectors.stores.s3._ATTEMPTS", 1)
    store = StoreOptions(endpoint_url=f"http://127.0.0.1:{free_ports(1)[0]}")
    assert "s3://bucket/t.csv" in refusal("s3://bucket/t.csv", StoreError, store=store)


def test_a_password_in_a_url_is_not_repeated():
    for url in ("mysql://me:SECRET@127.0.0.1/db", "s3://me:SECRET@bucket/t.csv"):
        assert "SECRET" not in refusal(url)


def test_a_large_parquet_file_is_cut_into_pieces(file, monkeypatch):
    monkeypatch.setattr(parquet_files, "_PIECE_BYTES", 1)
    frame = pd.DataFrame({"v": list("abcde")}, index=pd.RangeIndex(10, 20, 2, name="id"))
    source = open_source(SourceOptions(str(file(parquet(frame, row_group_size=2), "t.parquet"))))
    pieces = pickle.loads(pickle.dumps(source.pieces()))
    schema = source.settle([piece.survey() for piece in pieces])
    ids = [[n for batch in piece.read(schema, 1 << 20) for n in batch["id"].to_pylist()] for piece in pieces]
    assert ids == [[10, 12], [14, 16], [18]]


def test_an_unnamed_pandas_index_is_not_data_and_a_named_one_is(tmp_path):
    frame = pd.DataFrame({"id": [7, 3, 9], "v": list("abc")}).iloc[[2, 0, 1]]
    for source in (frame, frame.set_index("id"), frame.set_index("id", append=True)):
        source.to_parquet(tmp_path / "t.parquet")
        for table in (read(tmp_path / "t.parquet"), collect(source_of(source)), collect(source_of(pa.table(source)))):
            assert table.to_pydict() == {"id": [9, 7, 3], "v": ["c", "a", "b"]}
            assert not table.schema.metadata


def test_int96_dates_beyond_2262_are_right(file):
    days = [dt.datetime(9999, 12, 31), dt.datetime(1, 1, 1), None, dt.datetime(2020, 1, 1, 0, 0, 0, 5)]
    for table in ({"t": days}, {"n": [1] * 4, "t": [{"a": 1, "b": [day]} for day in days]}):
        content = parquet(table, use_deprecated_int96_timestamps=True, store_schema=False, row_group_size=3)
        assert read(file(content, "t.parquet")).to_pydict() == table


def test_int96_nanoseconds_are_kept_or_refused(file):
    fine = {"fine": pa.array([1_000_000_001], pa.timestamp("ns"))}
    assert read(file(parquet(fine, use_deprecated_int96_timestamps=True))).equals(pa.table(fine))
    both = file(parquet(fine | {"far": [dt.datetime(9999, 12, 31)]}, use_deprecated_int96_timestamps=True))
    assert "column 'fine'" in refusal(both)
    assert read(both, types={"fine": "timestamp"})["far"].to_pylist() == [dt.datetime(9999, 12, 31)]


def test_repetitive_parquet_text_stays_encoded(file):
    table = {"s": [{"a": "x", "b": "y"}] * 999, "few": ["abc"] * 999, "all": [f"v{n}" for n in range(999)]}
    path = file(parquet(table, use_dictionary=["few"]))
    batch = next(open_source(SourceOptions(str(path))).read(1 << 24).batches)
    assert batch.schema.types[1:] == [pa.dictionary(pa.int32(), pa.string()), pa.string()]
    assert read(path).to_pydict() == table


def test_types_and_null_values_apply_to_parquet_text(file):
    path = file(parquet({"d": ["31/01/2024", "?"] * 50, "n": [1, 2] * 50}))
    table = read(path, null_values=["?"], types={"d": "date:%d/%m/%Y", "n": "string"})
    assert table[:2].to_pydict() == {"d": [dt.date(2024, 1, 31), None], "n": ["1", "2"]}


def test_damage_anywhere_in_parquet_pages_is_refused(file):
    table = pa.table({"a": range(200), "s": [f"SECRET{n % 7}" for n in range(200)]})
    content = parquet(table, write_page_checksum=True)
    footer = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    refused = 0
    for place in range(4, footer, 13):
        path = file(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :], "t.parquet")
        try:
            assert read(path).equals(table)  # only statistics were hit
        except SourceError as error:
            assert "SECRET" not in str(error)
            refused += 1
    assert refused > footer / 13 * 0.7
    assert "damaged" in refusal(file(content[:-50], "t.parquet"))


def test_a_package_adds_a_source_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "echo_source.py").write_text(
        "import pyarrow\nfrom vsplit_connectors.sources import source_of\n"
        "def Echo(options): return source_of(pyarrow.table({'url': [options.url]}))\n"
    )
    (info := tmp_path / "echo-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: echo\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vsplit.sources]\necho = echo_source:Echo\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert metadata.entry_points(group="vsplit.sources", name="echo")
    assert read("echo://x").to_pydict() == {"url": ["echo://x"]}
    assert read("/x", format="echo").to_pydict() == {"url": ["/x"]}


def test_null_values_apply_to_a_column_that_takes_no_nulls(file):
    schema = pa.schema(pa.field(name, pa.string(), nullable=False) for name in "ab")
    table = pa.table({"a": ["x", "?"], "b": ["y", "z"]}, schema)
    frame = source_of(table, SourceOptions("", null_values=["?"]))
    for got in (read(file(parquet(table)), null_values=["?"]), collect(frame)):
        assert got.to_pydict() == {"a": ["x", None], "b": ["y", "z"]}
        assert [field.nullable for field in got.schema] == [True, False]


@pytest.mark.parametrize("pattern", ["", "*.csv", "**"])
def test_a_broken_link_is_mentioned(file, caplog, pattern):
    folder = file("a\n1\n", "t/1.csv").parent
    read(folder / pattern)
    assert not caplog.records
    (folder / "2.csv").symlink_to("unmounted/2.csv")
    assert len(read(folder / pattern)) == 1
    assert "2.csv'" in caplog.text


@pytest.mark.parametrize("pattern", ["", "*/*.csv", "**/*.csv", "**"])
def test_a_closed_folder_is_mentioned_without_its_value(file, tmp_path, monkeypatch, caplog, pattern):
    def scandir(path, real=os.scandir):
        if "SECRET" in str(path):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    for value in ("open", "SECRET"):
        file("a\n1\n", f"t/name={value}/0.csv")
    with monkeypatch.context() as patch:  # A mode would not keep root out.
        patch.setattr(os, "scandir", scandir)
        patch.setattr(os, "access", lambda path, mode: "SECRET" not in str(path))
        if pattern:
            assert len(read(tmp_path / "t" / pattern)) == 1
        message = caplog.text if pattern else refusal(tmp_path / "t", StoreError)
    assert "t/name=*" in message
    assert "SECRET" not in message


def test_a_closed_folder_that_a_glob_does_not_enter_is_not_mentioned(file, tmp_path, monkeypatch, caplog):
    for name in ("t/0.csv", "t/archive/0.csv"):
        file("a\n1\n", name)
    monkeypatch.setattr(os, "access", lambda path, mode: not str(path).endswith("archive"))
    assert len(read(tmp_path / "t" / "*")) == 1
    assert not caplog.records
